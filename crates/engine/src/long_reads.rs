//! Reads that can take long, and so hold no lock for long: of all a partition's tenants, and of the past.
//!
//! The past is a snapshot, the events after it, and the definitions as they were then.

use std::cell::RefCell;

use grantbook_domain::rows::{Decode, Key, Rows, Stored, Visit};
use grantbook_domain::{Decided, Facts, Until, replay};
use grantbook_projection::{Layer, Projection, Reader, View};
use grantbook_schema::v1::{Problem, RecordedEvent};
use grantbook_schema::{Request, Stream, Target, Time};

use crate::facts::{guarded, rebuilding};
use crate::{Call, Engine};

const SCAN_ROWS_AT_ONCE: usize = 256;

/// How a stream's present state is reached.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    /// Locked only a page at a time, so that a replay holds up no write.
    Shared(&'a Projection),
    /// By a writer, with its own layers.
    Held(&'a Reader<'a>, &'a [Layer]),
}

impl Source<'_> {
    fn read<T>(self, read: impl FnOnce(&Reader<'_>, &[Layer]) -> T) -> T {
        match self {
            Self::Shared(projection) => read(&projection.read(), &[]),
            Self::Held(reader, layers) => read(reader, layers),
        }
    }

    fn view<T>(self, tenant: &str, read: impl FnOnce(&View<'_>) -> T) -> T {
        self.read(|reader, layers| read(&reader.view(layers.iter().rev(), tenant)))
    }

    /// Shows a tenant's rows as they were.
    fn past<T>(
        self,
        tenant: &str,
        until: Until,
        read: impl FnOnce(&dyn Rows) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let history = |after, limit| self.view(tenant, |view| view.history(after, limit));
        let (snapshot, before) = self.read(|reader, _| (reader.snapshot(tenant, until, &history), reader.generation()));
        let found = read(&replay(&snapshot, tenant, until).0);
        if self.read(|reader, _| reader.generation() == before && reader.store().fault().is_none()) {
            found
        } else {
            Err(rebuilding())
        }
    }
}

/// The definitions, or the rows that a partition's tenants share, as they are at each moment of reading.
impl Rows for Source<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        self.view("", |view| view.get(key, decode))
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        let mut from = Key::from_slice(from);
        loop {
            let mut rows: Vec<(Key, Stored)> = Vec::new();
            self.view("", |view| {
                view.scan(prefix, &from, decode, &mut |key, row| {
                    rows.push((Key::from_slice(key), row));
                    rows.len() <= SCAN_ROWS_AT_ONCE
                });
            });
            let next = (rows.len() > SCAN_ROWS_AT_ONCE).then(|| rows.pop()).flatten();
            let wants_more = rows.into_iter().all(|(key, row)| visit(&key, row));
            let Some((key, _)) = next.filter(|_| wants_more) else { return };
            from = key;
        }
    }

    fn sequence(&self) -> u64 {
        0
    }

    fn history(&self, _after: u64, _limit: usize) -> Vec<RecordedEvent> {
        Vec::new()
    }
}

impl Engine {
    /// Whether a read belongs in [`Engine::decide_slowly`].
    pub(crate) fn is_slow(call: &Call, now: Time) -> bool {
        call.request.at().is_some_and(|instant| instant < now)
            || call.request.operation().target == Target::Everywhere
            || matches!(call.request, Request::GetHistory(_))
    }

    pub(crate) fn decide_slowly(&self, stream: Stream, call: &Call, now: Time) -> Result<Decided, Problem> {
        let [source, definitions] =
            [stream, Stream::DEFINITIONS].map(|stream| Source::Shared(&self.handle(stream).projection));
        let (at, generation) =
            (call.request.at(), || [source, definitions].map(|source| source.read(|reader, _| reader.generation())));
        if at.is_some_and(|instant| instant < now) || call.request.operation().target != Target::Everywhere {
            return self.decide_past(stream, source, call, at.unwrap_or(Time::MAX));
        }
        let (before, neighbours) =
            (generation(), |tenant: &str, read: &mut dyn FnMut(&dyn Rows)| source.view(tenant, |view| read(view)));
        let facts = Facts {
            definitions: &definitions,
            neighbours: &neighbours,
            ..self.facts(stream, &source, call, at.unwrap_or(now))
        };
        let decided = guarded(|| grantbook_domain::decide(&facts, &call.request));
        source.read(|reader, _| self.check_trusted(stream, reader)).and(if generation() == before {
            decided
        } else {
            Err(rebuilding())
        })
    }

    pub(crate) fn decide_past(
        &self,
        stream: Stream,
        source: Source<'_>,
        call: &Call,
        instant: Time,
    ) -> Result<Decided, Problem> {
        let (tenant, mut until, fault) = (call.tenant(), Until::Time(instant), RefCell::new(None));
        if let Request::GetHistory(request) = &call.request {
            let last = match request.at {
                Some(_) => source.past(tenant, until, |rows| Ok(rows.sequence()))?,
                None => source.view(tenant, |view| view.sequence()),
            };
            until = Until::Sequence(grantbook_domain::start_of_history(request, last)?);
        }
        let neighbours = |tenant: &str, read: &mut dyn FnMut(&dyn Rows)| {
            let shown = source.past(tenant, until, |rows| {
                read(rows);
                Ok(())
            });
            shown.unwrap_or_else(|problem| *fault.borrow_mut() = Some(problem));
        };
        let decide = |state: &dyn Rows, definitions: &dyn Rows| {
            let facts = Facts { definitions, neighbours: &neighbours, ..self.facts(stream, state, call, instant) };
            guarded(|| grantbook_domain::decide(&facts, &call.request))
        };
        let definitions = Source::Shared(&self.handle(Stream::DEFINITIONS).projection);
        let are_unchanged = self.handle(Stream::DEFINITIONS).status.borrow().time <= instant;
        let decided = match call.request.operation().target {
            Target::Definitions => source.past("", until, |rows| decide(rows, rows)),
            Target::Everywhere => definitions.past("", until, |then| decide(&source, then)),
            Target::Tenant if are_unchanged => {
                // Reading the past locks the partition, so the definitions must not be held meanwhile.
                let decided = source.past(tenant, until, |state| decide(state, &definitions));
                self.with_definitions(|_| decided)?
            }
            Target::Tenant => source
                .past(tenant, until, |state| definitions.past("", Until::Time(instant), |then| decide(state, then))),
        };
        source.read(|reader, _| self.check_trusted(stream, reader)).and(fault.take().map_or(decided, Err))
    }
}
