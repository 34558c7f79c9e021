//! Delivers one webhook's events: each tenant's in order, each until it is taken. Its progress is kept in the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use data_encoding::BASE64;
use futures::{StreamExt, TryStreamExt};
use grantbook_engine::{Mark, Published, Sink};
use grantbook_schema::Stream;
use grantbook_schema::stored::Head;
use grantbook_schema::v1::{Delivery, DeliveryStatus, Problem, Webhook, WebhookProgress};
use parking_lot::Mutex;
use prost::Message;
use tokio::time::{Instant, sleep};

use super::{RECHECK_INTERVAL, Webhooks};

const TENANTS_AT_ONCE: usize = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const PAUSE_MAX: Duration = Duration::from_secs(600);
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);
/// Successes are logged with the next mark, and no more of them than the log keeps.
const UNLOGGED_MAX: usize = 200;
/// A mark is a record too. With nothing delivered, one is worth writing only to save reading this many again.
const UNMARKED_RECORDS_MAX: u64 = 10_000;

pub struct Endpoint {
    webhooks: Arc<Webhooks>,
    id: String,
    partitions: Mutex<BTreeMap<Stream, Unsaved>>,
}

#[derive(Default)]
struct Unsaved {
    deliveries: Vec<Delivery>,
    marked_offset: u64,
}

pub fn encode(mark: &Mark) -> String {
    format!("{} {}", mark.offset, BASE64.encode(&mark.head.encode_to_vec()))
}

fn decode(text: &str) -> Option<Mark> {
    let (offset, head) = text.split_once(' ')?;
    Some(Mark { offset: offset.parse().ok()?, head: Head::decode(&BASE64.decode(head.as_bytes()).ok()?[..]).ok()? })
}

impl Endpoint {
    pub fn new(webhooks: Arc<Webhooks>, id: String) -> Self {
        Self { webhooks, id, partitions: Mutex::default() }
    }

    fn current(&self) -> Result<Webhook, String> {
        self.webhooks.find(&self.id).map_err(detail)?.ok_or_else(|| format!("webhook {:?} was removed", self.id))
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

    async fn deliver_one(&self, stream: Stream, event: &Published) -> Result<(), String> {
        let (started, mut pause) = (Instant::now(), FIRST_PAUSE);
        for attempts in 1.. {
            let webhook = self.current()?;
            let mut delivery = self.webhooks.post(&webhook, event, attempts).await;
            if delivery.status() == DeliveryStatus::Delivered && attempts == 1 {
                let mut partitions = self.partitions.lock();
                let deliveries = &mut partitions.entry(stream).or_default().deliveries;
                deliveries.drain(..deliveries.len().saturating_sub(UNLOGGED_MAX));
                deliveries.push(delivery);
                break;
            }
            if delivery.status() == DeliveryStatus::Failed && started.elapsed() < GIVE_UP_AFTER {
                delivery.set_status(DeliveryStatus::Retrying);
            }
            self.record(stream, None, vec![delivery.clone()]).await?;
            if delivery.status() != DeliveryStatus::Retrying {
                self.partitions.lock().entry(stream).or_default().deliveries.push(delivery);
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
        let deliveries = {
            let mut partitions = self.partitions.lock();
            let unsaved = partitions.entry(stream).or_default();
            if unsaved.deliveries.is_empty() && mark.offset < unsaved.marked_offset + UNMARKED_RECORDS_MAX {
                return Ok(());
            }
            unsaved.marked_offset = mark.offset;
            std::mem::take(&mut unsaved.deliveries)
        };
        self.current()?;
        self.record(stream, Some(encode(&mark)), deliveries).await.map(drop)
    }
}

fn detail(problem: Problem) -> String {
    problem.detail
}
