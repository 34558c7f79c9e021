//! The log on Kafka, through librdkafka.

mod cluster;
mod followers;
mod group;
mod keys;
mod topics;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::FutureExt;
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{FutureProducer, FutureRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};

use crate::{Appending, Erasable, Fault, Following, Ledger, Log, Membership};
pub use cluster::{Cluster, Detached, Reporter};
use followers::Followers;
pub use topics::{Purpose, Topic};

/// How far ahead of the broker's clock a record may be stamped.
pub const CLOCK_SKEW_SECONDS_MAX: i64 = 60;
const PRODUCER_PRESETS: [(&str, &str); 2] = [("linger.ms", "0"), ("message.timeout.ms", "8000")];
const OFFSETS_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Kafka {
    cluster: Cluster,
    names: Arc<Names>,
    partitions: Option<u32>,
    producer: Mutex<FutureProducer<Reporter>>,
    is_gapless: bool,
    /// Asks for offsets on a connection of its own, because a fetch holds up whatever is behind it.
    prober: Arc<Detached<BaseConsumer<Reporter>>>,
    followers: Arc<Followers>,
    reading_keys: Mutex<keys::Reading>,
}

struct Names {
    log: String,
    definitions: String,
    clock: String,
    keys: String,
}

impl Names {
    fn place(&self, stream: Stream) -> (&str, i32) {
        stream.as_partition().map_or((&self.definitions, 0), |number| (&self.log, number as i32))
    }
}

impl Kafka {
    /// Creates the topics that are missing, with this many partitions, and refuses any that could lose the ledger.
    pub async fn open(cluster: &Cluster, partitions: u32) -> Result<Self, Fault> {
        // A log topic that was deleted comes back as it was, so that the loss is found and can be repaired.
        let is_orphaned =
            cluster.partitions("log").await?.is_none() && cluster.partitions("definitions").await?.is_some();
        let ledger = if is_orphaned { Ledger::find(&Self::connect(cluster, None)?).await.ok().flatten() } else { None };
        let partitions = ledger.map_or(partitions, |ledger| ledger.genesis.partitions);
        let topics = [
            Topic { suffix: "log", partitions, purpose: Purpose::Ledger },
            Topic { suffix: "definitions", partitions: 1, purpose: Purpose::Ledger },
            Topic { suffix: "clock", partitions: 1, purpose: Purpose::Clock },
            Topic { suffix: "keys", partitions: 1, purpose: Purpose::Keys },
        ];
        Self::connect(cluster, Some(cluster.provide(&topics).await?[0]))
    }

    /// Never gives up on a record, so that none is stored past a gap. For copying records that name each other.
    pub fn gapless(self) -> Result<Self, Fault> {
        Ok(Self { producer: Mutex::new(self.cluster.gapless_producer()?), is_gapless: true, ..self })
    }

    /// Opens a log that exists, and creates nothing.
    pub async fn existing(cluster: &Cluster) -> Result<Self, Fault> {
        let missing = || Fault::Refused(format!("there is no topic {}; check the topic prefix", cluster.topic("log")));
        Self::connect(cluster, Some(cluster.partitions("log").await?.ok_or_else(missing)?))
    }

    fn connect(cluster: &Cluster, partitions: Option<u32>) -> Result<Self, Fault> {
        let [log, definitions, clock, keys] =
            ["log", "definitions", "clock", "keys"].map(|suffix| cluster.topic(suffix));
        let names = Arc::new(Names { log, definitions, clock, keys });
        Ok(Self {
            producer: Mutex::new(cluster.producer(&PRODUCER_PRESETS)?),
            is_gapless: false,
            reading_keys: Mutex::default(),
            prober: Arc::new(cluster.consumer("readers", "error", Reporter::default())?),
            followers: Arc::new(Followers::new(cluster.clone(), names.clone())),
            cluster: cluster.clone(),
            names,
            partitions,
        })
    }

    /// An idempotent producer that meets a fatal error never sends again. The chain makes a fresh one safe.
    fn producer(&self) -> FutureProducer<Reporter> {
        let mut producer = self.producer.lock();
        if !self.is_gapless
            && producer.client().fatal_error().is_some()
            && let Ok(fresh) = self.cluster.producer(&PRODUCER_PRESETS)
        {
            *producer = fresh;
        }
        producer.clone()
    }

    fn places(&self, streams: &[Stream]) -> Vec<(String, i32)> {
        streams
            .iter()
            .map(|stream| self.names.place(*stream))
            .map(|(topic, partition)| (topic.to_owned(), partition))
            .collect()
    }

    async fn offsets(&self, places: Vec<(String, i32)>, which: Offset) -> Result<Vec<u64>, Fault> {
        let prober = self.prober.clone();
        let topics: BTreeSet<String> = places.iter().map(|(topic, _)| topic.clone()).collect();
        let ask = move || {
            while prober.poll(Duration::ZERO).is_some() {}
            let mut wanted = TopicPartitionList::new();
            for (topic, partition) in &places {
                wanted.add_partition_offset(topic, *partition, which)?;
            }
            let found = prober.offsets_for_times(wanted, OFFSETS_TIMEOUT)?;
            let offset = |(topic, partition): &(String, i32)| match found
                .find_partition(topic, *partition)
                .map(|element| element.error().map(|()| element.offset()))
            {
                Some(Ok(Offset::Offset(offset))) => Ok(offset as u64),
                Some(Err(error)) => Err(error),
                _ => Err(KafkaError::OffsetFetch(RDKafkaErrorCode::LeaderNotAvailable)),
            };
            places.iter().map(offset).collect()
        };
        let prober = self.prober.clone();
        // A client that fetches nothing never learns by itself that a partition has a new leader.
        let refresh = move |_: &KafkaError| {
            topics.iter().for_each(|topic| _ = prober.fetch_metadata(Some(topic), OFFSETS_TIMEOUT / 2))
        };
        self.cluster.blocking(move || KafkaResult::inspect_err(ask(), refresh)).await
    }
}

#[async_trait]
impl Log for Kafka {
    fn partitions(&self) -> Option<u32> {
        self.partitions
    }

    fn append(&self, stream: Stream, record: Bytes, time: Time) -> Appending {
        let (topic, partition) = self.names.place(stream);
        let message =
            FutureRecord::<(), _>::to(topic).partition(partition).payload(&record[..]).timestamp(time.millis());
        let queued = self.producer().send_result(message).map_err(|(error, _)| error);
        async move {
            match queued.map_err(|error| Fault::Refused(format!("Kafka took no record: {error}")))?.await {
                // A retry that the broker found to be a duplicate succeeds without an offset.
                Ok(Ok(delivery)) => Ok(u64::try_from(delivery.offset).ok()),
                Ok(Err((error, _))) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::InvalidTimestamp) => {
                    Err(Fault::Refused(format!(
                        "Kafka refused a record stamped {time} as from the future; check this node's clock"
                    )))
                }
                Ok(Err((error, _))) => Err(Fault::Unknown(format!("Kafka did not confirm a record: {error}"))),
                Err(_) => Err(Fault::Unknown("the Kafka producer has stopped".to_owned())),
            }
        }
        .boxed()
    }

    fn follow(&self, stream: Stream, from: u64) -> Following {
        self.followers.follow(stream, from)
    }

    async fn ends(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        self.offsets(self.places(streams), Offset::End).await
    }

    async fn starts(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        self.offsets(self.places(streams), Offset::Beginning).await
    }

    /// The clock topic has the broker stamp each message, and the delivery report brings that stamp back.
    async fn time(&self) -> Result<Option<Time>, Fault> {
        let message = FutureRecord::<(), _>::to(&self.names.clock).partition(0).payload("");
        let delivery =
            self.producer().send(message, Duration::ZERO).await.map_err(|(error, _)| self.cluster.fault(&error))?;
        Ok(delivery.timestamp.to_millis().map(Time::from_millis))
    }

    fn erasable(&self) -> &dyn Erasable {
        self
    }

    fn join(&self, _partitions: u32) -> Result<Box<dyn Membership>, Fault> {
        Ok(Box::new(group::Member::join(&self.cluster, &self.names.log)?))
    }
}
