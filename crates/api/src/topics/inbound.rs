//! Takes commands from the inbound topics. An offset is committed only once its outcome is accepted and published.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use grantbook_engine::{Call, Engine, is_safe_to_repeat, system_time};
use grantbook_log::Fault;
use grantbook_log::kafka::{Cluster, Detached, Reporter};
use grantbook_schema::v1::{Code, InboundResult, Key, Outcome, Problem, Role, answer};
use grantbook_schema::{Personal, Position, Time};
use rdkafka::consumer::{CommitMode, Consumer, StreamConsumer};
use rdkafka::message::{Header, OwnedHeaders, OwnedMessage};
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::messages::{self, Asked, INBOUND};
use super::{DEAD_LETTERS, Outgoing, Publisher, RESULTS, dead_letters};
use crate::service::authorize;

const GROUP: &str = "inbound";
const BATCH_MESSAGES_MAX: usize = 4000;
const BATCH_BYTES_MAX: usize = 4 << 20;
const RETRY_PAUSE: Duration = Duration::from_millis(500);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// How far a publisher's clock may be ahead. By default a broker refuses more than half of this.
const PUBLISHER_SKEW_SECONDS_MAX: i64 = 2 * 3600;

pub struct Inbound {
    engine: Arc<Engine>,
    cluster: Cluster,
    publisher: Publisher,
    /// The full names of `INBOUND`.
    topics: Vec<String>,
    caller: Arc<Key>,
}

impl Inbound {
    pub fn new(engine: &Arc<Engine>, cluster: &Cluster) -> Result<Self, Fault> {
        Ok(Self {
            engine: engine.clone(),
            cluster: cluster.clone(),
            publisher: Publisher::new(cluster)?,
            topics: INBOUND.iter().map(|(suffix, _)| cluster.topic(suffix)).collect(),
            caller: Arc::new(Key { id: "kafka".to_owned(), role: Role::Issuer.into(), ..Key::default() }),
        })
    }

    pub async fn run(self, stop: CancellationToken) {
        while let Some(joined) = stop.run_until_cancelled(self.join()).await {
            let consumer = match joined {
                Ok(consumer) => consumer,
                Err(fault) => {
                    tracing::error!("cannot read the inbound topics: {fault}");
                    sleep(RETRY_PAUSE).await;
                    continue;
                }
            };
            // What is cut short here is delivered again, and its keys make that harmless.
            stop.run_until_cancelled(async { while self.take_batch(&consumer).await {} }).await;
            let _ = tokio::time::timeout(LEAVE_TIMEOUT, consumer.close()).await;
        }
    }

    /// A node that could not act would only keep messages from the nodes that can.
    async fn join(&self) -> Result<Detached<StreamConsumer<Reporter>>, Fault> {
        while !self.is_fit() {
            sleep(RETRY_PAUSE / 5).await;
        }
        let consumer: Detached<StreamConsumer<Reporter>> =
            self.cluster.consumer(GROUP, "earliest", Reporter::default())?;
        consumer
            .subscribe(&self.topics.iter().map(String::as_str).collect::<Vec<_>>())
            .map_err(|error| self.cluster.fault(&error))?;
        Ok(consumer)
    }

    fn is_fit(&self) -> bool {
        self.engine.health().obstacles.is_empty()
    }

    /// Returns false if the node should leave the group, with the batch uncommitted.
    async fn take_batch(&self, consumer: &StreamConsumer<Reporter>) -> bool {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < BATCH_MESSAGES_MAX && bytes < BATCH_BYTES_MAX {
            let Some(received) =
                (if batch.is_empty() { Some(consumer.recv().await) } else { consumer.recv().now_or_never() })
            else {
                break;
            };
            match received {
                Ok(message) => {
                    bytes += message.payload_len();
                    batch.push(message.detach());
                }
                Err(error) => tracing::debug!("while reading the inbound topics: {error}"),
            }
        }
        // A wrong clock would call good messages too old.
        if self.engine.has_wrong_clock() {
            return false;
        }
        let Some(results) = self.decide(&batch).await else { return false };
        self.announce(&batch, results).await;

        let ends: BTreeMap<(&str, i32), i64> =
            batch.iter().map(|message| ((message.topic(), message.partition()), message.offset() + 1)).collect();
        let mut offsets = TopicPartitionList::new();
        let listed = ends.into_iter().try_for_each(|((topic, partition), end)| {
            offsets.add_partition_offset(topic, partition, Offset::Offset(end))
        });
        if let Err(error) = listed.and_then(|()| consumer.commit(&offsets, CommitMode::Async)) {
            tracing::warn!("cannot commit inbound offsets, so some messages will be read again: {error}");
        }
        self.engine.metrics().inbound.inc_by(batch.len() as u64);
        true
    }

    /// The result of each message. Faults are retried for as long as this node is fit.
    async fn decide(&self, batch: &[OwnedMessage]) -> Option<Vec<InboundResult>> {
        let (mut results, mut pending) = (Vec::with_capacity(batch.len()), Vec::new());
        for (index, message) in batch.iter().enumerate() {
            let (topic, partition, offset) =
                (message.topic().to_owned(), message.partition() as u32, message.offset() as u64);
            let mut result = InboundResult { topic, partition, offset, ..InboundResult::default() };
            match self.admit(message, &mut result) {
                Ok(call) => pending.push((index, call)),
                Err(problem) => (result.outcome, result.dead_letter) = (Some(Outcome::of(problem)), true),
            }
            results.push(result);
        }
        loop {
            let calls = pending.iter().map(|(_, call)| call.clone()).collect();
            let (mut outcomes, mut fault) =
                (self.engine.execute_all(calls, &Position::default()).await.0.into_iter(), None);
            pending.retain(|(index, _)| {
                let outcome = results[*index].outcome.insert(outcomes.next().unwrap_or_default());
                let problem = outcome.problem().filter(|problem| problem.is_fault());
                fault = fault.take().or_else(|| problem.cloned());
                problem.is_some()
            });
            self.engine.metrics().inbound_waiting.set(pending.len() as i64);
            let Some(fault) = fault else { return Some(results) };
            tracing::warn!("{} inbound messages wait: {fault}", pending.len());
            sleep(RETRY_PAUSE).await;
            if !self.is_fit() {
                self.engine.metrics().inbound_waiting.set(0);
                return None;
            }
        }
    }

    fn admit(&self, message: &OwnedMessage, result: &mut InboundResult) -> Result<Call, Problem> {
        let topic = self.topics.iter().position(|topic| topic == message.topic()).unwrap_or_default();
        let Asked { request, own_key, event } = messages::read(message, INBOUND[topic].1)?;
        (result.tenant, result.idempotency_key) = (request.tenant().map(str::to_owned), own_key.clone());
        (result.source, result.id) = event.clone().unzip();
        authorize(&self.caller, &request)?;
        if !is_safe_to_repeat(&request) {
            self.check_age(message)?;
        }
        let key = own_key.unwrap_or_else(|| match event {
            Some((source, id)) => Call::own_key(format_args!("event {} {source} {id}", source.len())),
            None => Call::own_key(dead_letters::origin(message)),
        });
        Ok(Call::new(request, self.caller.clone(), Some(key)))
    }

    /// Refuses a message that could have been applied so long ago that its key is forgotten.
    fn check_age(&self, message: &OwnedMessage) -> Result<(), Problem> {
        let window = i64::from(self.engine.config().idempotency_seconds);
        let ages = -PUBLISHER_SKEW_SECONDS_MAX..window - (window / 10).min(PUBLISHER_SKEW_SECONDS_MAX);
        match message.timestamp().to_millis().map(Time::from_millis) {
            Some(sent) if ages.contains(&system_time().seconds_since(sent)) => Ok(()),
            sent => Err(Code::TooOld.because(format!(
                "the message is stamped {}, and keys are remembered for {window} s, so it may have been applied before. \
                 If it was not, send it again",
                sent.map_or("with no time".to_owned(), |sent| sent.to_string())
            ))),
        }
    }

    async fn announce(&self, batch: &[OwnedMessage], results: Vec<InboundResult>) {
        let (results_topic, letters_topic) = (self.cluster.topic(RESULTS), self.cluster.topic(DEAD_LETTERS));
        let mut outgoing = Vec::with_capacity(batch.len());
        for (message, mut result) in batch.iter().zip(results) {
            if let Some(problem) = result.outcome().problem().filter(|_| result.dead_letter) {
                outgoing.push(dead_letters::letter(&letters_topic, message, problem));
                self.engine.metrics().dead_letters.inc();
            }
            result.anonymize();
            if let Some(Some(answer::Kind::Problem(problem))) =
                result.outcome.as_mut().and_then(|outcome| outcome.body.as_mut()).map(|body| &mut body.kind)
            {
                problem.detail = without_values(&problem.detail);
            }
            outgoing.push(Outgoing {
                topic: &results_topic,
                key: result.tenant.clone().map(String::into_bytes),
                payload: serde_json::to_vec(&result).ok(),
                headers: OwnedHeaders::new_with_capacity(1)
                    .insert(Header { key: "content-type", value: Some("application/json") }),
            });
        }
        while let Err(cause) = self.publisher.publish(&outgoing).await {
            tracing::error!("cannot publish results or dead letters, and will try again: {cause}");
            if cause.contains("too large") || cause.contains("Fatal") {
                outgoing.iter_mut().for_each(Outgoing::cut_down);
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}

/// A parser's complaint can quote a value, or name a property. Those may be personal, and stay in the dead letter.
fn without_values(detail: &str) -> String {
    match ["properties.", "invalid type: string"].iter().filter_map(|mark| Some(detail.find(mark)? + mark.len())).min()
    {
        Some(end) => format!("{} is wrong; the dead letter has the details", detail[..end].trim_end_matches('.')),
        None => detail.to_owned(),
    }
}
