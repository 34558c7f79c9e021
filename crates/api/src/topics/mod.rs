//! The Kafka topics that other systems use: commands in, and results, dead letters and events out.

pub mod dead_letters;
mod events;
mod inbound;
mod messages;

use std::sync::Arc;
use std::time::Duration;

use grantbook_engine::Engine;
use grantbook_log::Fault;
pub use grantbook_log::kafka::Cluster;
use grantbook_log::kafka::{Purpose, Reporter, Topic};
use parking_lot::Mutex;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use messages::INBOUND;

const RESULTS: &str = "results";
const DEAD_LETTERS: &str = "dead-letters";
const EVENTS: &str = "events";
/// Well below Kafka's default limit.
const PORTABLE_BYTES_MAX: usize = 500_000;
const QUEUE_FULL_PAUSE: Duration = Duration::from_millis(20);

/// Creates the topics that are missing.
pub async fn provide(cluster: &Cluster, partitions: u32) -> Result<(), Fault> {
    let inbound = INBOUND.iter().map(|(suffix, _)| Topic { suffix, partitions, purpose: Purpose::Inbound });
    let outbound = [
        (RESULTS, partitions, Purpose::Outbound),
        (EVENTS, partitions, Purpose::Outbound),
        (DEAD_LETTERS, 1, Purpose::DeadLetters),
    ];
    let outbound = outbound.map(|(suffix, partitions, purpose)| Topic { suffix, partitions, purpose });
    cluster.provide(&inbound.chain(outbound).collect::<Vec<_>>()).await.map(drop)
}

/// Starts publishing events, and taking inbound messages until `stop`. The task ends once it has left its group.
pub fn start(engine: &Arc<Engine>, cluster: &Cluster, stop: CancellationToken) -> Result<JoinHandle<()>, Fault> {
    engine.feed(Arc::new(events::EventsTopic::new(engine, cluster)?));
    Ok(tokio::spawn(inbound::Inbound::new(engine, cluster)?.run(stop)))
}

/// Whether a media type is one of the names that protobuf goes by.
pub(crate) fn names_protobuf(media_type: &[u8]) -> bool {
    const NAMES: [&[u8]; 4] =
        [b"application/protobuf", b"application/x-protobuf", b"application/proto", b"application/vnd.google.protobuf"];
    let name = media_type.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
}

struct Outgoing<'a> {
    topic: &'a str,
    key: Option<Vec<u8>>,
    payload: Option<Vec<u8>>,
    headers: OwnedHeaders,
}

impl Outgoing<'_> {
    /// Cuts a message down to what any topic takes, and says so in a header.
    fn cut_down(&mut self) {
        let size = self.payload.as_ref().map_or(0, Vec::len);
        if size > PORTABLE_BYTES_MAX {
            self.payload.iter_mut().for_each(|payload| payload.truncate(PORTABLE_BYTES_MAX));
            self.headers =
                self.headers.clone().insert(Header { key: "grantbook-cut-from-bytes", value: Some(&size.to_string()) });
        }
        self.key.iter_mut().for_each(|key| key.truncate(PORTABLE_BYTES_MAX / 10));
    }
}

/// Publishes messages in order, with none stored after one that failed.
struct Publisher {
    cluster: Cluster,
    producer: Mutex<FutureProducer<Reporter>>,
}

impl Publisher {
    fn new(cluster: &Cluster) -> Result<Self, Fault> {
        Ok(Self { cluster: cluster.clone(), producer: Mutex::new(cluster.gapless_producer()?) })
    }

    /// Returns once all are durable. While Kafka is away it waits.
    async fn publish(&self, messages: &[Outgoing<'_>]) -> Result<(), String> {
        let producer = self.producer.lock().clone();
        let sent = async {
            let mut deliveries = Vec::with_capacity(messages.len());
            for Outgoing { topic, key, payload, headers } in messages {
                let (key, payload, headers) = (key.as_deref(), payload.as_deref(), Some(headers.clone()));
                let mut record = FutureRecord { topic, key, payload, headers, partition: None, timestamp: None };
                deliveries.push(loop {
                    match producer.send_result(record) {
                        Ok(delivery) => break delivery,
                        Err((error, again)) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull) => {
                            record = again
                        }
                        Err((error, _)) => return Err(error),
                    }
                    tokio::time::sleep(QUEUE_FULL_PAUSE).await;
                });
            }
            // The last is mostly confirmed last, so this order is woken least.
            for delivery in deliveries.into_iter().rev() {
                delivery.await.map_err(|_| KafkaError::Canceled)?.map_err(|(error, _)| error)?;
            }
            Ok(())
        };
        sent.await.map_err(|error| {
            // A failure is fatal to this kind of producer.
            if let Ok(fresh) = self.cluster.gapless_producer() {
                *self.producer.lock() = fresh;
            }
            error.to_string()
        })
    }
}
