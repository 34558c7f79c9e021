//! How a rule's rows are reached: through a reader that stays still, or under a lock that is taken anew each time.

use grantbook_domain::rows::{Decode, Key, Rows, Stored, Visit};
use grantbook_domain::{Until, replay};
use grantbook_projection::{Layer, Projection, Reader, View};
use grantbook_schema::RowOwner;
use grantbook_schema::v1::{Problem, RecordedEvent};

use crate::stream::rebuilding;

const SCAN_ROWS_AT_ONCE: usize = 256;

/// A stream's present state.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    /// Locked only for each access, so that a long read holds up no write.
    Shared(&'a Projection),
    /// Locked or detached. A writer adds its own layers, oldest first.
    Held(&'a Reader<'a>, &'a [Layer]),
}

impl Source<'_> {
    pub(super) fn with_reader<T>(self, read: impl FnOnce(&Reader<'_>, &[Layer]) -> T) -> T {
        match self {
            Self::Shared(projection) => read(&projection.read(), &[]),
            Self::Held(reader, layers) => read(reader, layers),
        }
    }

    pub(super) fn with_rows<T>(self, owner: RowOwner<'_>, read: impl FnOnce(&View<'_>) -> T) -> T {
        self.with_reader(|reader, layers| read(&reader.view(layers.iter().rev(), owner)))
    }

    /// Shows one owner's state as it is now, with no lock held meanwhile.
    pub(super) fn detached<T>(self, owner: RowOwner<'_>, read: impl FnOnce(Source<'_>) -> T) -> T {
        match self {
            Self::Shared(projection) => read(Source::Held(&projection.detach(&[], owner, &[]).reader(), &[])),
            Self::Held(..) => read(self),
        }
    }

    /// It changes when the read models start over.
    pub(super) fn generation(self) -> u64 {
        self.with_reader(|reader, _| reader.generation())
    }

    /// Shows an owner's rows as they were: a snapshot, and the events after it.
    pub(super) fn with_past_rows<T>(
        self,
        owner: RowOwner<'_>,
        until: Until,
        read: impl FnOnce(&dyn Rows) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        self.detached(owner, |source| {
            let found = source.with_snapshot(owner, until, |snapshot| {
                let (rows, _) = replay(snapshot, owner, until);
                read(&rows)
            });
            if source.with_reader(|reader, _| reader.store().fault().is_some()) {
                return Err(rebuilding());
            }
            found
        })
    }

    /// Shows an owner's latest snapshot that does not pass a point. The caller must check for a fault afterwards.
    pub(super) fn with_snapshot<T>(self, owner: RowOwner<'_>, until: Until, read: impl FnOnce(&dyn Rows) -> T) -> T {
        let history = |after: u64, limit: usize| self.with_rows(owner, |rows| rows.history(after, limit));
        let snapshot = self.with_reader(|reader, _| reader.snapshot(owner, until, &history));
        read(&snapshot)
    }

    /// A page of the stream's own rows, and the first of the next page if there is one.
    fn scan_page(self, prefix: &[u8], from: &[u8], decode: Decode) -> Vec<(Key, Stored)> {
        let mut page = Vec::new();
        self.with_rows(RowOwner::STREAM, |rows| {
            rows.scan(prefix, from, decode, &mut |key, row| {
                page.push((Key::from_slice(key), row));
                page.len() <= SCAN_ROWS_AT_ONCE
            });
        });
        page
    }
}

/// The definitions, or the rows that a partition's tenants share, as they are at each moment of reading.
impl Rows for Source<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        self.with_rows(RowOwner::STREAM, |rows| rows.get(key, decode))
    }

    /// `visit` runs without the lock.
    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        let mut from = Key::from_slice(from);
        loop {
            let mut page = self.scan_page(prefix, &from, decode);
            let next = if page.len() > SCAN_ROWS_AT_ONCE { page.pop() } else { None };
            for (key, row) in page {
                if !visit(&key, row) {
                    return;
                }
            }
            let Some((next_key, _)) = next else { return };
            from = next_key;
        }
    }

    fn sequence(&self) -> u64 {
        0
    }

    fn history(&self, _after: u64, _limit: usize) -> Vec<RecordedEvent> {
        Vec::new()
    }
}
