//! Runs the domain's rules. Every read enters by [`Rules::read`], and every context is built in [`Rules::apply`].
//!
//! A result is distrusted if the read models failed or were replaced while it was worked out.

mod past;

use std::sync::Arc;

use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, DecisionContext, Neighbours, ResidentAccounts, Settings, Snapshots, ledger_format};
use grantbook_projection::Reader;
use grantbook_schema::v1::Problem;
use grantbook_schema::{Request, RowOwner, Stream, Target, Time};

use super::call::Call;
use super::panics::catch_panic;
use super::source::Source;
use crate::secrets::Secrets;
use crate::stream::{Streams, rebuilding};

pub(crate) struct Rules {
    settings: Settings,
    streams: Arc<Streams>,
    secrets: Arc<Secrets>,
}

/// Which state a read is answered from.
#[derive(Clone, Copy)]
enum ReadKind {
    /// One owner's rows as they are, under one lock. The rules may be asked about a later instant.
    Present(Time),
    /// The rows of all a partition's tenants, each under a lock of its own.
    AcrossTenants(Time),
    /// Rows that are replayed up to this instant, with the definitions as they were then.
    Past(Time),
}

impl ReadKind {
    fn of(request: &Request, now: Time) -> Self {
        let operation = request.operation();
        match request.at() {
            Some(instant) if instant < now => Self::Past(instant),
            at if operation.target == Target::Everywhere => Self::AcrossTenants(at.unwrap_or(now)),
            at if operation.replays => Self::Past(at.unwrap_or(Time::MAX)),
            at => Self::Present(at.unwrap_or(now)),
        }
    }
}

/// The part of a context that differs between the kinds of read.
struct Inputs<'a> {
    rows: &'a dyn Rows,
    definitions: &'a dyn Rows,
    neighbours: Neighbours<'a>,
    now: Time,
    /// Only a read of the past has these.
    snapshots: Option<Snapshots<'a>>,
}

impl Rules {
    pub fn new(settings: Settings, streams: Arc<Streams>, secrets: Arc<Secrets>) -> Self {
        Self { settings, streams, secrets }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether a call is known beforehand to take so long that it must leave the runtime's threads.
    pub fn is_slow(call: &Call, now: Time) -> bool {
        !matches!(ReadKind::of(&call.request, now), ReadKind::Present(_))
    }

    /// Answers a read or a dry run, of whatever instant, if the caller's key reaches its tenant now.
    pub fn read(&self, stream: Stream, source: Source<'_>, call: &Call, now: Time) -> Result<Decided, Problem> {
        self.admit(stream, source, call)?;
        match ReadKind::of(&call.request, now) {
            ReadKind::Present(instant) => self.decide(stream, source, call, instant, &mut ResidentAccounts::default()),
            ReadKind::AcrossTenants(instant) => {
                self.under_many_locks(stream, source, || self.read_across_tenants(stream, source, call, instant))
            }
            ReadKind::Past(instant) => {
                self.under_many_locks(stream, source, || self.read_past(stream, source, call, instant))
            }
        }
    }

    /// Refuses to stand by a read if its stream or the definitions failed, or were loaded again, between its locks.
    fn under_many_locks(
        &self,
        stream: Stream,
        source: Source<'_>,
        read: impl FnOnce() -> Result<Decided, Problem>,
    ) -> Result<Decided, Problem> {
        let definitions = self.shared_source(Stream::DEFINITIONS);
        let generations_before = [source.generation(), definitions.generation()];
        let decided = read();
        self.check_trusted(stream, source)?;
        self.check_trusted(Stream::DEFINITIONS, definitions)?;
        if [source.generation(), definitions.generation()] != generations_before {
            return Err(rebuilding());
        }
        decided
    }

    /// The same from this node's copy of a stream, which shows only accepted records.
    pub fn read_accepted(&self, stream: Stream, call: &Call, now: Time) -> Result<Decided, Problem> {
        self.read(stream, self.shared_source(stream), call, now)
    }

    /// The same for a read that may take long. It holds no lock for more than a moment.
    pub fn read_detached(&self, stream: Stream, call: &Call, now: Time) -> Result<Decided, Problem> {
        let source = self.shared_source(stream);
        if call.request.operation().target == Target::Everywhere {
            return self.read(stream, source, call, now);
        }
        source.detached(call.owner(), |detached| self.read(stream, detached, call, now))
    }

    /// Refuses a tenant that is outside the node which the caller's key is bound to, as things stand now.
    pub fn admit(&self, stream: Stream, source: Source<'_>, call: &Call) -> Result<(), Problem> {
        let may_read_removed_tenant = call.caller.tenant.is_some() && call.request.at().is_some();
        if call.caller.node.is_none() && !may_read_removed_tenant {
            return Ok(());
        }
        self.apply_to_present(stream, source, call, Time::MIN, |context| {
            grantbook_domain::admit(context, &call.request)
        })
    }

    /// Decides a call that has been admitted, against the present rows of its owner.
    pub fn decide(
        &self,
        stream: Stream,
        source: Source<'_>,
        call: &Call,
        now: Time,
        accounts: &mut ResidentAccounts,
    ) -> Result<Decided, Problem> {
        self.apply_to_present(stream, source, call, now, |context| {
            grantbook_domain::decide(context, accounts, &call.request)
        })
    }

    /// The ledger's format, by the definitions that this node has read.
    pub fn ledger_format(&self) -> Result<u32, Problem> {
        self.streams.with_definitions(|definitions| ledger_format(definitions, &self.settings))
    }

    /// The same for a writer, which holds the lock of its stream. Faulty rows can only give a format that is too old.
    pub fn format_seen_by(&self, stream: Stream, source: Source<'_>) -> u32 {
        let definitions = if stream == Stream::DEFINITIONS { source } else { self.shared_source(Stream::DEFINITIONS) };
        ledger_format(&definitions, &self.settings)
    }

    fn apply_to_present<T>(
        &self,
        stream: Stream,
        source: Source<'_>,
        call: &Call,
        now: Time,
        rule: impl FnOnce(&DecisionContext<'_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        source.with_reader(|reader, layers| {
            let rows = reader.view(layers.iter().rev(), call.owner());
            let neighbours =
                |tenant: &str, read: &mut dyn FnMut(&dyn Rows)| read(&reader.view([], RowOwner::from_key(tenant)));
            let inputs = Inputs { rows: &rows, definitions: &rows, neighbours: &neighbours, now, snapshots: None };
            let result = if stream == Stream::DEFINITIONS {
                self.apply(stream, call, inputs, rule)
            } else {
                self.with_definitions_beside(reader, |definitions| {
                    self.apply(stream, call, Inputs { definitions, ..inputs }, rule)
                })?
            };
            self.streams.check_trusted(stream, reader)?;
            result
        })
    }

    /// A detached reader of a partition may take long, so it must not hold the lock of the definitions either.
    fn with_definitions_beside<T>(&self, reader: &Reader<'_>, read: impl FnOnce(&dyn Rows) -> T) -> Result<T, Problem> {
        if !reader.is_detached() {
            return self.streams.with_definitions(read);
        }
        self.shared_source(Stream::DEFINITIONS).detached(RowOwner::STREAM, |definitions| {
            let found = definitions.with_rows(RowOwner::STREAM, |rows| read(rows));
            self.check_trusted(Stream::DEFINITIONS, definitions)?;
            Ok(found)
        })
    }

    fn read_across_tenants(
        &self,
        stream: Stream,
        source: Source<'_>,
        call: &Call,
        now: Time,
    ) -> Result<Decided, Problem> {
        let definitions = self.shared_source(Stream::DEFINITIONS);
        let neighbours = |tenant: &str, read: &mut dyn FnMut(&dyn Rows)| {
            let owner = RowOwner::from_key(tenant);
            source.detached(owner, |detached| detached.with_rows(owner, |rows| read(rows)));
        };
        let inputs = Inputs { rows: &source, definitions: &definitions, neighbours: &neighbours, now, snapshots: None };
        self.answer(stream, call, inputs)
    }

    fn answer(&self, stream: Stream, call: &Call, inputs: Inputs<'_>) -> Result<Decided, Problem> {
        self.apply(stream, call, inputs, |context| {
            grantbook_domain::decide(context, &mut ResidentAccounts::default(), &call.request)
        })
    }

    fn apply<T>(
        &self,
        stream: Stream,
        call: &Call,
        inputs: Inputs<'_>,
        rule: impl FnOnce(&DecisionContext<'_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let present_definitions = self.shared_source(Stream::DEFINITIONS);
        let is_past = inputs.snapshots.is_some();
        let context = DecisionContext {
            rows: inputs.rows,
            definitions: inputs.definitions,
            present_definitions: if is_past { Some(&present_definitions) } else { None },
            owner: call.owner(),
            partition: stream.as_partition().unwrap_or(0),
            now: inputs.now,
            caller: &call.caller,
            request_context: call.context(),
            settings: &self.settings,
            vault: &*self.secrets,
            neighbours: inputs.neighbours,
            snapshots: inputs.snapshots,
        };
        catch_panic(|| rule(&context))?
    }

    fn shared_source(&self, stream: Stream) -> Source<'_> {
        Source::Shared(&self.streams.handle(stream).projection)
    }

    fn check_trusted(&self, stream: Stream, source: Source<'_>) -> Result<(), Problem> {
        source.with_reader(|reader, _| self.streams.check_trusted(stream, reader))
    }
}
