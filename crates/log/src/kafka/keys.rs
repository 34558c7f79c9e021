//! The erasable keys, in a compacted topic of one partition.
//!
//! An erased key leaves an empty message, not a tombstone. Kafka drops tombstones in time, and a reader that
//! had been away would then never learn of the erasure.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::try_join_all;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::FutureRecord;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::{Detached, Kafka, Reporter};
use crate::erasable::READ_CHANGES_MAX;
use crate::{Change, Erasable, Fault};

const POLL_TIMEOUT: Duration = Duration::from_secs(5);
const WRITES_AT_ONCE_MAX: usize = 10_000;

/// A consumer, and the offset that it has reached.
pub(super) type Reading = Option<(Detached<BaseConsumer<Reporter>>, u64)>;

#[async_trait]
impl Erasable for Kafka {
    async fn write(&self, changes: Vec<Change>) -> Result<(), Fault> {
        let producer = &self.producer();
        for part in changes.chunks(WRITES_AT_ONCE_MAX) {
            let sent = part.iter().map(|(id, value)| async move {
                let id = id.to_be_bytes();
                let message = FutureRecord::to(&self.names.keys).partition(0).key(&id[..]).payload(&value[..]);
                producer.send(message, POLL_TIMEOUT).await.map_err(|(error, _)| self.cluster.fault(&error))
            });
            try_join_all(sent.collect::<Vec<_>>()).await?;
        }
        Ok(())
    }

    async fn read(&self, from: u64) -> Result<(Vec<Change>, u64), Fault> {
        let end = self.offsets(vec![(self.names.keys.clone(), 0)], Offset::End).await?[0];
        if from > end {
            return Err(Fault::Damaged(format!(
                "the topic {} was truncated or recreated; restore a backup",
                self.names.keys
            )));
        } else if from == end {
            return Ok((Vec::new(), from));
        }
        let kept = self.reading_keys.lock().take().filter(|(_, reached)| *reached == from);
        let consumer = match kept {
            Some((consumer, _)) => consumer,
            None => {
                let consumer: Detached<BaseConsumer<Reporter>> =
                    self.cluster.consumer("readers", "error", self.cluster.reporter())?;
                let mut assignment = TopicPartitionList::new();
                let assigned = assignment.add_partition_offset(&self.names.keys, 0, Offset::Offset(from as i64));
                assigned.and_then(|()| consumer.assign(&assignment)).map_err(|error| self.cluster.fault(&error))?;
                consumer
            }
        };
        let read = move || {
            let (mut changes, mut next) = (Vec::new(), from);
            while next < end && changes.len() < READ_CHANGES_MAX {
                let message = consumer
                    .poll(POLL_TIMEOUT)
                    .ok_or(KafkaError::MessageConsumption(RDKafkaErrorCode::RequestTimedOut))??;
                let id = message.key().and_then(|key| key.try_into().ok()).map(u64::from_be_bytes);
                changes.extend(id.map(|id| (id, Bytes::copy_from_slice(message.payload().unwrap_or_default()))));
                next = message.offset() as u64 + 1;
            }
            Ok((consumer, changes, next))
        };
        let (consumer, changes, next) = self.cluster.blocking(read).await?;
        *self.reading_keys.lock() = Some((consumer, next));
        Ok((changes, next))
    }
}
