//! The events topic: accepted events as structured CloudEvents, keyed by tenant.
//!
//! How far each partition has been published is kept as a consumer group's offset, so the usual tools show its lag.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use data_encoding::BASE64;
use grantbook_engine::{Engine, Mark, Published, Sink};
use grantbook_log::Fault;
use grantbook_log::kafka::{Cluster, Detached, Reporter};
use grantbook_schema::Stream;
use grantbook_schema::stored::Head;
use parking_lot::Mutex;
use prost::Message;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::{Offset, TopicPartitionList};

use super::{EVENTS, Outgoing, Publisher};
use crate::cloud_events;

/// Kafka forgets an offset that is not committed again within a week.
const MARK_REFRESH_INTERVAL: Duration = Duration::from_secs(3600);
const MARK_TIMEOUT: Duration = Duration::from_secs(5);

pub struct EventsTopic {
    cluster: Cluster,
    engine: Arc<Engine>,
    publisher: Publisher,
    marks: Arc<Detached<BaseConsumer<Reporter>>>,
    committed: Mutex<BTreeMap<Stream, (u64, Instant)>>,
}

impl EventsTopic {
    pub fn new(engine: &Arc<Engine>, cluster: &Cluster) -> Result<Self, Fault> {
        Ok(Self {
            cluster: cluster.clone(),
            engine: engine.clone(),
            publisher: Publisher::new(cluster)?,
            marks: Arc::new(cluster.consumer("outbox", "error", Reporter::default())?),
            committed: Mutex::default(),
        })
    }

    fn list(&self, stream: Stream) -> TopicPartitionList {
        let mut list = TopicPartitionList::new();
        list.add_partition(&self.cluster.topic("log"), stream.as_partition().unwrap_or_default() as i32);
        list
    }
}

#[async_trait]
impl Sink for EventsTopic {
    async fn deliver(&self, _stream: Stream, events: Vec<Published>) -> Result<(), String> {
        let topic = self.cluster.topic(EVENTS);
        let message = |event: &Published| Outgoing {
            topic: &topic,
            key: Some(event.tenant.clone().into_bytes()),
            payload: Some(cloud_events::json(&self.engine, event)),
            headers: OwnedHeaders::new_with_capacity(1)
                .insert(Header { key: "content-type", value: Some(cloud_events::MEDIA_TYPE) }),
        };
        self.publisher.publish(&events.iter().map(message).collect::<Vec<_>>()).await?;
        self.engine.metrics().published.inc_by(events.len() as u64);
        Ok(())
    }

    async fn mark(&self, stream: Stream) -> Result<Option<Mark>, String> {
        let (marks, list) = (self.marks.clone(), self.list(stream));
        let fetch = move || {
            let committed = marks.committed_offsets(list, MARK_TIMEOUT)?;
            let elements = committed.elements();
            elements.iter().try_for_each(|element| element.error())?;
            Ok(elements.first().and_then(|element| {
                let Offset::Offset(offset) = element.offset() else { return None };
                let head = Head::decode(&BASE64.decode(element.metadata().as_bytes()).ok()?[..]).ok()?;
                (!head.hash.is_empty()).then_some(Mark { offset: offset as u64, head })
            }))
        };
        self.cluster.blocking(fetch).await.map_err(|fault| fault.to_string())
    }

    async fn set_mark(&self, stream: Stream, mark: Mark) -> Result<(), String> {
        let offset = mark.offset;
        if self
            .committed
            .lock()
            .get(&stream)
            .is_some_and(|(known, at)| *known == offset && at.elapsed() < MARK_REFRESH_INTERVAL)
        {
            return Ok(());
        }
        let (marks, list) = (self.marks.clone(), self.list(stream));
        let commit = move || {
            while marks.poll(Duration::ZERO).is_some() {}
            for mut element in list.elements() {
                element.set_offset(Offset::Offset(mark.offset as i64))?;
                element.set_metadata(BASE64.encode(&mark.head.encode_to_vec()));
            }
            marks.commit(&list, CommitMode::Sync)
        };
        self.cluster.blocking(commit).await.map_err(|fault| fault.to_string())?;
        self.committed.lock().insert(stream, (offset, Instant::now()));
        Ok(())
    }
}
