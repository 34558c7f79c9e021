//! What some records changed, held in memory by owner.

#[cfg(test)]
mod tests;

use bytes::Bytes;
use foldhash::HashMap;
use grantbook_domain::rows::{Decode, Key, Rows, RowsMut, Stored, Visit};
use grantbook_domain::{Stamp, evolve};
use grantbook_schema::RowOwner;
use grantbook_schema::stored::{Decision, IdempotencyRecord, Progress};
use grantbook_schema::v1::RecordedEvent;
use smallvec::SmallVec;

use crate::changed_rows::ChangedRows;
use crate::decision_list::{DecisionList, EncodedDecision};
use crate::key_runs::key_hash;
use crate::{Reader, View};

/// Roughly what these cost in memory: a decoded row, a decision beside its own bytes, and an owner's empty delta.
const ROW_BYTES: usize = 200;
const DECISION_BYTES: usize = 190;
const DELTA_BYTES: usize = 850;

#[derive(Default)]
pub struct Layer {
    /// By the owner's key.
    pub(crate) deltas: HashMap<Box<str>, Delta>,
    /// By the hash of each lookup key, the decisions that are found under it, oldest first.
    pub(crate) keys: HashMap<u64, SmallVec<[Bytes; 1]>>,
    /// The keyed decisions that the store has already. Keys are the last thing that a flush writes, so it lacks those.
    pub(crate) already_stored: Vec<EncodedDecision>,
    /// An estimate, which decides when to flush.
    pub(crate) size_bytes: usize,
    /// The greatest `backlog_bytes` of its deltas.
    pub(crate) largest_delta_bytes: usize,
}

/// One owner's part of a layer.
#[derive(Clone, Default)]
pub(crate) struct Delta {
    pub rows: ChangedRows,
    pub decisions: DecisionList,
    /// The owner's sequence below this layer.
    pub sequence_before: u64,
    /// The owner's sequence after the last decision, and the height of that decision's record.
    pub sequence: u64,
    pub height: u64,
    /// The owner's part of the layer's `size_bytes`, less its large rows.
    pub size_bytes: usize,
}

/// Changes to the rows that a partition's tenants share.
type SharedChanges = Vec<(Key, Option<Stored>)>;

/// What a decision's events did, beside changing their owner's rows.
#[derive(Default)]
struct Applied {
    /// How many more rows the delta holds.
    added_rows: usize,
    shared: SharedChanges,
}

impl Layer {
    /// Folds in one decision of the record at `height`.
    ///
    /// `between` are the layers between this one and `reader`, oldest first.
    pub fn fold(&mut self, reader: &Reader<'_>, between: &[Layer], height: u64, decision: &Decision, encoded: Bytes) {
        let owner = decision.owner();
        let encoded = self.note_keys(decision, encoded);
        let below = reader.view(between.iter().rev(), owner);
        let delta = match self.deltas.get_mut(owner.key()) {
            Some(delta) => delta,
            None => {
                let progress = below.progress();
                // A flush that was cut short had already written this owner.
                if progress.height >= height && below.is_flushed() {
                    self.note_already_stored(encoded);
                    return;
                }
                self.size_bytes += DELTA_BYTES;
                let empty = Delta { sequence_before: progress.sequence, ..Delta::default() };
                self.deltas.entry(owner.key().into()).or_insert(empty)
            }
        };

        let large_bytes_before = delta.rows.large_bytes();
        let Applied { added_rows, shared } = delta.apply_events(&below, decision);
        let new_rows = added_rows + shared.len();
        let added_bytes = DECISION_BYTES + encoded.bytes.len() + new_rows * ROW_BYTES;
        delta.size_bytes += added_bytes;
        self.size_bytes += added_bytes + delta.rows.large_bytes() - large_bytes_before;
        self.largest_delta_bytes = self.largest_delta_bytes.max(delta.backlog_bytes());

        delta.decisions.push(encoded);
        delta.sequence = decision.sequence;
        delta.height = height;
        if !shared.is_empty() {
            self.put_shared_rows(shared);
        }
    }

    /// Gives the height of their record to decisions that were folded in before it was known.
    pub fn set_height(&mut self, height: u64) {
        for delta in self.deltas.values_mut().filter(|delta| !delta.decisions.is_empty()) {
            delta.height = height;
        }
    }

    fn note_keys(&mut self, decision: &Decision, bytes: Bytes) -> EncodedDecision {
        let mut key_hashes = SmallVec::new();
        for key in decision.idempotency.iter().flat_map(IdempotencyRecord::lookup_keys) {
            let hash = key_hash(decision.owner(), &key);
            self.keys.entry(hash).or_default().push(bytes.clone());
            key_hashes.push(hash);
        }
        EncodedDecision { sequence: decision.sequence, bytes, key_hashes }
    }

    fn note_already_stored(&mut self, decision: EncodedDecision) {
        if !decision.key_hashes.is_empty() {
            self.size_bytes += DECISION_BYTES + decision.bytes.len();
            self.already_stored.push(decision);
        }
    }

    /// One owner's changes, and its decisions under these lookup keys.
    pub(crate) fn copy_of(&self, owner: RowOwner<'_>, keys: &[String]) -> Layer {
        let mut copy = Layer::default();
        if let Some(delta) = self.deltas.get(owner.key()) {
            copy.deltas.insert(owner.key().into(), delta.clone());
        }
        for hash in keys.iter().map(|key| key_hash(owner, key)) {
            if let Some(decisions) = self.keys.get(&hash) {
                copy.keys.insert(hash, decisions.clone());
            }
        }
        copy
    }

    fn put_shared_rows(&mut self, shared: SharedChanges) {
        let owner_key = RowOwner::STREAM.key();
        if !self.deltas.contains_key(owner_key) {
            self.size_bytes += DELTA_BYTES;
        }
        let delta = self.deltas.entry(owner_key.into()).or_default();
        for (key, row) in shared {
            delta.rows.insert(key, row);
        }
    }

    /// Takes in the layer that follows this one.
    pub fn absorb(&mut self, newer: Layer) {
        self.size_bytes += newer.size_bytes;
        self.largest_delta_bytes = self.largest_delta_bytes.max(newer.largest_delta_bytes);
        self.already_stored.extend(newer.already_stored);
        for (hash, decisions) in newer.keys {
            self.keys.entry(hash).or_default().extend(decisions);
        }
        for (owner_key, newer_delta) in newer.deltas {
            let Some(delta) = self.deltas.get_mut(&owner_key) else {
                self.deltas.insert(owner_key, newer_delta);
                continue;
            };
            let large_bytes_apart = delta.rows.large_bytes() + newer_delta.rows.large_bytes();
            let replaced_rows = delta.absorb(newer_delta);
            self.size_bytes = (self.size_bytes + delta.rows.large_bytes()).saturating_sub(large_bytes_apart);
            self.largest_delta_bytes = self.largest_delta_bytes.max(delta.backlog_bytes());
            self.size_bytes = self.size_bytes.saturating_sub(DELTA_BYTES + replaced_rows * ROW_BYTES);
        }
    }
}

impl Delta {
    pub fn progress(&self) -> Progress {
        Progress { sequence: self.sequence, height: self.height }
    }

    /// What decides when an owner is flushed. A flush writes large rows whole, however little of them has changed, so
    /// they put it off until there are as many bytes of other changes.
    fn backlog_bytes(&self) -> usize {
        self.size_bytes.saturating_sub(self.rows.large_bytes())
    }

    /// What decides when an owner must wait for the flushes. Large rows count less, but must not fill its stream.
    pub fn load_bytes(&self) -> usize {
        self.backlog_bytes().max((self.size_bytes + self.rows.large_bytes()) / 3)
    }

    /// Changes the owner's rows as a decision's events say.
    fn apply_events(&mut self, below: &View<'_>, decision: &Decision) -> Applied {
        let owner = decision.owner();
        let time = decision.time.unwrap_or_default();
        let first_sequence = decision.sequence + 1 - decision.events.len() as u64;
        let mut editor = DeltaEditor { delta: self, below, applied: Applied::default() };
        for (sequence, event) in (first_sequence..).zip(&decision.events) {
            if let Some(kind) = &event.kind {
                evolve(&mut editor, Stamp { owner, sequence, time }, kind);
            }
        }
        editor.applied
    }

    /// Takes in the delta that follows this one, and returns how many rows that has freed.
    fn absorb(&mut self, newer: Delta) -> usize {
        let replaced_rows = self.rows.append(newer.rows);
        self.decisions.append(newer.decisions);
        self.sequence = newer.sequence;
        self.height = newer.height;
        self.size_bytes = (self.size_bytes + newer.size_bytes).saturating_sub(replaced_rows * ROW_BYTES);
        replaced_rows
    }
}

/// The rows that `evolve` is given: it reads through all layers, and writes into the top one.
struct DeltaEditor<'a, 'b> {
    delta: &'a mut Delta,
    below: &'a View<'b>,
    applied: Applied,
}

impl Rows for DeltaEditor<'_, '_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        match self.delta.rows.get(key) {
            Some(change) => change.clone(),
            None => self.below.get(key, decode),
        }
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        self.below.with_delta(self.delta).scan(prefix, from, decode, visit);
    }

    fn sequence(&self) -> u64 {
        // A new delta has no sequence of its own yet.
        self.delta.sequence.max(self.delta.sequence_before)
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.below.with_delta(self.delta).history(after, limit)
    }
}

impl RowsMut for DeltaEditor<'_, '_> {
    fn put(&mut self, key: Key, row: Option<Stored>) {
        if self.delta.rows.insert(key, row) {
            self.applied.added_rows += 1;
        }
    }

    fn take(&mut self, key: &[u8], decode: Decode) -> Option<Stored> {
        match self.delta.rows.take(key) {
            Some(change) => change,
            None => self.below.get(key, decode),
        }
    }

    fn share(&mut self, key: Key, row: Option<Stored>) {
        self.applied.shared.push((key, row));
    }
}
