//! A tenant's rows as they were every so many events, so that a read of the past replays only a few.
//!
//! A snapshot holds the rows that changed since the one before. It never changes, so it is read without a lock.

use std::sync::Arc;

use grantbook_domain::rows::{Decode, Key, Rows, Stored, Visit};
use grantbook_domain::{Until, replay};
use grantbook_schema::Time;
use grantbook_schema::stored::Moment;
use grantbook_schema::v1::RecordedEvent;
use prost::Message;

use crate::Reader;
use crate::projection::Base;

const EVERY_EVENTS: u64 = 1000;

/// Snapshots lie among a tenant's rows, in tables of their own. In each, the latest comes first.
pub(crate) const BY_TIME: u8 = 253;
const BY_SEQUENCE: u8 = 254;
const VERSIONS: u8 = 255;
const SEQUENCE_BYTES: usize = 8;

/// The rows after some event, and a way to read the events that follow.
pub struct Snapshot<'a> {
    base: Arc<Base>,
    tenant: &'a str,
    sequence: u64,
    /// The latest time of any event in it.
    time: Time,
    history: History<'a>,
}

type History<'a> = &'a dyn Fn(u64, usize) -> Vec<RecordedEvent>;

fn descending(sequence: u64) -> [u8; SEQUENCE_BYTES] {
    (!sequence).to_be_bytes()
}

fn split(key: &[u8]) -> Option<(&[u8], u64)> {
    key.split_last_chunk().map(|(rest, sequence)| (rest, !u64::from_be_bytes(*sequence)))
}

/// Whether a stretch of a tenant's events calls for a new snapshot.
pub(crate) fn is_due(after: u64, sequence: u64) -> bool {
    sequence / EVERY_EVENTS > after / EVERY_EVENTS
}

impl Reader<'_> {
    /// The latest snapshot that does not pass a point. Before the first, it is empty.
    pub fn snapshot<'a>(&self, tenant: &'a str, until: Until, history: History<'a>) -> Snapshot<'a> {
        Snapshot::find(self.0.base.clone(), tenant, until, history)
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn find(base: Arc<Base>, tenant: &'a str, until: Until, history: History<'a>) -> Self {
        let empty = Self { base, tenant, sequence: 0, time: Time::MIN, history };
        let from = match until {
            Until::Time(time) => [&[BY_TIME][..], &time.sortable().map(|byte| !byte)].concat(),
            Until::Sequence(sequence) => [&[BY_SEQUENCE][..], &descending(sequence)].concat(),
        };
        let found =
            empty.first(&from[..1], &from, |key, value| Some((split(key)?.1, Moment::decode(value).ok()?.time?)));
        let (sequence, time) = found.unwrap_or((0, Time::MIN));
        Self { sequence, time, ..empty }
    }

    /// The entries of the next snapshot, if the tenant has reached it. Those that make it visible come last.
    pub(crate) fn next(&self, reached: u64) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
        let sequence = Some(self.sequence + EVERY_EVENTS).filter(|sequence| *sequence <= reached)?;
        let (draft, time) = replay(self, self.tenant, Until::Sequence(sequence));
        let (time, sequence) = (time.max(self.time), descending(sequence));
        // A removed row is an empty value. Any other starts with one more byte.
        let version = |(key, row): (Key, Option<Stored>)| {
            (
                [&[VERSIONS][..], &key, &sequence].concat(),
                row.map_or_else(Vec::new, |row| [vec![1], row.to_bytes()].concat()),
            )
        };
        let indexes = [
            [&[BY_TIME][..], &time.sortable().map(|byte| !byte), &sequence].concat(),
            [&[BY_SEQUENCE][..], &sequence].concat(),
        ];
        let indexes = indexes.map(|key| (key, Moment { time: Some(time) }.encode_to_vec()));
        Some(draft.into_changes().into_iter().map(version).chain(indexes).collect())
    }

    /// What `read` makes of the first entry under a prefix, from a key on.
    fn first<T>(&self, prefix: &[u8], from: &[u8], read: impl Fn(&[u8], &[u8]) -> Option<T>) -> Option<T> {
        let (start, mut found) = (self.base.row_address(self.tenant, prefix), None);
        self.base.store.scan(&start, &self.base.row_address(self.tenant, from), |address, value| {
            found = read(&address[start.len() - prefix.len()..], value);
            false
        });
        found
    }
}

impl Rows for Snapshot<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        let from = (self.sequence > 0).then(|| [&[VERSIONS][..], key, &descending(self.sequence)].concat())?;
        self.first(&from[..from.len() - SEQUENCE_BYTES], &from, |_, value| {
            decode(value.get(1..)?).or_else(|| self.base.store.lost("a row of a snapshot cannot be decoded"))
        })
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        let (prefix, mut from) = ([&[VERSIONS][..], prefix].concat(), [&[VERSIONS][..], from].concat());
        while self.sequence > 0
            && let Some(versions) = self.first(&prefix, &from, |key, _| Some(split(key)?.0.to_vec()))
        {
            // A key that is followed by its versions can sort after a cursor that it sorts before by itself.
            if versions >= from && self.get(&versions[1..], decode).is_some_and(|row| !visit(&versions[1..], row)) {
                return;
            }
            from = [&versions[..], &[u8::MAX; SEQUENCE_BYTES + 1]].concat();
        }
    }

    fn sequence(&self) -> u64 {
        self.sequence
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        (self.history)(after, limit)
    }
}
