//! Reads streams. They share a consumer, so one fetch serves them all, and each has its own bounded queue.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, StreamExt};
use grantbook_schema::Stream;
use parking_lot::Mutex;
use rdkafka::consumer::stream_consumer::StreamPartitionQueue;
use rdkafka::consumer::{Consumer, StreamConsumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::task::AbortHandle;

use super::{Cluster, Names, Reporter};
use crate::{Entry, Fault, Following};

const READ_BYTES_MAX: usize = 512 * 1024;

pub struct Followers {
    cluster: Cluster,
    names: Arc<Names>,
    /// A consumer reads a partition at one offset, so a stream that is followed twice needs a second.
    consumers: Mutex<Vec<Shared>>,
}

struct Shared {
    consumer: Arc<StreamConsumer<Reporter>>,
    streams: BTreeSet<Stream>,
    polling: AbortHandle,
}

struct Follower {
    queue: Option<StreamPartitionQueue<Reporter>>,
    followers: Arc<Followers>,
    slot: usize,
    stream: Stream,
    next: u64,
}

impl Followers {
    pub(super) fn new(cluster: Cluster, names: Arc<Names>) -> Self {
        Self { cluster, names, consumers: Mutex::default() }
    }

    pub fn follow(self: &Arc<Self>, stream: Stream, from: u64) -> Following {
        let entries = futures::stream::try_unfold(self.assign(stream, from), |follower| async move {
            let mut follower = follower?;
            Ok(Some((follower.read().await?, Ok(follower))))
        });
        entries.boxed()
    }

    fn assign(self: &Arc<Self>, stream: Stream, from: u64) -> Result<Follower, Fault> {
        let mut consumers = self.consumers.lock();
        let slot = consumers.iter().position(|shared| !shared.streams.contains(&stream)).unwrap_or(consumers.len());
        if slot == consumers.len() {
            let consumer = Arc::new(
                self.cluster
                    .consumer::<_, StreamConsumer<Reporter>>("readers", "error", self.cluster.reporter())?
                    .into_inner(),
            );
            let main_queue = consumer.clone();
            // Only events of the connection arrive here, and the reporter has seen them.
            let polling = tokio::spawn(async move { main_queue.stream().for_each(|_| async {}).await }).abort_handle();
            consumers.push(Shared { consumer, streams: BTreeSet::new(), polling });
        }
        let shared = &mut consumers[slot];
        let (topic, partition) = self.names.place(stream);
        // Split first: a message that is fetched before the split would go to the main queue.
        let queue = shared.consumer.split_partition_queue(topic, partition);
        let mut assignment = TopicPartitionList::new();
        (assignment.add_partition_offset(topic, partition, Offset::Offset(from as i64)))
            .and_then(|()| shared.consumer.incremental_assign(&assignment))
            .map_err(|error| self.cluster.fault(&error))?;
        shared.streams.insert(stream);
        Ok(Follower { queue, followers: self.clone(), slot, stream, next: from })
    }
}

impl Follower {
    async fn read(&mut self) -> Result<Vec<Entry>, Fault> {
        let queue = self.queue.as_ref().ok_or_else(|| Fault::Unknown(format!("Kafka has no {}", self.stream)))?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while bytes < READ_BYTES_MAX {
            let Some(received) =
                (if entries.is_empty() { Some(queue.recv().await) } else { queue.recv().now_or_never() })
            else {
                break;
            };
            match received {
                // What an earlier follower of this partition had fetched can still be in the queue.
                Ok(message) if (message.offset() as u64) < self.next => {}
                Ok(message) => {
                    let record = Bytes::copy_from_slice(message.payload().unwrap_or_default());
                    (bytes, self.next) = (bytes + record.len(), message.offset() as u64 + 1);
                    entries.push(Entry { offset: message.offset() as u64, bytes: record });
                }
                Err(KafkaError::MessageConsumption(
                    RDKafkaErrorCode::AutoOffsetReset
                    | RDKafkaErrorCode::OffsetOutOfRange
                    | RDKafkaErrorCode::LogTruncation,
                )) => {
                    return Err(Fault::Damaged(format!(
                        "offset {} is not in the topic: it was truncated or recreated",
                        self.next
                    )));
                }
                Err(error) => return Err(self.followers.cluster.fault(&error)),
            }
        }
        Ok(entries)
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.queue = None;
        let shared = &mut self.followers.consumers.lock()[self.slot];
        let (topic, partition) = self.followers.names.place(self.stream);
        let mut assignment = TopicPartitionList::new();
        assignment.add_partition(topic, partition);
        if shared.consumer.incremental_unassign(&assignment).is_ok() {
            shared.streams.remove(&self.stream);
        }
    }
}

impl Drop for Followers {
    fn drop(&mut self) {
        for Shared { consumer, polling, .. } in self.consumers.get_mut().drain(..) {
            polling.abort();
            // The last reference must go on a thread that may hang, and so must outlive that of the task.
            std::thread::spawn(move || {
                while Arc::strong_count(&consumer) > 1 {
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
            });
        }
    }
}
