//! Gives a rule its facts, for reads and commands alike, and distrusts the result if the read models failed meanwhile.

use std::panic::{AssertUnwindSafe, catch_unwind};

use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, Facts, Neighbours};
use grantbook_projection::{Layer, Reader};
use grantbook_schema::v1::{Code, Problem};
use grantbook_schema::{Stream, Time};

use crate::{Call, Engine};

impl Engine {
    pub(crate) fn with_definitions<T>(&self, read: impl FnOnce(&dyn Rows) -> T) -> Result<T, Problem> {
        let reader = self.handle(Stream::DEFINITIONS).projection.read();
        let found = read(&reader.view([], ""));
        self.check_trusted(Stream::DEFINITIONS, &reader).map(|()| found)
    }

    /// Runs a rule against a stream's accepted state and the layers above it.
    pub(crate) fn decide<'a>(
        &self,
        stream: Stream,
        reader: &'a Reader<'_>,
        above: impl IntoIterator<Item = &'a Layer>,
        call: &'a Call,
        now: Time,
    ) -> Result<Decided, Problem> {
        let decide = |facts: &Facts<'_>| grantbook_domain::decide(facts, &call.request);
        let decided = self.with_facts(
            stream,
            &reader.view(above, call.tenant()),
            &|tenant, read| read(&reader.view([], tenant)),
            call,
            now,
            decide,
        );
        self.check_trusted(stream, reader).and(decided)
    }

    /// Refuses a tenant that is outside the node which the caller's key is bound to, as things stand now.
    pub(crate) fn admit<'a>(
        &self,
        stream: Stream,
        reader: &'a Reader<'_>,
        above: impl IntoIterator<Item = &'a Layer>,
        call: &'a Call,
    ) -> Result<(), Problem> {
        if call.caller.node.is_none() {
            return Ok(());
        }
        let admit = |facts: &Facts<'_>| grantbook_domain::admit(facts, &call.request);
        let admitted = self.with_facts(stream, &reader.view(above, call.tenant()), &|_, _| (), call, Time::MIN, admit);
        self.check_trusted(stream, reader).and(admitted)
    }

    fn with_facts<T>(
        &self,
        stream: Stream,
        state: &dyn Rows,
        neighbours: Neighbours<'_>,
        call: &Call,
        now: Time,
        rule: impl Fn(&Facts<'_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let apply = |definitions: &dyn Rows| {
            guarded(|| rule(&Facts { definitions, neighbours, ..self.facts(stream, state, call, now) }))
        };
        if stream == Stream::DEFINITIONS { apply(state) } else { self.with_definitions(apply)? }
    }

    /// The facts of a call, with the same rows for its state and its definitions, and no neighbours.
    pub(crate) fn facts<'a>(&'a self, stream: Stream, state: &'a dyn Rows, call: &'a Call, now: Time) -> Facts<'a> {
        Facts {
            state,
            definitions: state,
            tenant: call.tenant(),
            partition: stream.as_partition().unwrap_or(0),
            now,
            caller: &call.caller,
            context: call.context(),
            settings: &self.settings,
            vault: self,
            neighbours: &|_, _| (),
        }
    }

    /// Refuses to stand by what was just read, if the read models failed or were replaced meanwhile.
    pub(crate) fn check_trusted(&self, stream: Stream, reader: &Reader<'_>) -> Result<(), Problem> {
        let status = self.handle(stream).status.borrow();
        if reader.store().fault().is_none() && status.is_serving() && status.stores {
            Ok(())
        } else {
            Err(rebuilding())
        }
    }
}

/// Deciding changes nothing, so a defect in one rule need stop no other command.
pub(crate) fn guarded<T>(rule: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    catch_unwind(AssertUnwindSafe(rule)).unwrap_or_else(|_| Err(internal()))
}

pub(crate) fn rebuilding() -> Problem {
    Code::Unavailable.because("this node is rebuilding its read models from the log; retry shortly")
}

pub(crate) fn internal() -> Problem {
    Code::Internal.because("a rule failed unexpectedly, and nothing was changed; the server's log has the cause")
}
