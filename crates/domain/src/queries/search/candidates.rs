//! Reads those chunks of a history that the index does not rule out.

use grantbook_schema::v1::RecordedEvent;
use grantbook_schema::v1::event::Kind;

use super::time_range::TimeRange;
use crate::base::rows::Rows;
use crate::model::event_index::layout::{CHUNK_EVENTS, FIRST_INDEXED_CHUNK, RUN_CHUNKS, SEGMENT_CHUNKS};
use crate::model::event_index::lookup;
use crate::model::event_index::terms::Term;

/// What one search may read. Events that the index rules out do not count.
pub const EVENTS_SEARCHED_MAX: u64 = 100_000;
const CHUNKS_SEARCHED_MAX: usize = (EVENTS_SEARCHED_MAX / CHUNK_EVENTS) as usize;

/// The events that may be wanted, among others. Whoever visits them must test each.
pub struct Candidates<'a> {
    pub rows: &'a dyn Rows,
    /// A wanted event has a term of each of these lists.
    pub terms: &'a [Vec<Term<'a>>],
    /// If this is given, a wanted event is a consumption that occurred in it.
    pub occurred: Option<TimeRange>,
    /// No event up to this sequence is visited.
    pub after: u64,
    /// Nor is one beyond this. In a read of the past, the history goes on beyond the rows.
    pub last: u64,
}

impl Candidates<'_> {
    /// Visits them oldest first, until `visit` returns false. If it gives up before, it returns the sequence reached.
    pub fn visit(&self, mut visit: impl FnMut(RecordedEvent) -> bool) -> Option<u64> {
        for (count, chunk) in self.chunks().enumerate() {
            if count == CHUNKS_SEARCHED_MAX {
                return Some(sequence_before(chunk));
            }
            for event in self.read(chunk) {
                if !visit(event) {
                    return None;
                }
            }
        }
        None
    }

    /// Visits them newest first, until `visit` returns false. Returns whether it gave up before.
    pub fn visit_backwards(&self, mut visit: impl FnMut(RecordedEvent) -> bool) -> bool {
        for (count, chunk) in self.chunks().rev().enumerate() {
            if count == CHUNKS_SEARCHED_MAX {
                return true;
            }
            for event in self.read(chunk).into_iter().rev() {
                if !visit(event) {
                    return false;
                }
            }
        }
        false
    }

    /// Reads the index only as far as it is asked to.
    fn chunks(&self) -> impl DoubleEndedIterator<Item = u64> {
        let first_chunk = self.after.saturating_add(1) / CHUNK_EVENTS;
        let last_chunk = self.last / CHUNK_EVENTS;
        let segments = first_chunk / SEGMENT_CHUNKS..=last_chunk / SEGMENT_CHUNKS;
        segments.flat_map(move |segment| {
            let first = first_chunk.max(segment * SEGMENT_CHUNKS);
            let last = last_chunk.min((segment + 1) * SEGMENT_CHUNKS - 1);
            self.narrow(segment, (first..=last).collect())
        })
    }

    /// Leaves out those of a segment's chunks that the index rules out.
    fn narrow(&self, segment: u64, mut chunks: Vec<u64>) -> Vec<u64> {
        if let Some(range) = self.occurred {
            let mut runs = lookup::times_of_consumptions(self.rows, segment);
            runs.retain(|times| range.overlaps(times.earliest(), times.latest()));
            chunks.retain(|chunk| {
                *chunk < FIRST_INDEXED_CHUNK || runs.iter().any(|times| times.run == *chunk / RUN_CHUNKS)
            });
        }
        for alternatives in self.terms {
            if chunks.is_empty() {
                break;
            }
            let indexed = lookup::chunks_with_any(self.rows, segment, alternatives);
            chunks.retain(|chunk| *chunk < FIRST_INDEXED_CHUNK || indexed.binary_search(chunk).is_ok());
        }
        chunks
    }

    fn read(&self, chunk: u64) -> Vec<RecordedEvent> {
        let after = self.after.max(sequence_before(chunk));
        let last = self.last.min(sequence_before(chunk + 1));
        if after >= last {
            return Vec::new();
        }
        let mut events = self.rows.history(after, (last - after) as usize);
        // Where a repair has left a gap, that has reached into later chunks.
        events.retain(|event| event.sequence <= last);
        events
    }
}

pub fn kind_of(recorded: &RecordedEvent) -> Option<&Kind> {
    recorded.data.as_ref()?.kind.as_ref()
}

fn sequence_before(chunk: u64) -> u64 {
    (chunk * CHUNK_EVENTS).saturating_sub(1)
}
