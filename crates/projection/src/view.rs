//! One tenant's rows, looked up through the layers, then the cache, then sled.

use std::any::Any;
use std::sync::Arc;

use grantbook_domain::rows::{Decode, Rows, Stored, Visit, scan_over};
use grantbook_schema::stored::Progress;
use grantbook_schema::v1::RecordedEvent;
use prost::Message;
use smallvec::SmallVec;

use crate::layer::Delta;
use crate::projection::Base;

/// The key of a tenant's [`Progress`]. No table has this number.
pub(crate) const PROGRESS: &[u8] = &[0];

pub struct View<'a> {
    /// Newest first.
    pub(crate) deltas: SmallVec<[&'a Delta; 8]>,
    pub(crate) base: &'a Base,
    pub(crate) tenant: &'a str,
}

impl View<'_> {
    /// The same, with one more delta on top.
    pub(crate) fn under<'b>(&'b self, delta: &'b Delta) -> View<'b> {
        let deltas = std::iter::once(delta).chain(self.deltas.iter().copied()).collect();
        View { deltas, base: self.base, tenant: self.tenant }
    }

    pub(crate) fn is_all_stored(&self) -> bool {
        self.deltas.is_empty()
    }

    pub(crate) fn progress(&self) -> Progress {
        if let Some(delta) = self.deltas.first() {
            return Progress { sequence: delta.sequence, height: delta.height };
        }
        let row = self.stored(PROGRESS, |bytes| Some(Arc::new(Progress::decode(bytes).ok()?)));
        row.and_then(|row| (&*row as &dyn Any).downcast_ref().copied()).unwrap_or_default()
    }

    fn stored(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        let address = self.base.row_address(self.tenant, key);
        self.base.cache.get(&address[..]).unwrap_or_else(|| {
            let row = self.base.store.get(&address, decode);
            self.base.cache.insert(address[..].into(), row.clone());
            row
        })
    }

    fn scan_from(&self, depth: usize, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        if let Some(delta) = self.deltas.get(depth) {
            return scan_over(&delta.rows, prefix, from, visit, |visit| {
                self.scan_from(depth + 1, prefix, from, decode, visit)
            });
        }
        let (store, start) = (&self.base.store, self.base.row_address(self.tenant, prefix));
        store.scan(&start, &self.base.row_address(self.tenant, from), |address, value| {
            let row = decode(value).or_else(|| store.lost("a row cannot be decoded"));
            row.is_some_and(|row| visit(&address[start.len() - prefix.len()..], row))
        });
    }
}

impl Rows for View<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        self.deltas.iter().find_map(|delta| delta.rows.get(key)).map_or_else(|| self.stored(key, decode), Clone::clone)
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        self.scan_from(0, prefix, from, decode, visit);
    }

    fn sequence(&self) -> u64 {
        self.progress().sequence
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.events(after, limit)
    }
}
