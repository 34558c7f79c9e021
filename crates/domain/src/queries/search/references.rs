//! Lists the holds or the licenses that have a reference, by way of the events that made them.

use std::collections::BTreeSet;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Page, Problem};

use super::candidates::{Candidates, kind_of};
use crate::base::paging::{Paged, page_limit};
use crate::base::rows::{Rows, cursor_of, ids_in};
use crate::model::event_index::terms::Term;

/// Every page finds them all, to put them in order. With more, it is better served by the table itself.
const IDS_MAX: usize = 2000;

/// `None` if there are too many.
pub fn holds_with(rows: &dyn Rows, reference: &str) -> Option<BTreeSet<String>> {
    ids_with(rows, reference, "hold_placed")
}

/// `None` if there are too many. Some can be of a removed tenant, so each row must be tested.
pub fn licenses_with(rows: &dyn Rows, reference: &str) -> Option<BTreeSet<String>> {
    ids_with(rows, reference, "license_granted")
}

fn ids_with(rows: &dyn Rows, reference: &str, event_type: &str) -> Option<BTreeSet<String>> {
    let terms = [vec![Term::Reference(reference)], vec![Term::Type(event_type)]];
    let candidates = Candidates { rows, terms: &terms, occurred: None, after: 0, last: rows.sequence() };
    let mut ids = BTreeSet::new();
    let gave_up_at = candidates.visit(|recorded| {
        let (id, its_reference) = match kind_of(&recorded) {
            Some(Kind::HoldPlaced(hold)) => (&hold.id, &hold.reference),
            Some(Kind::LicenseGranted(license)) => (&license.id, &license.reference),
            _ => return true,
        };
        if recorded.r#type == event_type && its_reference.as_deref() == Some(reference) {
            ids.insert(id.clone());
        }
        ids.len() <= IDS_MAX
    });
    if gave_up_at.is_some() || ids.len() > IDS_MAX { None } else { Some(ids) }
}

/// One page of what `find` shows of these ids. Its order and its cursor are those of a page of their table.
pub fn page<T>(ids: &BTreeSet<String>, page: &Page, find: impl Fn(&str) -> Option<T>) -> Result<Paged<T>, Problem> {
    let [last_seen] = ids_in(page)?;
    let mut items = Vec::new();
    let mut last_id = "";
    for id in ids {
        if *id <= last_seen {
            continue;
        }
        let Some(item) = find(id) else { continue };
        if items.len() == page_limit(page) {
            return Ok(Paged { items, next_cursor: Some(cursor_of(last_id)) });
        }
        items.push(item);
        last_id = id.as_str();
    }
    Ok(Paged { items, next_cursor: None })
}
