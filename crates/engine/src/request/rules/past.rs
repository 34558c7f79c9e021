//! Answers a read of the past, from rows that are replayed up to its instant.

use std::cell::RefCell;

use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, Until};
use grantbook_schema::v1::Problem;
use grantbook_schema::{RowOwner, Stream, Target, Time};

use super::{Inputs, Rules};
use crate::request::{Call, Source};

impl Rules {
    pub(super) fn read_past(
        &self,
        stream: Stream,
        source: Source<'_>,
        call: &Call,
        instant: Time,
    ) -> Result<Decided, Problem> {
        if call.request.operation().target == Target::Tenant {
            // A history reads snapshots while it has the rows, so no lock may be held meanwhile.
            return source.detached(call.owner(), |detached| self.answer_at(stream, detached, call, instant));
        }
        self.answer_at(stream, source, call, instant)
    }

    fn answer_at(&self, stream: Stream, source: Source<'_>, call: &Call, instant: Time) -> Result<Decided, Problem> {
        let owner = call.owner();
        let until = Until::Time(instant);
        let snapshots = |sequence: u64, read: &mut dyn FnMut(&dyn Rows)| {
            source.with_snapshot(owner, Until::Sequence(sequence), |snapshot| read(snapshot));
        };
        let neighbour_fault = RefCell::new(None);
        let neighbours = |tenant: &str, read: &mut dyn FnMut(&dyn Rows)| {
            let shown = source.with_past_rows(RowOwner::from_key(tenant), until, |rows| {
                read(rows);
                Ok(())
            });
            if let Err(problem) = shown {
                *neighbour_fault.borrow_mut() = Some(problem);
            }
        };
        let answer = |rows: &dyn Rows, definitions: &dyn Rows| {
            let inputs =
                Inputs { rows, definitions, neighbours: &neighbours, now: instant, snapshots: Some(&snapshots) };
            self.answer(stream, call, inputs)
        };

        let definitions = self.shared_source(Stream::DEFINITIONS);
        let are_definitions_unchanged = self.streams.handle(Stream::DEFINITIONS).status().time <= instant;
        let decided = match call.request.operation().target {
            Target::Definitions => source.with_past_rows(RowOwner::STREAM, until, |rows| answer(rows, rows)),
            Target::Everywhere => definitions.with_past_rows(RowOwner::STREAM, until, |then| answer(&source, then)),
            Target::Tenant if instant == Time::MAX => source.with_rows(owner, |rows| answer(rows, &definitions)),
            Target::Tenant if are_definitions_unchanged => {
                source.with_past_rows(owner, until, |rows| answer(rows, &definitions))
            }
            Target::Tenant => source.with_past_rows(owner, until, |rows| {
                definitions.with_past_rows(RowOwner::STREAM, until, |then| answer(rows, then))
            }),
        };
        match neighbour_fault.take() {
            Some(problem) => Err(problem),
            None => decided,
        }
    }
}
