//! An owner's rows as they were every so many events, so that a read of the past replays only a few.
//!
//! A snapshot holds the rows that changed since the one before. It never changes, so it is read without a lock.

mod encoding;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use grantbook_domain::rows::{Changes, Decode, Key, Rows, Stored, Visit};
use grantbook_domain::{Until, replay};
use grantbook_schema::stored::SnapshotMark;
use grantbook_schema::v1::RecordedEvent;
use grantbook_schema::{RowOwner, Time};
use prost::Message;

use crate::flushed_rows::FlushedRows;
pub(crate) use encoding::is_snapshot_key;

/// Snapshots lie at multiples of this, and usually at each.
const EVENTS_PER_SNAPSHOT: u64 = 1000;
const EVENTS_PER_SNAPSHOT_MAX: u64 = 64_000;
/// Where each snapshot would store many rows anew, they lie so far apart that this takes no more for each event.
const REWRITTEN_BYTES_PER_EVENT: u64 = 200;
/// A backtest asks one snapshot about every new key of a long history.
const DECODED_ROWS_MAX: usize = 10_000;

/// Reads the events that follow a sequence, up to a limit, as [`Rows::history`] does.
pub(crate) type ReadHistory<'a> = &'a dyn Fn(u64, usize) -> Vec<RecordedEvent>;

/// The rows after some event, and a way to read the events that follow.
pub struct Snapshot<'a> {
    flushed: Arc<FlushedRows>,
    owner: RowOwner<'a>,
    /// 0 for the empty snapshot, which is not stored.
    sequence: u64,
    /// The latest time of any event in it.
    time: Time,
    next_sequence: u64,
    /// Of the rows that have been read from it.
    bytes_read: Cell<u64>,
    read_history: ReadHistory<'a>,
    /// The rows that were asked for by key. A replay asks for the same few at every event.
    decoded: RefCell<Changes>,
}

/// A part of a snapshot, to be stored among its owner's rows.
pub(crate) struct SnapshotEntry {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// Whether a stretch of an owner's events may call for a new snapshot.
pub(crate) fn is_due(sequence_before: u64, sequence: u64) -> bool {
    sequence / EVENTS_PER_SNAPSHOT > sequence_before / EVENTS_PER_SNAPSHOT
}

impl<'a> Snapshot<'a> {
    /// The latest snapshot that does not pass a point, or else the empty one.
    pub(crate) fn find(
        flushed: Arc<FlushedRows>,
        owner: RowOwner<'a>,
        until: Until,
        read_history: ReadHistory<'a>,
    ) -> Self {
        let mut snapshot = Self {
            flushed,
            owner,
            sequence: 0,
            time: Time::MIN,
            next_sequence: EVENTS_PER_SNAPSHOT,
            bytes_read: Cell::new(0),
            read_history,
            decoded: RefCell::default(),
        };
        let from = match until {
            Until::Time(time) => encoding::time_prefix(time),
            Until::Sequence(sequence) => encoding::sequence_key(sequence),
        };
        let table = &from[..1];
        if let Some((sequence, mark)) = snapshot.read_first(table, &from, decode_sequence_and_mark) {
            snapshot.sequence = sequence;
            snapshot.time = mark.time();
            snapshot.next_sequence = mark.next_sequence;
        }
        snapshot
    }

    /// The entries of the next snapshot, if the owner has reached it.
    pub(crate) fn entries_of_next(&self, reached: u64) -> Option<Vec<SnapshotEntry>> {
        let sequence = self.next_sequence;
        if sequence > reached {
            return None;
        }
        let (draft, latest_time) = replay(self, self.owner, Until::Sequence(sequence));
        let time = latest_time.max(self.time);

        let mut entries = Vec::new();
        for (row_key, row) in draft.into_changes() {
            let key = encoding::version_key(&row_key, sequence);
            entries.push(SnapshotEntry { key, value: encoding::encode_version(row) });
        }
        let bytes_written: usize = entries.iter().map(|entry| entry.value.len()).sum();
        let bytes_rewritten = self.bytes_read.get().min(bytes_written as u64);
        let mark = SnapshotMark { time: Some(time), next_sequence: sequence + spacing_after(bytes_rewritten) };
        entries.push(SnapshotEntry { key: encoding::time_key(time, sequence), value: mark.encode_to_vec() });
        entries.push(SnapshotEntry { key: encoding::sequence_key(sequence), value: mark.encode_to_vec() });
        Some(entries)
    }

    fn read_row(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        let versions = encoding::versions_prefix(key);
        let from = encoding::version_key(key, self.sequence);
        self.read_first(&versions, &from, |_, value| {
            let bytes = encoding::row_in_version(value)?;
            self.bytes_read.update(|read| read + bytes.len() as u64);
            self.flushed.store.report_if_none(decode(bytes), "a row of a snapshot cannot be decoded")
        })
    }

    /// What `read` makes of the key and value of the first entry under a prefix, from a key on.
    fn read_first<T>(&self, prefix: &[u8], from: &[u8], read: impl Fn(&[u8], &[u8]) -> Option<T>) -> Option<T> {
        let mut found = None;
        self.flushed.scan(self.owner, prefix, from, |key, value| {
            found = read(key, value);
            false
        });
        found
    }
}

/// After a snapshot that stored 2 MB of older rows anew, the next comes 10,000 events later.
fn spacing_after(bytes_rewritten: u64) -> u64 {
    let events = bytes_rewritten / REWRITTEN_BYTES_PER_EVENT;
    (events - events % EVENTS_PER_SNAPSHOT).clamp(EVENTS_PER_SNAPSHOT, EVENTS_PER_SNAPSHOT_MAX)
}

fn decode_sequence_and_mark(key: &[u8], value: &[u8]) -> Option<(u64, SnapshotMark)> {
    Some((encoding::sequence_of(key)?, SnapshotMark::decode(value).ok()?))
}

fn decode_row_key(key: &[u8], _value: &[u8]) -> Option<Vec<u8>> {
    encoding::row_key_of(key).map(<[u8]>::to_vec)
}

impl Rows for Snapshot<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        if self.sequence == 0 {
            return None;
        }
        if let Some(row) = self.decoded.borrow().get(key) {
            return row.clone();
        }
        let row = self.read_row(key, decode);
        let mut decoded = self.decoded.borrow_mut();
        if decoded.len() == DECODED_ROWS_MAX {
            decoded.clear();
        }
        decoded.insert(Key::from_slice(key), row.clone());
        row
    }

    /// Steps through the rows that have any version, and looks each up as of this snapshot.
    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        if self.sequence == 0 {
            return;
        }
        let versions = encoding::versions_prefix(prefix);
        let mut cursor = encoding::versions_prefix(from);
        while let Some(row_key) = self.read_first(&versions, &cursor, decode_row_key) {
            // A key that is followed by its versions can sort after a cursor that it sorts before by itself.
            let is_in_range = encoding::versions_prefix(&row_key) >= cursor;
            if is_in_range
                && let Some(row) = self.read_row(&row_key, decode)
                && !visit(&row_key, row)
            {
                return;
            }
            cursor = encoding::after_versions(&row_key);
        }
    }

    fn sequence(&self) -> u64 {
        self.sequence
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        (self.read_history)(after, limit)
    }
}
