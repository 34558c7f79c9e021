//! Whatever a file holds, it is refused or gives valid commands. What was exported is read back as it was.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use rust_xlsxwriter::Format;
use serde_json::json;

use crate::fixtures::{licenses, read, subjects, workbook};
use crate::{Kind, Table};

const CELL: &str = "[0-9.,' +eE-]{0,12}|[0-9]{1,8}[./-][0-9]{1,2}[./-][0-9]{1,10}( [0-9]{1,2}:[0-9]{2})?\
    |[0-9]{1,2} (mar|märz|May) [0-9]{1,5}|[a=;,\"'\\n\\t{}\\[\\]():#é]{0,8}|[0-9:PTDhday +-]{0,12}|\\PC{0,5}";
const KINDS: &[Kind] = &[Kind::Subjects, Kind::Licenses, Kind::Orders];

fn is_refused_or_valid(file: &[u8], kind: Kind) -> bool {
    let Ok(mut import) = read(kind, file, &[]) else { return true };
    import.next_steps().into_iter().all(|step| step.command.into_request().is_ok())
}

proptest! {
    #[test]
    fn cells(kind in select(KINDS), column: Index, cells in prop::collection::vec(CELL, 1..5)) {
        let title = column.get(kind.columns()).name;
        let mut titles: Vec<&str> = kind.required().iter().copied().filter(|name| *name != title).collect();
        let other_cells = "x,".repeat(titles.len());
        titles.push(title);
        let mut file = titles.join(",");
        for cell in cells {
            file += &format!("\n{other_cells}\"{}\"", cell.replace('"', "\"\""));
        }
        prop_assert!(is_refused_or_valid(file.as_bytes(), kind));
    }

    #[test]
    fn number_formats(
        code in "[0#?.,%\"\\\\\\[\\]<>;_*@eE+ /dmyhsé1-]{1,10}",
        number in prop_oneof![-1e6..1e6, any::<f64>(), (0..100_000).prop_map(f64::from)],
    ) {
        let format = Format::new().set_num_format(code);
        let file = workbook(&[&["feature", "id", "value", "quantity", "ends_at"], &["calls"]], |sheet| {
            sheet.write_row_with_format(1, 1, [number; 4], &format)
        });
        prop_assert!(is_refused_or_valid(&file, Kind::Licenses));
    }

    #[test]
    fn damaged_files(is_workbook: bool, edits in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let mut table = Table::new(Kind::Licenses);
        table.add(&json!({"tenant": "acme", "id": "a", "feature": "calls", "quantity": 5, "ends_at": "2030-01-01T00:00:00Z"}));
        let mut file = if is_workbook { table.into_sheet().workbook() } else { table.into_sheet().separated() }.unwrap();
        for (place, byte) in edits {
            *place.get_mut(&mut file) = byte;
        }
        prop_assert!(is_refused_or_valid(&file, Kind::Licenses));
    }

    #[test]
    fn an_exported_name_imports_unchanged(name in CELL) {
        let mut table = Table::new(Kind::Subjects);
        table.add(&json!({"tenant": "acme", "id": "a", "name": name}));
        let names = subjects(table.into_sheet().separated().unwrap()).all("name");
        prop_assert_eq!(names[0].as_str().unwrap_or(""), name);
    }

    #[test]
    fn exported_groups_import_unchanged(groups in prop::collection::vec("0\\.0|[a0,;|=#'\"\\[\\](){}\\\\]{1,5}|NULL|#N/A", 1..4)) {
        let mut table = Table::new(Kind::Subjects);
        table.add(&json!({"tenant": "acme", "id": "a", "groups": groups}));
        prop_assert_eq!(subjects(table.into_sheet().separated().unwrap()).all("groups"), json!([groups]));
    }

    #[test]
    fn an_exported_quantity_imports_unchanged(thousandths in 1u64..10_000_000) {
        let quantity = thousandths as f64 / 1000.0;
        let mut table = Table::new(Kind::Licenses);
        table.add(&json!({"tenant": "acme", "id": "a", "feature": "storage", "quantity": quantity}));
        prop_assert_eq!(licenses(table.into_sheet().separated().unwrap()).all("quantity")[0].as_f64(), Some(quantity));
    }
}
