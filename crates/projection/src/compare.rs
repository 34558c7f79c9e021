//! Compares read models with those of a fresh replay.

use grantbook_domain::rows::Rows;
use grantbook_schema::stored::Progress;
use prost::Message;

use crate::Reader;
use crate::snapshots::BY_TIME;
use crate::store::{Shelf, address};
use crate::view::PROGRESS;

const PAGE_EVENTS: usize = 1000;

impl Reader<'_> {
    /// The first way in which these rows and histories differ from fresh ones. Both must be flushed.
    pub fn difference_from(&self, fresh: &Reader<'_>) -> Option<String> {
        let shelf = address(self.0.base.stream, Shelf::Rows, &[]);
        let mut found = None;
        for (one, other, is_fresh) in [(self, fresh, false), (fresh, self, true)] {
            one.store().scan(&shelf, &shelf, |address, value| {
                let mut parts = address[shelf.len()..].splitn(2, |byte| *byte == 0);
                let (tenant, key) =
                    (String::from_utf8_lossy(parts.next().unwrap_or_default()), parts.next().unwrap_or_default());
                // Where a history is stored depends on when it was flushed.
                let is_same = |theirs: &[u8]| match key {
                    PROGRESS => Progress::decode(theirs).ok() == Progress::decode(value).ok(),
                    _ => theirs == value,
                };
                let what = match other.store().get(address, |theirs| Some(is_same(theirs))) {
                    Some(true) if key == PROGRESS && is_fresh => {
                        self.first_other_event(fresh, &tenant).map(|sequence| format!("event {sequence} differs"))
                    }
                    Some(true) => None,
                    Some(false) => Some("a row differs".to_owned()),
                    // A crash can leave a snapshot for later.
                    None if is_fresh && key.first() >= Some(&BY_TIME) => None,
                    None => {
                        Some(if is_fresh { "a row is missing" } else { "a row is there that no event made" }.to_owned())
                    }
                };
                found =
                    found.take().or(
                        what.map(|what| if tenant.is_empty() { what } else { format!("of tenant {tenant:?}, {what}") })
                    );
                found.is_none()
            });
        }
        found.or_else(|| self.store().fault().map(str::to_owned))
    }

    fn first_other_event(&self, fresh: &Reader<'_>, tenant: &str) -> Option<u64> {
        let mut after = 0;
        loop {
            let [ours, theirs] = [self, fresh].map(|reader| reader.view([], tenant).history(after, PAGE_EVENTS));
            if let Some((_, other)) = theirs.iter().enumerate().find(|(index, item)| ours.get(*index) != Some(item)) {
                return Some(other.sequence);
            }
            after = theirs.last()?.sequence;
        }
    }
}
