//! A tenant's decisions, packed into compressed chunks so that sled sees few writes.

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_schema::Stream;
use grantbook_schema::stored::{Chunk, Decision};
use grantbook_schema::v1::HistoryItem;
use prost::Message;

use crate::View;
use crate::layer::Delta;
use crate::store::{Batch, Shelf, address};

const CHUNK_BYTES_MAX: usize = 16 * 1024;

/// Adds a delta's decisions to a batch. A chunk is found by the last sequence in it.
pub(crate) fn pack(batch: &mut Batch, stream: Stream, tenant: &str, delta: &Delta) {
    let (mut chunk, mut bytes) = (Chunk { after: delta.after, decisions: Vec::new() }, 0);
    for (index, (sequence, decision)) in delta.decisions.iter().enumerate() {
        bytes += decision.len();
        chunk.decisions.push(decision.clone());
        if bytes >= CHUNK_BYTES_MAX || index + 1 == delta.decisions.len() {
            // Decisions without events share a sequence, so the height and index keep their chunks apart.
            let unique = [sequence.to_be_bytes(), delta.height.to_be_bytes(), (index as u64).to_be_bytes()];
            let address = address(stream, Shelf::History, &[tenant.as_bytes(), &[0], unique.as_flattened()]);
            batch.set(&address, Some(lz4_flex::compress_prepend_size(&chunk.encode_to_vec())));
            (chunk, bytes) = (Chunk { after: *sequence, decisions: Vec::new() }, 0);
        }
    }
}

impl View<'_> {
    pub(crate) fn events(&self, mut after: u64, limit: usize) -> Vec<HistoryItem> {
        let mut items = Vec::new();
        self.decisions(after.saturating_add(1), &mut |decision| {
            let (last, room) = (decision.sequence, limit - items.len());
            items.extend(decision.into_items().filter(|item| item.sequence > after).take(room));
            after = after.max(last);
            items.len() < limit
        });
        items
    }

    /// Visits the decisions whose sequence is at least `from`. While a flush runs, some may be visited twice.
    pub(crate) fn decisions(&self, from: u64, visit: &mut dyn FnMut(Decision) -> bool) {
        let store = &self.base.store;
        let mut offer = |encoded: &Bytes| match Decision::decode(encoded.clone()) {
            Ok(decision) => decision.sequence < from || visit(decision),
            Err(_) => store.lost::<()>("a decision cannot be decoded").is_some(),
        };
        let stored = self.deltas.last().map_or_else(|| self.sequence(), |delta| delta.after);
        if from <= stored {
            let prefix = address(self.base.stream, Shelf::History, &[self.tenant.as_bytes(), &[0]]);
            let (mut reached, mut wants_more) = (from.saturating_sub(1), true);
            store.scan(&prefix, &[&prefix[..], &from.to_be_bytes()].concat(), |address, value| {
                let chunk = lz4_flex::decompress_size_prepended(value)
                    .ok()
                    .and_then(|bytes| Chunk::decode(Bytes::from(bytes)).ok());
                let (Some(chunk), Some(last)) = (chunk, address[prefix.len()..].first_chunk()) else { return false };
                if chunk.after > reached {
                    return false;
                }
                reached = reached.max(u64::from_be_bytes(*last));
                wants_more = chunk.decisions.iter().all(&mut offer);
                wants_more
            });
            if !wants_more || (reached < stored && store.lost::<()>("part of a tenant's history is missing").is_none())
            {
                return;
            }
        }
        for delta in self.deltas.iter().rev() {
            let first = delta.decisions.partition_point(|(sequence, _)| *sequence < from);
            if !delta.decisions[first..].iter().all(|(_, encoded)| offer(encoded)) {
                return;
            }
        }
    }
}
