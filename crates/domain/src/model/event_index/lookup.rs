//! Reads the index, a segment at a time.

use grantbook_schema::Time;
use grantbook_schema::stored::RunTimes;

use super::layout::{self, SEGMENT_RUNS};
use super::terms::Term;
use crate::base::rows::Rows;
use crate::base::rows::tables::{INDEX_OPEN_RUN, INDEX_RUNS, INDEX_SHARDS, INDEX_TIMES};

/// The indexed chunks of a segment that may have an event with any of these terms, in order.
pub fn chunks_with_any(rows: &dyn Rows, segment: u64, terms: &[Term<'_>]) -> Vec<u64> {
    let mut chunks = Vec::new();
    let Some(open_run) = INDEX_OPEN_RUN.get(rows, ()) else { return chunks };
    let open_segment = open_run.number / SEGMENT_RUNS;
    let hashes: Vec<u32> = terms.iter().map(|term| term.stable_hash()).collect();
    if segment < open_segment {
        for &hash in &hashes {
            find_in_shard(rows, segment, hash, &mut chunks);
        }
    }
    if segment == open_segment {
        for number in layout::runs_of(segment).start..open_run.number {
            if let Some(run) = INDEX_RUNS.get(rows, number) {
                find_in_run(number, &run.entries, &hashes, &mut chunks);
            }
        }
        find_in_run(open_run.number, &open_run.entries, &hashes, &mut chunks);
    }
    chunks.sort_unstable();
    chunks.dedup();
    chunks
}

fn find_in_shard(rows: &dyn Rows, segment: u64, hash: u32, chunks: &mut Vec<u64>) {
    let Some(shard) = INDEX_SHARDS.get(rows, layout::shard_of(hash, segment)) else { return };
    for &entry in &shard.entries {
        if layout::has_hash(layout::with_top(entry, shard.number), hash) {
            chunks.push(layout::chunk_of(entry, layout::run_of(entry, segment)));
        }
    }
}

fn find_in_run(run: u64, entries: &[u32], hashes: &[u32], chunks: &mut Vec<u64>) {
    for &entry in entries {
        if hashes.iter().any(|hash| layout::has_hash(entry, *hash)) {
            chunks.push(layout::chunk_of(entry, run));
        }
    }
}

/// The indexed runs of a segment that have consumptions, each with bounds on when those occurred.
pub fn times_of_consumptions(rows: &dyn Rows, segment: u64) -> Vec<RunTimes> {
    let mut runs = Vec::new();
    if let Some(closed) = INDEX_TIMES.get(rows, segment) {
        runs.extend_from_slice(&closed.runs);
    }
    if let Some(open_run) = INDEX_OPEN_RUN.get(rows, ())
        && open_run.number / SEGMENT_RUNS == segment
        && open_run.earliest.is_some()
    {
        runs.push(RunTimes { run: open_run.number, earliest: open_run.earliest, latest: Some(Time::MAX) });
    }
    runs
}
