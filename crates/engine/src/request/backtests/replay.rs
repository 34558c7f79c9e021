//! Feeds each tenant's history to its run. It reads in short stretches, so that no write and no flush waits for long.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use grantbook_domain::backtest::{Environment, Hindsight, Proposal, Report, TenantRun, ids_with_history};
use grantbook_domain::rows::Rows;
use grantbook_domain::{Until, replay};
use grantbook_projection::View;
use grantbook_schema::v1::{Code, Key, Problem, StartBacktestRequest};
use grantbook_schema::{RowOwner, Stream, Time};

use super::job::Job;
use crate::request::{Rules, Source};
use crate::secrets::Secrets;
use crate::stream::{Streams, rebuilding};

const EVENTS_AT_ONCE: usize = 512;
/// A low priority alone would let the thread finish its time slice while a live request waits for the core.
const DECISIONS_BETWEEN_YIELDS: usize = 32;

pub(super) struct Replay {
    pub streams: Arc<Streams>,
    pub rules: Arc<Rules>,
    pub secrets: Arc<Secrets>,
    pub caller: Arc<Key>,
    /// Without one, all.
    pub tenant: Option<String>,
}

/// A tenant, and how many events it had when the backtest began.
struct Listed {
    id: String,
    events: u64,
}

impl Replay {
    pub fn prepare(&self, request: &StartBacktestRequest, now: Time) -> Result<Proposal, Problem> {
        if let Some(tenant) = &self.tenant
            && self.listed(tenant.clone()).events == 0
        {
            return Err(Code::NotFound.because(format!("there is no tenant {tenant:?}; ids are case-sensitive")));
        }
        let source = self.source(Stream::DEFINITIONS);
        let history = |after: u64| read(source, RowOwner::STREAM, |rows| rows.history(after, EVENTS_AT_ONCE));
        self.trusting(Stream::DEFINITIONS, || Proposal::new(self.environment(), &source, &history, request, now))?
    }

    /// It stops early if the job is cancelled.
    pub fn run(&self, proposal: &Proposal, job: &Job) -> Result<(), Problem> {
        let tenants = self.tenants()?;
        job.events_total.store(tenants.iter().map(|tenant| tenant.events).sum(), Ordering::Relaxed);
        let mut events_done = 0;
        for tenant in &tenants {
            let stream = self.streams.partition_of(RowOwner::from_key(&tenant.id));
            let show_progress = |sequence: u64| {
                job.events_done.store(events_done + sequence.min(tenant.events), Ordering::Relaxed);
                job.is_running()
            };
            let report = self.trusting(stream, || self.run_tenant(proposal, stream, tenant, show_progress))?;
            if !job.is_running() {
                break;
            }
            job.add(&tenant.id, &report);
            events_done += tenant.events;
            job.events_done.store(events_done, Ordering::Relaxed);
        }
        Ok(())
    }

    /// By id, so that a page of results stays as it is while more come.
    fn tenants(&self) -> Result<Vec<Listed>, Problem> {
        if let Some(tenant) = &self.tenant {
            return Ok(vec![self.listed(tenant.clone())]);
        }
        let mut tenants = Vec::new();
        for stream in self.streams.partitions() {
            self.trusting(stream, || {
                for id in ids_with_history(&self.source(stream)) {
                    tenants.push(self.listed(id));
                }
            })?;
        }
        tenants.sort_unstable_by(|left, right| left.id.cmp(&right.id));
        Ok(tenants)
    }

    fn listed(&self, id: String) -> Listed {
        let owner = RowOwner::from_key(&id);
        let events = read(self.source(self.streams.partition_of(owner)), owner, |rows| rows.sequence());
        Listed { id, events }
    }

    /// `show_progress` is told each sequence that is reached, and returns whether to go on.
    fn run_tenant(
        &self,
        proposal: &Proposal,
        stream: Stream,
        tenant: &Listed,
        show_progress: impl Fn(u64) -> bool,
    ) -> Report {
        let source = self.source(stream);
        let owner = RowOwner::from_key(&tenant.id);
        let mut hindsight = Hindsight::default();
        while !read(source, owner, |rows| hindsight.read(rows)) {
            std::thread::yield_now();
        }
        let history = |after: u64, limit: usize| read(source, owner, |rows| rows.history(after, limit));
        let before_start = Until::Time(proposal.start().plus_seconds(-1));
        let snapshot = source.detached(owner, |detached| {
            detached.with_reader(|reader, _| reader.snapshot(owner, before_start, &history))
        });
        let real_rows = |sequence: u64, look: &mut dyn FnMut(&dyn Rows)| read_after(source, owner, sequence, look);

        let mut run = TenantRun::new(self.environment(), proposal, &tenant.id, &snapshot, &real_rows, hindsight);
        let mut sequence = snapshot.sequence();
        while sequence < tenant.events && show_progress(sequence) {
            let decisions = read(source, owner, |rows| rows.decisions_after(sequence, EVENTS_AT_ONCE));
            if decisions.is_empty() {
                break;
            }
            for (index, decision) in decisions.iter().enumerate() {
                if decision.sequence > tenant.events || !run.replay(decision) {
                    return run.into_report();
                }
                sequence = decision.sequence;
                if index.is_multiple_of(DECISIONS_BETWEEN_YIELDS) {
                    std::thread::yield_now();
                }
            }
        }
        run.into_report()
    }

    /// Refuses to stand by work if a stream's read models failed, or were loaded again, meanwhile.
    fn trusting<T>(&self, stream: Stream, work: impl FnOnce() -> T) -> Result<T, Problem> {
        let source = self.source(stream);
        let generation = source.generation();
        let found = work();
        source.with_reader(|reader, _| self.streams.check_trusted(stream, reader))?;
        if source.generation() != generation {
            return Err(rebuilding());
        }
        Ok(found)
    }

    fn environment(&self) -> Environment<'_> {
        Environment { settings: self.rules.settings(), vault: &*self.secrets, caller: &self.caller }
    }

    fn source(&self, stream: Stream) -> Source<'_> {
        Source::Shared(&self.streams.handle(stream).projection)
    }
}

/// Shows an owner's present rows with no lock held, so that a thread which is seldom run makes no writer wait.
fn read<T>(source: Source<'_>, owner: RowOwner<'_>, look: impl FnOnce(&View<'_>) -> T) -> T {
    source.detached(owner, |detached| detached.with_rows(owner, look))
}

/// The same for its rows after some event. Unless that is its last, they are replayed from a snapshot.
fn read_after(source: Source<'_>, owner: RowOwner<'_>, sequence: u64, look: &mut dyn FnMut(&dyn Rows)) {
    source.detached(owner, |detached| {
        if detached.with_rows(owner, |rows| rows.sequence()) == sequence {
            detached.with_rows(owner, |rows| look(rows));
            return;
        }
        let until = Until::Sequence(sequence);
        detached.with_snapshot(owner, until, |snapshot| {
            let (rows, _) = replay(snapshot, owner, until);
            look(&rows);
        });
    });
}
