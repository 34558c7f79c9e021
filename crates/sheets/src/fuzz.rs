//! Whatever a file holds, it is refused or gives valid commands. What was exported is read back as it was.

use grantbook_schema::v1::{Command, command};
use proptest::prelude::*;
use serde_json::json;

use crate::{How, Import, Kind, Table};

const CELL: &str = "[0-9.,' +eE-]{0,12}|[0-9]{1,8}[./-][0-9]{1,2}[./-][0-9]{1,10}( [0-9]{1,2}:[0-9]{2})?|[0-9]{1,2} (mar|märz|May) [0-9]{1,5}|[a=;,\"'\\n\\t{}\\[\\]:é]{0,8}|\\PC{0,5}";

fn commands(bytes: &[u8], kind: Kind) -> Option<Vec<Command>> {
    let mut import = Import::read(bytes, kind, &How::of(["--tenant=acme".to_owned()]).unwrap()).ok()?;
    Some(std::iter::from_fn(|| import.next_batch()).flat_map(|batch| batch.items).collect())
}

proptest! {
    #[test]
    fn cells(kind in prop::sample::select(&[Kind::Subjects, Kind::Licenses, Kind::Orders][..]), column: prop::sample::Index, cells in prop::collection::vec(CELL, 1..5)) {
        let title = column.get(kind.columns()).name;
        let others: Vec<&str> = kind.required().iter().copied().filter(|name| *name != title).collect();
        let row = |cell: &String| format!("{}\"{}\"\n", "x,".repeat(others.len()), cell.replace('"', "\"\""));
        let file = format!("{}\n{}", [&others[..], &[title]].concat().join(","), cells.iter().map(row).collect::<String>());
        prop_assert!(commands(file.as_bytes(), kind).unwrap_or_default().into_iter().all(|command| command.into_request().is_ok()));
    }

    #[test]
    fn damaged_files(is_workbook: bool, edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut table = Table::new(Kind::Licenses);
        table.add(&json!({"tenant": "acme", "id": "a", "feature": "calls", "quantity": 5, "ends_at": "2030-01-01T00:00:00Z"}));
        let mut file = if is_workbook { table.workbook() } else { table.separated() }.unwrap();
        edits.into_iter().for_each(|(place, byte)| *place.get_mut(&mut file) = byte);
        prop_assert!(commands(&file, Kind::Licenses).unwrap_or_default().into_iter().all(|command| command.into_request().is_ok()));
    }

    #[test]
    fn an_export_imports_unchanged(name in CELL) {
        let mut table = Table::new(Kind::Subjects);
        table.add(&json!({"tenant": "acme", "id": "a", "name": name}));
        let read = commands(&table.separated().unwrap(), Kind::Subjects).unwrap_or_default().pop().and_then(|command| command.kind);
        prop_assert!(matches!(&read, Some(command::Kind::PutSubject(subject)) if subject.name() == name), "{read:?}");
    }
}
