//! Gets each call to the stream it belongs to, on this node or on the owner's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::join_all;
use grantbook_schema::v1::{Code, Outcome, Problem};
use grantbook_schema::{Position, Stream, Target};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::secrets::{needs_sealing, random};
use crate::steps::has_steps;
use crate::stream::{Done, Job, Phase};
use crate::{Call, Engine, PeerFault, Reply};

/// How long a command may wait for an owner and for the log.
pub(crate) const COMMAND_WAIT: Duration = Duration::from_secs(10);
const LAST_TRY: Duration = Duration::from_millis(1200);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// How long the answer to a forwarded command waits for this node's own copy to show it.
const OWN_COPY_WAIT: Duration = Duration::from_secs(1);

/// What came of one try at the calls that were left.
pub(crate) struct Attempt {
    /// Of the first calls.
    pub outcomes: Vec<Outcome>,
    pub height: u64,
    /// What ends the rest. With none, they can be tried again.
    pub problem: Option<Problem>,
}

impl Attempt {
    fn failed(problem: Problem) -> Self {
        Self { outcomes: Vec::new(), height: 0, problem: Some(problem) }
    }
}

impl Engine {
    /// Runs one call. A read first waits for `min`.
    pub async fn execute(self: &Arc<Self>, call: Call, min: &Position) -> Reply {
        let operation = call.request.operation();
        let reply =
            if has_steps(&call) { Box::pin(self.run_steps(call, min)).await } else { self.run(call, min).await };
        self.metrics.count(operation, &reply.outcome);
        reply
    }

    /// Runs many calls about tenants. Those of one tenant run in the order given.
    pub async fn execute_all(self: &Arc<Self>, calls: Vec<Call>, min: &Position) -> (Vec<Outcome>, Position) {
        if !calls.iter().any(has_steps) {
            return self.run_all(calls, min).await;
        }
        // A call that has steps runs alone. Once one of a tenant's calls meets a fault, its later ones must not overtake it.
        let (mut outcomes, mut position) = (Vec::new(), self.position());
        let mut faulted: BTreeSet<&str> = BTreeSet::new();
        for stretch in calls.chunk_by(|one, next| !has_steps(one) && !has_steps(next)) {
            let runs: Vec<bool> = stretch.iter().map(|call| !faulted.contains(call.tenant())).collect();
            let running: Vec<Call> =
                stretch.iter().zip(&runs).filter(|(_, runs)| **runs).map(|(call, _)| call.clone()).collect();
            let (done, reached) = match &running[..] {
                [call] => self.execute(call.clone(), min).map(|reply| (vec![reply.outcome], reply.position)).await,
                _ => self.run_all(running, min).await,
            };
            position.merge(&reached);
            let mut done = done.into_iter();
            for (call, runs) in stretch.iter().zip(runs) {
                let held_back = || {
                    Outcome::of(
                        Code::Unavailable.because("an earlier item of this tenant met a fault; send both again"),
                    )
                };
                let outcome = runs.then(|| done.next()).flatten().unwrap_or_else(held_back);
                faulted.extend(outcome.problem().filter(|problem| problem.is_fault()).map(|_| call.tenant()));
                outcomes.push(outcome);
            }
        }
        (outcomes, position)
    }

    /// Runs one call as it is, in its own stream or in all.
    pub(crate) async fn run(self: &Arc<Self>, call: Call, min: &Position) -> Reply {
        let mut position = Position::default();
        let outcome = match self.stream_for(&call) {
            None => Box::pin(self.everywhere(call, min, &mut position)).await,
            Some(stream) => {
                let (mut outcomes, height) = self.deliver(stream, vec![call], min).await;
                position.advance(stream, height);
                outcomes.swap_remove(0)
            }
        };
        position.merge(&self.position());
        Reply { outcome, position }
    }

    pub(crate) async fn run_all(self: &Arc<Self>, calls: Vec<Call>, min: &Position) -> (Vec<Outcome>, Position) {
        // Calls and outcomes are large, so each is moved as seldom as can be.
        let places: Vec<_> =
            calls.iter().map(|call| (self.stream_of(call.tenant()), call.request.operation())).collect();
        let mut counts: BTreeMap<Stream, usize> = BTreeMap::new();
        places.iter().for_each(|(stream, _)| *counts.entry(*stream).or_default() += 1);
        let mut groups: BTreeMap<Stream, Vec<Call>> =
            counts.into_iter().map(|(stream, count)| (stream, Vec::with_capacity(count))).collect();
        calls.into_iter().zip(&places).for_each(|(call, (stream, _))| groups.entry(*stream).or_default().push(call));
        let deliveries =
            groups.into_iter().map(|(stream, group)| async move { (stream, self.deliver(stream, group, min).await) });
        let (mut position, mut delivered) = (Position::default(), BTreeMap::new());
        for (stream, (outcomes, height)) in join_all(deliveries).await {
            position.advance(stream, height);
            delivered.insert(stream, outcomes.into_iter());
        }
        let mut outcomes = Vec::with_capacity(places.len());
        outcomes.extend(places.iter().filter_map(|(stream, _)| delivered.get_mut(stream)?.next()));
        places.iter().zip(&outcomes).for_each(|((_, operation), outcome)| self.metrics.count(operation, outcome));
        position.merge(&self.position());
        (outcomes, position)
    }

    /// `None` for a search of all partitions. A key that is bound to a tenant searches only that tenant's.
    fn stream_for(&self, call: &Call) -> Option<Stream> {
        match call.request.operation().target {
            Target::Definitions => Some(Stream::DEFINITIONS),
            Target::Tenant => Some(self.stream_of(call.tenant())),
            Target::Everywhere => call.caller.tenant.as_ref().map(|tenant| self.stream_of(tenant)),
        }
    }

    async fn everywhere(self: &Arc<Self>, call: Call, min: &Position, position: &mut Position) -> Outcome {
        let partitions = self.ledger.partitions();
        let pages = join_all(partitions.clone().map(|stream| self.deliver(stream, vec![call.clone()], min))).await;
        partitions.zip(&pages).for_each(|(stream, (_, height))| position.advance(stream, *height));
        let answers: Result<Vec<_>, Problem> =
            pages.into_iter().flat_map(|(outcomes, _)| outcomes).map(Outcome::into_result).collect();
        let page = call.request.page().cloned().unwrap_or_default();
        answers.map_or_else(Outcome::of, |answers| Outcome::of(grantbook_domain::merge_pages(&page, answers)))
    }

    /// Gives one outcome for each call, trying until there is an owner or the time is up.
    async fn deliver(self: &Arc<Self>, stream: Stream, calls: Vec<Call>, min: &Position) -> (Vec<Outcome>, u64) {
        let (count, deadline) = (calls.len(), Instant::now() + COMMAND_WAIT);
        let (mut calls, mut outcomes, mut height) = (Arc::new(calls), Vec::new(), 0);
        let (mut may_have_happened, mut obstacle, mut unkeyed) = (false, None, Vec::new());
        let problem = loop {
            let attempt = match self.attempt_here(stream, &calls, outcomes.len(), min, deadline).await {
                Some(attempt) => Some(attempt),
                None => {
                    let forwarding =
                        self.attempt_there(stream, &mut calls, outcomes.len(), &mut unkeyed, min, deadline);
                    // Boxed, so that the common path does not carry this future's size.
                    Box::pin(forwarding).await.unwrap_or_else(|fault| {
                        may_have_happened |= matches!(fault, PeerFault::Unanswered(_));
                        obstacle = Some(fault.to_string());
                        None
                    })
                }
            };
            if let Some(attempt) = attempt {
                height = height.max(attempt.height);
                if outcomes.is_empty() {
                    outcomes = attempt.outcomes
                } else {
                    outcomes.extend(attempt.outcomes)
                }
                if outcomes.len() == count || attempt.problem.is_some() {
                    break attempt.problem;
                }
            }
            // A try that is begun too late would only be cut short, and leave its outcome in doubt.
            if Instant::now() + LAST_TRY >= deadline {
                let trouble = self.handle(stream).status.borrow().trouble.as_deref().map(str::to_owned);
                let cause = trouble
                    .or(obstacle)
                    .unwrap_or_else(|| "no other node has claimed it; each needs its own --advertise".to_owned());
                break Some(Code::Unavailable.because(format!("{stream} has no writer now: {cause}")));
            }
            let _ = timeout_at(
                Instant::now() + RETRY_PAUSE,
                self.handle(stream).status.subscribe().wait_for(|status| status.writes),
            )
            .await;
            tokio::task::yield_now().await;
        };
        problem.into_iter().for_each(|problem| outcomes.resize(count, Outcome::of(problem)));
        // A later try that did nothing says nothing of an earlier one that went unanswered.
        for (call, outcome) in calls.iter().zip(&mut outcomes).filter(|_| may_have_happened) {
            if let Some(fault) =
                outcome.problem().filter(|problem| problem.is_fault() && !call.request.operation().reads)
            {
                *outcome = Outcome::of(outcome_unknown(&fault.detail));
            }
        }
        // A retry that this node made with a key of its own is no replay to the caller.
        unkeyed.into_iter().for_each(|index: usize| outcomes[index].replayed = None);
        for (call, outcome) in calls.iter().zip(&mut outcomes) {
            if Self::is_incomplete(call.request.operation(), outcome) {
                Box::pin(self.complete(call.tenant(), outcome)).await;
            }
        }
        (outcomes, height)
    }

    /// Runs the calls from `first` on, unless that takes another node.
    pub(crate) async fn attempt_here(
        self: &Arc<Self>,
        stream: Stream,
        calls: &Arc<Vec<Call>>,
        first: usize,
        min: &Position,
        deadline: Instant,
    ) -> Option<Attempt> {
        let only_reads = calls[first..].iter().all(|call| call.request.operation().reads);
        {
            let status = self.handle(stream).status.borrow();
            match (&status.phase, &status.trouble) {
                (Phase::Stopped(why), _) => return Some(Attempt::failed(Code::Unavailable.because(&**why))),
                _ if only_reads
                    && status.stores
                    && (status.is_serving() || self.config.following == crate::Following::All) => {}
                _ if status.writes => {}
                (_, Some(trouble)) if status.is_refused => {
                    return Some(Attempt::failed(Code::Unavailable.because(&**trouble)));
                }
                _ => return None,
            }
        }
        let mut attempt = match only_reads {
            true => match self.read_here(stream, &calls[first..], min).await {
                Ok((outcomes, height)) => Attempt { outcomes, height, problem: None },
                Err(problem) => Attempt::failed(problem),
            },
            false => self.write_here(stream, calls, first, deadline).await.unwrap_or_else(Attempt::failed),
        };
        for outcome in attempt.outcomes.iter_mut().filter(|outcome| Self::is_sealed(outcome)) {
            if let Err(fault) = Box::pin(self.unseal(stream, outcome)).await {
                *outcome = Outcome::of(if only_reads { fault } else { outcome_unknown(&fault.detail) });
            }
        }
        Some(attempt)
    }

    async fn write_here(
        &self,
        stream: Stream,
        calls: &Arc<Vec<Call>>,
        first: usize,
        deadline: Instant,
    ) -> Result<Attempt, Problem> {
        let is_quick = |definitions: &dyn grantbook_domain::rows::Rows, call: &Call| {
            let operation = call.request.operation();
            (operation.quick || operation.reads)
                && call.request.feature().is_none_or(|id| grantbook_domain::is_defined(definitions, id))
        };
        if !self.with_definitions(|definitions| calls[first..].iter().all(|call| is_quick(definitions, call)))? {
            // Its own stream too: a command that turns out to change nothing must not be judged by a deposed writer.
            Box::pin(self.catch_up(&[Stream::DEFINITIONS, stream], deadline)).await?;
        }
        let (calls, first) = match calls[first..].iter().any(needs_sealing) {
            true => {
                let too_slow = |_| Code::Unavailable.because("the erasable keys could not be written in time");
                (
                    Arc::new(
                        timeout_at(deadline, Box::pin(self.seal(stream, &calls[first..])))
                            .await
                            .map_err(too_slow)??,
                    ),
                    0,
                )
            }
            false => (calls.clone(), first),
        };
        let (reply, done) = oneshot::channel();
        self.handle(stream).jobs.try_send(Job { calls, first, reply }).map_err(|error| match error {
            TrySendError::Full(_) => {
                Code::Overloaded.because(format!("the queue of {stream} is full; retry after a pause"))
            }
            TrySendError::Closed(_) => Code::Unavailable.because("the node is stopping"),
        })?;
        match timeout_at(deadline, done).await {
            Ok(Ok(Done { outcomes, height, problem })) => Ok(Attempt { outcomes, height, problem }),
            _ => Err(outcome_unknown("the log did not confirm the command in time")),
        }
    }

    /// Passes the calls from `first` on to the owner, if there is one. Commands get a key first, and so can be retried.
    async fn attempt_there(
        &self,
        stream: Stream,
        calls: &mut Arc<Vec<Call>>,
        first: usize,
        unkeyed: &mut Vec<usize>,
        min: &Position,
        deadline: Instant,
    ) -> Result<Option<Attempt>, PeerFault> {
        let mut status = self.handle(stream).status.subscribe();
        let owner = status.borrow().owner.clone();
        if owner.is_empty() || *owner == *self.config.address || !self.peers.exist() {
            return Ok(None);
        }
        for (index, call) in Arc::make_mut(calls).iter_mut().enumerate().skip(first) {
            if call.idempotency_key.is_none() && !call.request.operation().reads {
                call.idempotency_key = Some(Call::own_key(data_encoding::BASE64URL_NOPAD.encode(&random::<15>())));
                unkeyed.push(index);
            }
        }
        self.metrics.forwards.inc();
        let forwarded = tokio::select! {
            forwarded = self.forward(&owner, stream, &calls[first..], min) => forwarded?,
            // A frozen owner never answers. What it may have done is found again by the keys.
            _ = timeout_at(deadline, async { status.wait_for(|status| status.owner != owner).await.is_ok() }) => {
                return Err(PeerFault::Unanswered(format!("{owner} did not answer")));
            }
        };
        let height = forwarded.height;
        let _ = self
            .wait_for(stream, Instant::now() + OWN_COPY_WAIT, |status| status.height >= height || !status.stores)
            .await;
        Ok(Some(Attempt { outcomes: forwarded.outcomes, height, problem: None }))
    }
}

pub(crate) fn outcome_unknown(cause: &str) -> Problem {
    Code::OutcomeUnknown.because(format!("{cause}. It may have taken effect: retry with the same idempotency key"))
}
