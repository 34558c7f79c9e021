//! The keys and values of snapshots, which lie among their owner's rows in three tables of their own.
//!
//! Numbers are stored with every bit inverted, written `!n` here, so that the latest sorts first. The snapshot after
//! event 2,000, in which the row `a` has changed and `b` was removed, is these four entries:
//!
//! ```text
//! 253  !time  !2000    SnapshotMark
//! 254  !2000           SnapshotMark
//! 255  a  !2000        01, and then the row
//! 255  b  !2000        empty
//! ```
//!
//! A scan from `254 !2345` thus first meets the latest snapshot that does not pass event 2,345. One from `255 c !2000`
//! first meets the latest version of `c` up to there, which may be `255 c !1000`.

use grantbook_domain::rows::Stored;
use grantbook_schema::Time;

const BY_TIME: u8 = 253;
const BY_SEQUENCE: u8 = 254;
const ROW_VERSIONS: u8 = 255;
const SEQUENCE_BYTES: usize = 8;
/// Starts the version of a row that exists, whose own bytes may be none.
const ROW_EXISTS: u8 = 1;

pub(crate) fn is_snapshot_key(key: &[u8]) -> bool {
    key.first().is_some_and(|table| *table >= BY_TIME)
}

/// Sorts just before the keys of the snapshots at this time.
pub(super) fn time_prefix(time: Time) -> Vec<u8> {
    let mut key = vec![BY_TIME];
    key.extend(time.sortable().map(|byte| !byte));
    key
}

pub(super) fn time_key(time: Time, sequence: u64) -> Vec<u8> {
    with_sequence(&time_prefix(time), sequence)
}

pub(super) fn sequence_key(sequence: u64) -> Vec<u8> {
    with_sequence(&[BY_SEQUENCE], sequence)
}

/// What the keys of all versions of a row start with.
pub(super) fn versions_prefix(row_key: &[u8]) -> Vec<u8> {
    [&[ROW_VERSIONS][..], row_key].concat()
}

pub(super) fn version_key(row_key: &[u8], sequence: u64) -> Vec<u8> {
    with_sequence(&versions_prefix(row_key), sequence)
}

/// Sorts after all versions of a row, and before those of the next.
pub(super) fn after_versions(row_key: &[u8]) -> Vec<u8> {
    let mut key = versions_prefix(row_key);
    key.extend([u8::MAX; SEQUENCE_BYTES + 1]);
    key
}

/// The key of the row that this is a version of.
pub(super) fn row_key_of(version_key: &[u8]) -> Option<&[u8]> {
    let (prefix, _sequence) = version_key.split_last_chunk::<SEQUENCE_BYTES>()?;
    prefix.get(1..)
}

/// The sequence that each of these keys ends with.
pub(super) fn sequence_of(key: &[u8]) -> Option<u64> {
    let inverted = key.last_chunk::<SEQUENCE_BYTES>()?;
    Some(!u64::from_be_bytes(*inverted))
}

fn with_sequence(prefix: &[u8], sequence: u64) -> Vec<u8> {
    let inverted = (!sequence).to_be_bytes();
    [prefix, &inverted[..]].concat()
}

/// `None` is a row that was removed.
pub(super) fn encode_version(row: Option<Stored>) -> Vec<u8> {
    let Some(row) = row else { return Vec::new() };
    let mut value = vec![ROW_EXISTS];
    value.extend(row.to_bytes());
    value
}

/// The row's own bytes, unless it was removed.
pub(super) fn row_in_version(value: &[u8]) -> Option<&[u8]> {
    value.get(1..)
}
