//! Delivers one webhook's events: each tenant's in order, each until it is taken. Its progress is kept in the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use data_encoding::BASE64;
use futures::{StreamExt, TryStreamExt};
use grantbook_engine::{Mark, Published, Sink};
use grantbook_schema::stored::Head;
use grantbook_schema::v1::{Delivery, DeliveryStatus, Problem, Webhook, WebhookProgress};
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use prost::Message;
use tokio::time::{Instant, sleep};

use super::{RECHECK_INTERVAL, Webhooks};

const TENANTS_AT_ONCE: usize = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const PAUSE_MAX: Duration = Duration::from_secs(600);
/// An older event gets one try, so that a backlog drains, however often the node restarts.
const RETRIED_AGE_SECONDS_MAX: i64 = 3 * 24 * 3600;
/// Successes are logged with the next mark, and no more of them than the log keeps.
const UNLOGGED_MAX: usize = 200;
/// A mark is a record too. With nothing delivered, one is worth writing only to save reading this many again.
const UNMARKED_RECORDS_MAX: u64 = 10_000;

pub struct Endpoint {
    webhooks: Arc<Webhooks>,
    id: String,
    /// Tells it from a later webhook with the same id.
    created_at: Option<Time>,
    partitions: Mutex<BTreeMap<Stream, Unsaved>>,
}

#[derive(Default)]
struct Unsaved {
    deliveries: Vec<Delivery>,
    marked_offset: u64,
    /// The types that were asked for when an event was last left out, if that lies past the mark.
    passed_over: Option<Vec<String>>,
}

pub fn encode(mark: &Mark) -> String {
    format!("{} {}", mark.offset, BASE64.encode(&mark.head.encode_to_vec()))
}

fn decode(text: &str) -> Option<Mark> {
    let (offset, head) = text.split_once(' ')?;
    Some(Mark { offset: offset.parse().ok()?, head: Head::decode(&BASE64.decode(head.as_bytes()).ok()?[..]).ok()? })
}

impl Endpoint {
    pub fn new(webhooks: Arc<Webhooks>, id: String, created_at: Option<Time>) -> Self {
        Self { webhooks, id, created_at, partitions: Mutex::default() }
    }

    fn current(&self) -> Result<Webhook, String> {
        self.webhooks
            .find(&self.id)
            .map_err(detail)?
            .filter(|webhook| webhook.created_at == self.created_at)
            .ok_or_else(|| format!("webhook {:?} was removed", self.id))
    }

    async fn record(
        &self,
        stream: Stream,
        mark: Option<String>,
        deliveries: Vec<Delivery>,
    ) -> Result<WebhookProgress, String> {
        self.webhooks
            .record(stream, WebhookProgress { webhook: self.id.clone(), mark, deliveries, restarts: false })
            .await
            .map_err(detail)
    }

    /// Keeps a finished delivery for the next mark.
    fn keep(&self, stream: Stream, delivery: Delivery) {
        let mut partitions = self.partitions.lock();
        let deliveries = &mut partitions.entry(stream).or_default().deliveries;
        deliveries.drain(..deliveries.len().saturating_sub(UNLOGGED_MAX));
        deliveries.push(delivery);
    }

    async fn deliver_one(&self, stream: Stream, event: &Published) -> Result<(), String> {
        let mut pause = FIRST_PAUSE;
        for attempts in 1.. {
            let webhook = self.current()?;
            let mut delivery = self.webhooks.post(&webhook, event, attempts).await;
            if delivery.status() == DeliveryStatus::Delivered && attempts == 1 {
                self.keep(stream, delivery);
                break;
            }
            if delivery.status() == DeliveryStatus::Failed
                && self.webhooks.engine.now(stream).seconds_since(event.item.time()) < RETRIED_AGE_SECONDS_MAX
            {
                delivery.set_status(DeliveryStatus::Retrying);
            }
            self.record(stream, None, vec![delivery.clone()]).await?;
            if delivery.status() != DeliveryStatus::Retrying {
                self.keep(stream, delivery);
                break;
            }
            // A webhook that is corrected is tried again at once.
            let retry_at = Instant::now() + pause;
            while Instant::now() < retry_at && self.current()? == webhook {
                sleep(RECHECK_INTERVAL.min(retry_at - Instant::now())).await;
            }
            pause = (pause * 2).min(PAUSE_MAX);
        }
        Ok(())
    }
}

#[async_trait]
impl Sink for Endpoint {
    async fn deliver(&self, stream: Stream, events: Vec<Published>) -> Result<(), String> {
        let wanted = self.current()?.events;
        if events.iter().any(|event| !wanted.is_empty() && !wanted.contains(&event.item.r#type)) {
            self.partitions.lock().entry(stream).or_default().passed_over.get_or_insert_with(|| wanted.clone());
        }
        let mut tenants: BTreeMap<String, Vec<Published>> = BTreeMap::new();
        for event in events.into_iter().filter(|event| wanted.is_empty() || wanted.contains(&event.item.r#type)) {
            tenants.entry(event.tenant.clone()).or_default().push(event);
        }
        let in_order = |events: Vec<Published>| async move {
            for event in &events {
                self.deliver_one(stream, event).await?;
            }
            Ok(())
        };
        futures::stream::iter(tenants.into_values()).map(Ok).try_for_each_concurrent(TENANTS_AT_ONCE, in_order).await
    }

    async fn mark(&self, stream: Stream) -> Result<Option<Mark>, String> {
        let mark = self.record(stream, None, Vec::new()).await?.mark.as_deref().and_then(decode);
        self.partitions.lock().entry(stream).or_default().marked_offset = mark.as_ref().map_or(0, |mark| mark.offset);
        Ok(mark)
    }

    async fn set_mark(&self, stream: Stream, mark: Mark) -> Result<(), String> {
        let wanted = self.current()?.events;
        let deliveries = {
            let mut partitions = self.partitions.lock();
            let unsaved = partitions.entry(stream).or_default();
            // Read again from an older mark, those events would be judged by the new types.
            let has_new_types = unsaved.passed_over.as_ref().is_some_and(|then| *then != wanted);
            if unsaved.deliveries.is_empty()
                && !has_new_types
                && mark.offset < unsaved.marked_offset + UNMARKED_RECORDS_MAX
            {
                return Ok(());
            }
            (unsaved.marked_offset, unsaved.passed_over) = (mark.offset, None);
            std::mem::take(&mut unsaved.deliveries)
        };
        self.record(stream, Some(encode(&mark)), deliveries).await.map(drop)
    }
}

fn detail(problem: Problem) -> String {
    problem.detail
}
