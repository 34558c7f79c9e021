//! Finds the stream that each call belongs to, and puts the outcomes of several streams together.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use grantbook_domain::{fix_instant, merge_pages};
use grantbook_schema::v1::{Code, Outcome, Problem, answer};
use grantbook_schema::{Operation, PartitionAnswers, Position, RowOwner, Stream, Target};

use super::call::{Call, Reply};
use super::delivery::Delivery;
use crate::node::{Clock, Metrics};
use crate::stream::Streams;

pub(crate) struct Router {
    pub streams: Arc<Streams>,
    pub clock: Arc<Clock>,
    pub metrics: Arc<Metrics>,
    pub delivery: Arc<Delivery>,
}

impl Router {
    /// Runs one call as it is, in its own stream or in all partitions.
    pub async fn run(&self, call: Call, min: &Position) -> Reply {
        let mut reply = match self.stream_for(&call) {
            Some(stream) => self.run_in(stream, call, min).await,
            None => Box::pin(self.run_everywhere(call, min)).await,
        };
        reply.position.merge(&self.streams.position());
        reply
    }

    /// Runs many calls about tenants, and counts their outcomes. Those of one partition run in the order given.
    pub async fn run_all(&self, calls: Vec<Call>, min: &Position) -> (Vec<Outcome>, Position) {
        let mut routes: Vec<(Stream, &'static Operation)> = Vec::with_capacity(calls.len());
        for call in &calls {
            routes.push((self.streams.partition_of(call.owner()), call.request.operation()));
        }
        let mut streams = Vec::new();
        let mut deliveries = Vec::new();
        for (stream, group) in group_by_stream(calls, &routes) {
            streams.push(stream);
            deliveries.push(self.delivery.deliver(stream, group, min));
        }
        let results = join_all(deliveries).await;

        let mut position = self.streams.position();
        let mut outcomes_by_stream = BTreeMap::new();
        for (stream, delivered) in streams.into_iter().zip(results) {
            position.advance(stream, delivered.height);
            outcomes_by_stream.insert(stream, delivered.outcomes.into_iter());
        }
        let mut outcomes = Vec::with_capacity(routes.len());
        for (stream, operation) in routes {
            let outcome = outcomes_by_stream.get_mut(&stream).and_then(Iterator::next);
            let outcome = outcome.expect("a delivery gives one outcome for each call");
            self.metrics.count(operation, &outcome);
            outcomes.push(outcome);
        }
        (outcomes, position)
    }

    /// `None` for a search of all partitions. A key that is bound to a tenant searches only that tenant's.
    fn stream_for(&self, call: &Call) -> Option<Stream> {
        match call.request.operation().target {
            Target::Definitions => Some(Stream::DEFINITIONS),
            Target::Tenant => Some(self.streams.partition_of(call.owner())),
            Target::Everywhere => {
                let tenant = call.caller.tenant.as_deref()?;
                Some(self.streams.partition_of(RowOwner::from_key(tenant)))
            }
        }
    }

    async fn run_in(&self, stream: Stream, call: Call, min: &Position) -> Reply {
        let mut delivered = self.delivery.deliver(stream, vec![call], min).await;
        let mut position = Position::default();
        position.advance(stream, delivered.height);
        Reply { outcome: delivered.outcomes.swap_remove(0), position }
    }

    async fn run_everywhere(&self, mut call: Call, min: &Position) -> Reply {
        let mut now = self.clock.now();
        for stream in self.streams.partitions() {
            now = now.max(self.clock.now_in(stream));
        }
        fix_instant(&mut call.request, now);

        let mut runs = Vec::new();
        for stream in self.streams.partitions() {
            runs.push(self.run_in(stream, call.clone(), min));
        }
        let mut position = Position::default();
        let mut outcomes = Vec::new();
        for reply in join_all(runs).await {
            position.merge(&reply.position);
            outcomes.push(reply.outcome);
        }
        let outcome = match merge_outcomes(&call, outcomes) {
            Ok(answer) => Outcome::of(answer),
            Err(problem) => Outcome::of(problem),
        };
        Reply { outcome, position }
    }
}

/// Calls are large, so each group gets its full size at once and no call is moved twice.
fn group_by_stream(calls: Vec<Call>, routes: &[(Stream, &Operation)]) -> BTreeMap<Stream, Vec<Call>> {
    let mut counts: BTreeMap<Stream, usize> = BTreeMap::new();
    for (stream, _) in routes {
        *counts.entry(*stream).or_default() += 1;
    }
    let mut groups = BTreeMap::new();
    for (call, (stream, _)) in calls.into_iter().zip(routes) {
        groups.entry(*stream).or_insert_with(|| Vec::with_capacity(counts[stream])).push(call);
    }
    groups
}

/// One answer from those of all partitions, or the first of their problems.
fn merge_outcomes(call: &Call, outcomes: Vec<Outcome>) -> Result<answer::Kind, Problem> {
    let mut answers = Vec::with_capacity(outcomes.len());
    for outcome in outcomes {
        answers.push(outcome.into_result()?);
    }
    let Some(answers) = PartitionAnswers::collect(answers) else {
        return Err(Code::Internal.because("the partitions gave answers that cannot be merged"));
    };
    let page = call.request.page().cloned().unwrap_or_default();
    merge_pages(&page, answers)
}
