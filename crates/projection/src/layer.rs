//! What some records changed, held in memory by tenant.

use bytes::Bytes;
use foldhash::HashMap;
use grantbook_domain::rows::{Changes, Decode, Key, Rows, RowsMut, Stored, Visit};
use grantbook_domain::{Stamp, evolve};
use grantbook_schema::stored::Decision;
use grantbook_schema::v1::RecordedEvent;
use smallvec::SmallVec;

use crate::keys::hash_of;
use crate::{Reader, View};

/// Stands for a tenant where rows belong to none: those that a partition shares, and the definitions.
pub(crate) const NOBODY: &str = "";
/// Roughly what these cost in memory: a decoded row, a decision beside its own bytes, and a tenant's empty delta.
const ROW_BYTES: usize = 200;
const DECISION_BYTES: usize = 130;
const DELTA_BYTES: usize = 850;

#[derive(Default)]
pub struct Layer {
    pub(crate) tenants: HashMap<Box<str>, Delta>,
    /// For the hash of each idempotency key, its tenant's sequence after the decision.
    pub(crate) keys: HashMap<u64, SmallVec<[u64; 1]>>,
    pub(crate) bytes: usize,
}

/// One tenant's part of a layer.
#[derive(Default)]
pub(crate) struct Delta {
    pub rows: Changes,
    /// Encoded, each with the tenant's sequence after it.
    pub decisions: SmallVec<[(u64, Bytes); 1]>,
    /// The tenant's sequence below this layer, and in it.
    pub after: u64,
    pub sequence: u64,
    pub height: u64,
}

impl Layer {
    /// Folds in one decision of the record at `height`. `between` are the layers between this one and `reader`.
    pub fn fold(&mut self, reader: &Reader<'_>, between: &[Layer], height: u64, decision: &Decision, encoded: Bytes) {
        let tenant = decision.tenant.as_str();
        if let Some(memory) = &decision.memory {
            self.keys.entry(hash_of(tenant, &memory.key)).or_default().push(decision.sequence);
        }
        let below = reader.view(between.iter().rev(), tenant);
        let delta = match self.tenants.get_mut(tenant) {
            Some(delta) => delta,
            None => {
                let progress = below.progress();
                // A flush that was cut short had already written this tenant.
                if progress.height >= height && below.is_all_stored() {
                    return;
                }
                self.bytes += DELTA_BYTES;
                self.tenants.entry(tenant.into()).or_insert(Delta { after: progress.sequence, ..Delta::default() })
            }
        };
        let rows_before = delta.rows.len();
        let mut editor = Editor { delta, below, shared: Vec::new() };
        let first = decision.sequence + 1 - decision.events.len() as u64;
        for (sequence, event) in (first..).zip(&decision.events) {
            let stamp = Stamp { tenant, sequence, time: decision.time.unwrap_or_default() };
            event.kind.iter().for_each(|event| evolve(&mut editor, stamp, event));
        }
        let shared = std::mem::take(&mut editor.shared);
        drop(editor);
        self.bytes += DECISION_BYTES + encoded.len() + (delta.rows.len() - rows_before + shared.len()) * ROW_BYTES;
        delta.decisions.push((decision.sequence, encoded));
        (delta.sequence, delta.height) = (decision.sequence, height);
        if !shared.is_empty() {
            self.bytes += if self.tenants.contains_key(NOBODY) { 0 } else { DELTA_BYTES };
            self.tenants.entry(NOBODY.into()).or_default().rows.extend(shared);
        }
    }

    /// Takes in the layer that follows this one.
    pub(crate) fn absorb(&mut self, newer: Layer) {
        self.bytes += newer.bytes;
        for (hash, sequences) in newer.keys {
            self.keys.entry(hash).or_default().extend(sequences);
        }
        for (tenant, newer) in newer.tenants {
            let Some(delta) = self.tenants.get_mut(&tenant) else {
                self.tenants.insert(tenant, newer);
                continue;
            };
            let replaced = newer.rows.into_iter().filter_map(|(key, row)| delta.rows.insert(key, row)).count();
            self.bytes = self.bytes.saturating_sub(DELTA_BYTES + replaced * ROW_BYTES);
            delta.decisions.extend(newer.decisions);
            (delta.sequence, delta.height) = (newer.sequence, newer.height);
        }
    }
}

struct Editor<'a, 'b> {
    delta: &'a mut Delta,
    below: View<'b>,
    shared: Vec<(Key, Option<Stored>)>,
}

impl Rows for Editor<'_, '_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        self.delta.rows.get(key).map_or_else(|| self.below.get(key, decode), Clone::clone)
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        self.below.under(self.delta).scan(prefix, from, decode, visit);
    }

    fn sequence(&self) -> u64 {
        self.delta.sequence.max(self.delta.after)
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.below.under(self.delta).history(after, limit)
    }
}

impl RowsMut for Editor<'_, '_> {
    fn put(&mut self, key: Key, row: Option<Stored>) {
        self.delta.rows.insert(key, row);
    }

    fn take(&mut self, key: &[u8], decode: Decode) -> Option<Stored> {
        self.delta.rows.get_mut(key).map_or_else(|| self.below.get(key, decode), Option::take)
    }

    fn share(&mut self, key: Key, row: Option<Stored>) {
        self.shared.push((key, row));
    }
}
