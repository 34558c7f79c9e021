//! Read models outlive a release that leaves rows alone. This says when a change has not left them alone.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use grantbook_domain::rows::{Decode, Key, LAYOUT, Rows, RowsMut, Stored, Visit};
use grantbook_domain::{Stamp, evolve};
use grantbook_log::embedded::Embedded;
use grantbook_log::{Ledger, Log, Verdict};
use grantbook_schema::stored::{Batch, Decision, RecordKind};
use grantbook_schema::v1::RecordedEvent;
use prost::Message;

/// A layout, and the digest of the rows that it had.
const PINNED: (u64, &str) = (17806359985479344236, "fb23917c741f73fe");
const LEDGER: &str = "../../tests/promises/releases/0.1.0/test-clock/log";
/// That ledger has an event of each.
const FORMAT_1_EVENT_TYPES: usize = 63;

#[derive(Default)]
struct OwnerRows {
    own: BTreeMap<Key, Stored>,
    shared: BTreeMap<Key, Option<Stored>>,
    events: Vec<RecordedEvent>,
}

impl Rows for OwnerRows {
    fn get(&self, key: &[u8], _decode: Decode) -> Option<Stored> {
        self.own.get(key).cloned()
    }

    fn scan(&self, prefix: &[u8], from: &[u8], _decode: Decode, visit: Visit<'_>) {
        for (key, row) in self.own.range(Key::from_slice(from)..) {
            if !key.starts_with(prefix) || !visit(key, row.clone()) {
                return;
            }
        }
    }

    fn sequence(&self) -> u64 {
        self.events.last().map_or(0, |event| event.sequence)
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.events.iter().filter(|event| event.sequence > after).take(limit).cloned().collect()
    }
}

impl RowsMut for OwnerRows {
    fn put(&mut self, key: Key, row: Option<Stored>) {
        match row {
            Some(row) => self.own.insert(key, row),
            None => self.own.remove(&key),
        };
    }

    fn take(&mut self, key: &[u8], _decode: Decode) -> Option<Stored> {
        self.own.remove(key)
    }

    fn share(&mut self, key: Key, row: Option<Stored>) {
        self.shared.insert(key, row);
    }
}

async fn accepted_decisions(log: &dyn Log) -> Vec<Decision> {
    let ledger = Ledger::find(log).await.unwrap().unwrap();
    let mut decisions = Vec::new();
    for stream in ledger.streams() {
        let mut chain = ledger.chain(stream);
        let count_before = decisions.len();
        let walk = log.walk(stream, async |entry| {
            let verdict = chain.read(&entry.bytes);
            match &verdict {
                Verdict::Accepted(record, _) if record.kind() == RecordKind::Data => {
                    let batch = Batch::decode(record.body.clone()).unwrap();
                    decisions.extend(batch.decisions.into_iter().map(|bytes| Decision::decode(bytes).unwrap()));
                }
                Verdict::Rewind => {
                    chain.restart();
                    decisions.truncate(count_before);
                }
                _ => {}
            }
            Ok(verdict)
        });
        walk.await.unwrap();
    }
    decisions
}

/// Covers the rows after each event, so that one which is removed later counts too.
fn digest_of_rows(decisions: &[Decision]) -> String {
    let mut owners: BTreeMap<&str, OwnerRows> = BTreeMap::new();
    let mut hasher = blake3::Hasher::new();
    for decision in decisions {
        let rows = owners.entry(&decision.tenant).or_default();
        for event in decision.clone().into_items() {
            let stamp = Stamp { owner: decision.owner(), sequence: event.sequence, time: event.time() };
            evolve(rows, stamp, event.data.as_ref().unwrap().kind.as_ref().unwrap());
            rows.events.push(event);
            let shared = rows.shared.iter().filter_map(|(key, row)| Some((key, row.as_ref()?)));
            for (key, row) in rows.own.iter().chain(shared) {
                hasher.update(key).update(&row.to_bytes());
            }
        }
    }
    hasher.finalize().to_hex()[..16].to_owned()
}

#[tokio::test]
async fn the_same_events_make_the_same_rows_unless_the_layout_has_a_new_name() {
    let copy = tempfile::tempdir().unwrap();
    for name in ["ledger.sqlite", "keys.sqlite"] {
        std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join(LEDGER).join(name), copy.path().join(name)).unwrap();
    }
    let decisions = accepted_decisions(&Embedded::open(copy.path()).unwrap()).await;
    let events = decisions.iter().flat_map(|decision| decision.clone().into_items());
    let event_types: BTreeSet<String> = events.map(|event| event.r#type).collect();
    assert_eq!(event_types.len(), FORMAT_1_EVENT_TYPES);

    let digest = digest_of_rows(&decisions);
    let (pinned_layout, pinned_digest) = PINNED;
    assert_eq!(LAYOUT, pinned_layout, "the layout has a new name: set PINNED to ({LAYOUT}, {digest:?})");
    assert_eq!(digest, pinned_digest, "`evolve` writes other rows than before: raise ROWS_VERSION");
}
