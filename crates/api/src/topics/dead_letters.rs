//! Inbound messages that were set aside: untouched, with the reason in headers.

use std::time::Duration;

use grantbook_log::Fault;
use grantbook_log::kafka::{Cluster, Detached, Reporter};
use grantbook_schema::Time;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::Problem;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders, OwnedMessage};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::messages::{INBOUND, header, headers};
use super::{DEAD_LETTERS, Outgoing, Publisher};

const CODE: &str = "grantbook-code";
const REASON: &str = "grantbook-reason";
const TOPIC: &str = "grantbook-topic";
/// Where a message was first published. It stays through every resend, and so does the key that is made of it.
const ORIGIN: &str = "grantbook-origin";
const HEADER_BYTES_MAX: usize = 300_000;
const TIMEOUT: Duration = Duration::from_secs(15);

/// A message's topic, partition, offset and timestamp when it was first published.
pub(super) fn origin(message: &OwnedMessage) -> String {
    header(message, ORIGIN).map(|origin| format!("{:.400}", String::from_utf8_lossy(origin))).unwrap_or_else(|| {
        let stamp = message.timestamp().to_millis().unwrap_or_default();
        format!("{}/{}/{}/{stamp}", message.topic(), message.partition(), message.offset())
    })
}

/// The message with its own headers, and these in place of any that Grantbook added before.
fn relabelled<'a>(topic: &'a str, message: &OwnedMessage, labels: &[(&str, &str)]) -> Outgoing<'a> {
    let mut bytes = 0;
    let own =
        headers(message).filter(|header| ![CODE, REASON, TOPIC, ORIGIN].contains(&header.key)).take_while(|header| {
            bytes += header.key.len() + header.value.map_or(0, <[u8]>::len) + 10;
            bytes <= HEADER_BYTES_MAX
        });
    let labels = labels.iter().map(|(key, value)| Header { key, value: Some(value.as_bytes()) });
    let headers = own.chain(labels).fold(OwnedHeaders::new(), OwnedHeaders::insert);
    Outgoing { topic, key: message.key().map(<[u8]>::to_vec), payload: message.payload().map(<[u8]>::to_vec), headers }
}

pub(super) fn letter<'a>(topic: &'a str, message: &OwnedMessage, problem: &Problem) -> Outgoing<'a> {
    let origin = origin(message);
    relabelled(
        topic,
        message,
        &[(CODE, problem.code().name()), (REASON, &problem.detail), (TOPIC, message.topic()), (ORIGIN, &origin)],
    )
}

pub struct DeadLetter(OwnedMessage);

impl DeadLetter {
    /// Its partition and offset in the dead letters topic.
    pub fn id(&self) -> String {
        format!("{}:{}", self.0.partition(), self.0.offset())
    }

    pub fn time(&self) -> Option<Time> {
        self.0.timestamp().to_millis().map(Time::from_millis)
    }

    pub fn code(&self) -> String {
        self.label(CODE)
    }

    pub fn reason(&self) -> String {
        self.label(REASON)
    }

    pub fn origin(&self) -> String {
        self.label(ORIGIN)
    }

    pub fn payload(&self) -> &[u8] {
        self.0.payload().unwrap_or_default()
    }

    fn label(&self, name: &str) -> String {
        String::from_utf8_lossy(header(&self.0, name).unwrap_or_default()).into_owned()
    }
}

/// How many letters the topic holds. Those that were sent again stay until they expire.
pub async fn count(cluster: &Cluster) -> Result<u64, Fault> {
    let (topic, consumer): (_, Detached<BaseConsumer<Reporter>>) =
        (cluster.topic(DEAD_LETTERS), cluster.consumer("readers", "earliest", Reporter::default())?);
    cluster
        .blocking(move || consumer.fetch_watermarks(&topic, 0, TIMEOUT / 5).map(|(start, end)| (end - start) as u64))
        .await
}

/// The dead letters that `is_wanted` picks, oldest first, up to `limit`.
pub async fn list(
    cluster: &Cluster,
    limit: usize,
    is_wanted: impl Fn(&DeadLetter) -> bool + Send + 'static,
) -> Result<Vec<DeadLetter>, Fault> {
    let topic = cluster.topic(DEAD_LETTERS);
    let missing = || Fault::Refused(format!("there is no topic {topic}; check the topic prefix"));
    let partitions = cluster.partitions(DEAD_LETTERS).await?.ok_or_else(missing)?;
    let consumer: Detached<BaseConsumer<Reporter>> = cluster.consumer("readers", "earliest", Reporter::default())?;
    let read = move || {
        let mut letters = Vec::new();
        for partition in 0..partitions as i32 {
            let (mut next, end) = consumer.fetch_watermarks(&topic, partition, TIMEOUT)?;
            let mut assignment = TopicPartitionList::new();
            assignment.add_partition_offset(&topic, partition, Offset::Offset(next))?;
            consumer.incremental_assign(&assignment)?;
            while next < end && letters.len() < limit {
                let message = consumer
                    .poll(TIMEOUT)
                    .ok_or(KafkaError::MessageConsumption(RDKafkaErrorCode::RequestTimedOut))??;
                next = message.offset() + 1;
                letters.extend(Some(DeadLetter(message.detach())).filter(&is_wanted));
            }
            consumer.incremental_unassign(&assignment)?;
        }
        Ok(letters)
    };
    cluster.blocking(read).await
}

/// Publishes letters to the topics they came from, with their payloads or with a corrected one.
pub async fn resend(cluster: &Cluster, letters: &[DeadLetter], corrected: Option<&[u8]>) -> Result<(), Fault> {
    let inbound: Vec<String> = INBOUND.iter().map(|(suffix, _)| cluster.topic(suffix)).collect();
    let again = |letter: &DeadLetter| {
        let topic = inbound.iter().find(|topic| **topic == letter.label(TOPIC));
        let topic = topic.ok_or_else(|| {
            Fault::Refused(format!("{} did not come from an inbound topic of this ledger", letter.id()))
        })?;
        let message = relabelled(topic, &letter.0, &[(ORIGIN, &letter.origin())]);
        Ok(Outgoing { payload: corrected.map(<[u8]>::to_vec).or(message.payload), ..message })
    };
    let messages = letters.iter().map(again).collect::<Result<Vec<_>, Fault>>()?;
    let published = tokio::time::timeout(4 * TIMEOUT, Publisher::new(cluster)?.publish(&messages)).await;
    published.unwrap_or_else(|_| Err("Kafka did not confirm them in time".to_owned())).map_err(Fault::Unknown)
}
