//! Reads an owner's decisions, from the history file and then from the layers.
//!
//! An entry for each owner and flush would land all over sled's tree, and each would load and rewrite a page. So
//! owners share the compressed blocks of one file, which is only ever appended to. Each keeps in sled only an index
//! of the blocks that it is in.

mod index;
mod packer;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_schema::RowOwner;
use grantbook_schema::stored::{Block, Chunk, Decision, HistoryIndex};
use grantbook_schema::v1::RecordedEvent;
use prost::Message;

use crate::address::{HISTORY_FILE, Keyspace, PROGRESS_KEY, block_address};
use crate::allowance::{self, DECISION_UNITS};
use crate::flushed_rows::FlushedRows;
use crate::{Store, View};
use index::ChunkLocation;
pub(crate) use packer::Packer;

/// Is shown decisions in order, and returns whether it wants another.
type VisitDecision<'a> = &'a mut dyn FnMut(Decision) -> bool;

impl View<'_> {
    /// Up to `limit` of the events that follow a sequence, oldest first.
    pub(crate) fn events_after(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        let mut events = Vec::new();
        let mut seen_up_to = after;
        self.visit_decisions(after.saturating_add(1), &mut |decision| {
            let last_sequence = decision.sequence;
            let room = limit - events.len();
            let unseen = decision.into_items().filter(|event| event.sequence > seen_up_to);
            events.extend(unseen.take(room));
            seen_up_to = seen_up_to.max(last_sequence);
            events.len() < limit
        });
        events
    }

    /// The decisions that have an event after a sequence, oldest first, until they have `events_min` between them.
    pub fn decisions_after(&self, after: u64, events_min: usize) -> Vec<Decision> {
        let mut decisions = Vec::new();
        let mut seen_up_to = after;
        let mut events = 0;
        self.visit_decisions(after.saturating_add(1), &mut |decision| {
            if decision.sequence > seen_up_to && !decision.events.is_empty() {
                seen_up_to = decision.sequence;
                events += decision.events.len();
                decisions.push(decision);
            }
            events < events_min
        });
        decisions
    }

    /// Visits the decisions whose sequence is at least `from`. While a flush runs, some may be visited twice.
    pub(crate) fn visit_decisions(&self, from: u64, visit: VisitDecision<'_>) {
        if !self.visit_flushed_decisions(from, visit) {
            return;
        }
        for delta in self.deltas.iter().rev() {
            for decision in delta.decisions.iter_from(from) {
                if !self.visit_encoded(&decision.bytes, from, visit) {
                    return;
                }
            }
        }
    }

    /// Returns whether to go on with the layers.
    fn visit_flushed_decisions(&self, from: u64, visit: VisitDecision<'_>) -> bool {
        let flushed_sequence = match self.deltas.last() {
            Some(oldest) => oldest.sequence_before,
            None => self.sequence(),
        };
        if from > flushed_sequence {
            return true;
        }

        let mut reached = from.saturating_sub(1);
        let mut wants_more = true;
        self.visit_locations(from, &mut |location| {
            let Some(chunk) = self.read_chunk(location.block_offset) else { return false };
            let follows_a_gap = chunk.after > reached;
            if follows_a_gap {
                return false;
            }
            reached = reached.max(location.last_sequence);
            wants_more = chunk.decisions.iter().all(|encoded| self.visit_encoded(encoded, from, visit));
            wants_more
        });
        if wants_more && reached < flushed_sequence {
            self.flushed.store.report_damage("part of a tenant's history is missing".to_owned());
            return false;
        }
        wants_more
    }

    /// Visits one decision, unless it lies before `from`. Returns whether to go on.
    fn visit_encoded(&self, encoded: &Bytes, from: u64, visit: VisitDecision<'_>) -> bool {
        let Some(decision) = decode_decision(&self.flushed.store, encoded) else { return false };
        decision.sequence < from || visit(decision)
    }

    /// Visits the location of each stored chunk that reaches `from`, oldest first.
    fn visit_locations(&self, from: u64, visit: &mut dyn FnMut(ChunkLocation) -> bool) {
        let store = &self.flushed.store;
        // A flush may move these locations out meanwhile. Read first, they are then met twice, and never missed.
        let progress_address = self.flushed.address(self.owner, PROGRESS_KEY);
        let latest = store.get(&progress_address, |bytes| HistoryIndex::decode(bytes).ok()).unwrap_or_default();

        let mut walk = IndexWalk { from, unseen_offset: 0, visit };
        let mut wants_more = true;
        let needs_older = index::locations(&latest).next().is_none_or(|first| first.last_sequence >= from);
        if needs_older {
            let prefix = Keyspace::HistoryIndexes.address(self.flushed.stream, self.owner, &[]);
            let start = Keyspace::HistoryIndexes.address(self.flushed.stream, self.owner, &from.to_be_bytes());
            store.scan(&prefix, &start, |_, bytes| {
                wants_more = HistoryIndex::decode(bytes).is_ok_and(|older| walk.follow(&older));
                wants_more
            });
        }
        if wants_more {
            walk.follow(&latest);
        }
    }

    fn read_chunk(&self, block_offset: u64) -> Option<Chunk> {
        let chunks = read_block(self.flushed, block_offset)?.chunks;
        let chunk = chunks.into_iter().find(|chunk| chunk.owner == self.owner.key().as_bytes());
        self.flushed.store.report_if_none(chunk, "a block lacks a tenant's part")
    }
}

/// The decisions in a block that may be an owner's.
pub(crate) fn decisions_in_block(flushed: &FlushedRows, block_offset: u64, owner: RowOwner<'_>) -> Vec<Bytes> {
    let Some(block) = read_block(flushed, block_offset) else { return Vec::new() };
    let mut decisions = block.restated;
    for chunk in block.chunks {
        if chunk.owner == owner.key().as_bytes() {
            decisions.extend(chunk.decisions);
        }
    }
    decisions
}

pub(crate) fn decode_decision(store: &Store, encoded: &Bytes) -> Option<Decision> {
    allowance::spend(DECISION_UNITS);
    allowance::spend_on_bytes(encoded.len());
    store.report_if_none(Decision::decode(encoded.clone()).ok(), "a decision cannot be decoded")
}

fn read_block(flushed: &FlushedRows, block_offset: u64) -> Option<Block> {
    flushed.store.block(block_address(flushed.stream, HISTORY_FILE, block_offset), packer::decompress_block)
}

/// Goes through an owner's indexes, oldest first, and visits each location that reaches `from` once.
struct IndexWalk<'a> {
    from: u64,
    /// Blocks before this offset have been met.
    unseen_offset: u64,
    visit: &'a mut dyn FnMut(ChunkLocation) -> bool,
}

impl IndexWalk<'_> {
    /// Returns whether to go on with the next index.
    fn follow(&mut self, history_index: &HistoryIndex) -> bool {
        for location in index::locations(history_index) {
            if location.block_offset < self.unseen_offset {
                continue;
            }
            self.unseen_offset = location.block_offset + 1;
            if location.last_sequence >= self.from && !(self.visit)(location) {
                return false;
            }
        }
        true
    }
}
