//! How the index divides a history, and packs its entries.
//!
//! A chunk is 32 sequences, a run 16 chunks, and a segment 64 runs. So event 40,000 is in chunk 1,250, run 78 and
//! segment 1. An entry says that some event of a chunk has a term:
//!
//! | Bits | In a run | In a shard |
//! |---|---|---|
//! | The top 6 | Those of the term's hash, which choose its shard | The run's place in the segment |
//! | The next 22 | Those of the hash | The same |
//! | The last 4 | The chunk's place in the run | The same |

use std::ops::Range;

pub const CHUNK_EVENTS: u64 = 32;
pub const RUN_CHUNKS: u64 = 16;
/// A segment has as many shards, so that the two can change places in an entry.
pub const SEGMENT_RUNS: u64 = 64;
pub const SEGMENT_CHUNKS: u64 = SEGMENT_RUNS * RUN_CHUNKS;
/// The first 1,023 events are searched without an index, so that a small tenant has none.
pub const FIRST_INDEXED_CHUNK: u64 = 32;

const CHUNK_MASK: u32 = RUN_CHUNKS as u32 - 1;
const TOP_SHIFT: u32 = u32::BITS - SEGMENT_RUNS.ilog2();
const BELOW_TOP_MASK: u32 = (1 << TOP_SHIFT) - 1;

pub fn runs_of(segment: u64) -> Range<u64> {
    segment * SEGMENT_RUNS..(segment + 1) * SEGMENT_RUNS
}

/// As a run holds it.
pub fn entry_of(hash: u32, chunk: u64) -> u32 {
    (hash & !CHUNK_MASK) | (chunk % RUN_CHUNKS) as u32
}

pub fn has_hash(entry: u32, hash: u32) -> bool {
    (entry & !CHUNK_MASK) == (hash & !CHUNK_MASK)
}

pub fn chunk_of(entry: u32, run: u64) -> u64 {
    run * RUN_CHUNKS + u64::from(entry & CHUNK_MASK)
}

/// The number of the shard that a hash, or a run's entry, belongs to. Shards count on through the segments, as runs do.
pub fn shard_of(hash: u32, segment: u64) -> u64 {
    top_of(hash, segment)
}

/// The run that a shard's entry came from.
pub fn run_of(entry: u32, segment: u64) -> u64 {
    top_of(entry, segment)
}

/// Turns a run's entry into a shard's when it is given the run, and back when it is given the shard.
pub fn with_top(entry: u32, run_or_shard: u64) -> u32 {
    let top = (run_or_shard % SEGMENT_RUNS) as u32;
    (top << TOP_SHIFT) | (entry & BELOW_TOP_MASK)
}

fn top_of(bits: u32, segment: u64) -> u64 {
    segment * SEGMENT_RUNS + u64::from(bits >> TOP_SHIFT)
}
