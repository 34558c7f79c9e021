//! Adds events to the index. Each changes one small row at most, unless it is the first of a run.

use std::sync::Arc;

use grantbook_schema::stored::{IndexPage, OpenRun, RunTimes};
use grantbook_schema::v1::event::Kind;
use grantbook_schema::{OwnerKind, Time};
use smallvec::SmallVec;

use super::layout::{self, CHUNK_EVENTS, FIRST_INDEXED_CHUNK, RUN_CHUNKS, SEGMENT_RUNS};
use super::terms::{Term, license_of, terms_of};
use crate::base::rows::tables::{INDEX_OPEN_RUN, INDEX_RUNS, INDEX_SHARDS, INDEX_TIMES};
use crate::base::rows::{Rows, RowsMut};
use crate::base::{Stamp, calendar};
use crate::model::licenses::StoredLicense;

type Entries = SmallVec<[u32; 8]>;

pub fn add(rows: &mut dyn RowsMut, stamp: Stamp<'_>, event: &Kind) {
    let chunk = stamp.sequence / CHUNK_EVENTS;
    if chunk < FIRST_INDEXED_CHUNK || !matches!(stamp.owner.kind(), OwnerKind::Tenant(_)) {
        return;
    }
    let run = open_run(rows, chunk / RUN_CHUNKS, stamp.time);
    let new_entries = missing_entries(rows, &run, chunk, event);
    let occurred_at = match event {
        Kind::Consumed(consumed) => Some(consumed.occurred_at.unwrap_or(stamp.time)),
        _ => None,
    };
    let earliest = calendar::earliest(run.earliest, occurred_at);
    let ahead = occurred_at.filter(|instant| *instant > stamp.time);
    let latest_ahead = run.latest_ahead.max(ahead);
    if new_entries.is_empty() && earliest == run.earliest && latest_ahead == run.latest_ahead {
        return;
    }
    // Otherwise the row would be copied for this reference.
    drop(run);
    INDEX_OPEN_RUN.update(rows, (), |run| {
        run.entries.extend_from_slice(&new_entries);
        run.earliest = earliest;
        run.latest_ahead = latest_ahead;
    });
}

/// Those of an event's entries that its chunk does not have yet.
fn missing_entries(rows: &dyn Rows, run: &OpenRun, chunk: u64, event: &Kind) -> Entries {
    let license = license_of(event).and_then(|id| StoredLicense::find(rows, id));
    let mut terms = terms_of(event);
    if let Some(license) = &license {
        terms.push(Term::Feature(license.feature()));
    }
    let first_of_chunk = run.entries.partition_point(|entry| layout::chunk_of(*entry, run.number) < chunk);
    let known = &run.entries[first_of_chunk..];
    let mut missing = Entries::new();
    for term in terms {
        let entry = layout::entry_of(term.stable_hash(), chunk);
        if !known.contains(&entry) && !missing.contains(&entry) {
            missing.push(entry);
        }
    }
    missing
}

/// The run with this number. If another is open, that is closed first. A repair can have lost the runs between them.
fn open_run(rows: &mut dyn RowsMut, number: u64, now: Time) -> Arc<OpenRun> {
    if let Some(run) = INDEX_OPEN_RUN.get(rows, ()) {
        if run.number == number {
            return run;
        }
        close_run(rows, &run, now);
        let segment = run.number / SEGMENT_RUNS;
        if segment < number / SEGMENT_RUNS {
            close_segment(rows, segment);
        }
    }
    let run = OpenRun { number, ..OpenRun::default() };
    INDEX_OPEN_RUN.put(rows, (), run.clone());
    Arc::new(run)
}

fn close_run(rows: &mut dyn RowsMut, run: &OpenRun, now: Time) {
    INDEX_RUNS.put(rows, run.number, IndexPage { number: run.number, entries: run.entries.clone() });
    if run.earliest.is_none() {
        return;
    }
    let segment = run.number / SEGMENT_RUNS;
    let latest = run.latest_ahead.max(Some(now));
    INDEX_TIMES.update(rows, segment, |times| {
        times.segment = segment;
        times.runs.push(RunTimes { run: run.number, earliest: run.earliest, latest });
    });
}

/// Deals the entries of a segment's runs out to its shards, so that a term is then looked up in one row.
fn close_segment(rows: &mut dyn RowsMut, segment: u64) {
    let mut shards = vec![Vec::new(); SEGMENT_RUNS as usize];
    for number in layout::runs_of(segment) {
        let Some(run) = INDEX_RUNS.get(rows, number) else { continue };
        for &entry in &run.entries {
            let place = layout::shard_of(entry, segment) % SEGMENT_RUNS;
            shards[place as usize].push(layout::with_top(entry, number));
        }
        INDEX_RUNS.remove(rows, number);
    }
    for (number, entries) in (segment * SEGMENT_RUNS..).zip(shards) {
        if !entries.is_empty() {
            INDEX_SHARDS.put(rows, number, IndexPage { number, entries });
        }
    }
}

/// Puts the index back once `clear` has removed all rows.
pub fn keep_through(rows: &mut dyn RowsMut, clear: fn(&mut dyn RowsMut)) {
    let open_run = INDEX_OPEN_RUN.get(rows, ());
    let runs = INDEX_RUNS.all(rows, ());
    let shards = INDEX_SHARDS.all(rows, ());
    let segments = INDEX_TIMES.all(rows, ());
    clear(rows);
    if let Some(run) = open_run {
        INDEX_OPEN_RUN.put(rows, (), Arc::unwrap_or_clone(run));
    }
    for run in runs {
        let number = run.number;
        INDEX_RUNS.put(rows, number, Arc::unwrap_or_clone(run));
    }
    for shard in shards {
        let number = shard.number;
        INDEX_SHARDS.put(rows, number, Arc::unwrap_or_clone(shard));
    }
    for times in segments {
        let segment = times.segment;
        INDEX_TIMES.put(rows, segment, Arc::unwrap_or_clone(times));
    }
}
