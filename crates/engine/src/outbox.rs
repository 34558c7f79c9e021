//! Delivers a partition's accepted events to a sink: in order, and at least once.
//!
//! It reads the log by itself, from a mark that the sink keeps. So a slow sink holds up no command, and rebuilding
//! the read models sends nothing again.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::TryStreamExt;
use grantbook_log::Verdict;
use grantbook_schema::stored::{Decision, Head, Record, RecordKind};
use grantbook_schema::v1::{Problem, RecordedEvent};
use grantbook_schema::{Personal, Stream};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::Engine;
use crate::routing::COMMAND_WAIT;
use crate::stream::decisions_of;

const MARK_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// An accepted event, without personal details, and with an id that never changes.
#[derive(Debug)]
pub struct Published {
    pub id: String,
    pub tenant: String,
    pub item: RecordedEvent,
}

impl Published {
    pub fn new(tenant: String, mut item: RecordedEvent) -> Self {
        item.anonymize();
        // The time is part of it because a repair can free a sequence for another event.
        let mut hasher = blake3::Hasher::new();
        hasher.update(&item.sequence.to_be_bytes()).update(&item.time().sortable()).update(tenant.as_bytes());
        Self { id: hasher.finalize().to_hex()[..32].to_owned(), tenant, item }
    }
}

/// How far a stream has been delivered.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mark {
    /// Of the next record to read.
    pub offset: u64,
    pub head: Head,
}

#[async_trait]
pub trait Sink: Send + Sync + 'static {
    /// Returns once all of them are durable, in this order.
    async fn deliver(&self, stream: Stream, events: Vec<Published>) -> Result<(), String>;

    async fn mark(&self, stream: Stream) -> Result<Option<Mark>, String>;

    /// Is offered the latest mark every second, and stores it when that is worth a write.
    async fn set_mark(&self, stream: Stream, mark: Mark) -> Result<(), String>;
}

impl Engine {
    /// Feeds a sink with the events of each partition while this node writes that partition, until the token is cancelled.
    pub fn feed(self: &Arc<Self>, sink: Arc<dyn Sink>) -> CancellationToken {
        let stop = self.feeding.child_token();
        for stream in self.partitions() {
            self.feeds.spawn(self.clone().feed_from(stream, sink.clone(), stop.clone()));
        }
        stop
    }

    async fn feed_from(self: Arc<Self>, stream: Stream, sink: Arc<dyn Sink>, stop: CancellationToken) {
        let mut status = self.handle(stream).status.subscribe();
        let mut writing_is = async |wanted: bool| status.wait_for(|status| status.writes == wanted).await.is_ok();
        while !stop.is_cancelled() && stop.run_until_cancelled(writing_is(true)).await.is_some() {
            let mut latest = None;
            let result = tokio::select! {
                result = self.deliver_all(stream, &*sink, &mut latest) => result,
                _ = writing_is(false) => Ok(()),
                () = stop.cancelled() => Ok(()),
            };
            if let Some(mark) = latest {
                let _ = tokio::time::timeout(RETRY_PAUSE, sink.set_mark(stream, mark)).await;
            }
            if let Err(cause) = result {
                tracing::warn!("cannot deliver the events of {stream}, and will try again: {cause}");
                stop.run_until_cancelled(sleep(RETRY_PAUSE)).await;
            }
        }
    }

    /// For each partition, a mark that lies after all that was acknowledged before this call.
    pub async fn marks(&self) -> Result<Vec<(Stream, Mark)>, Problem> {
        self.catch_up(&self.partitions().collect::<Vec<_>>(), Instant::now() + COMMAND_WAIT).await?;
        Ok(self.partitions().map(|stream| (stream, self.handle(stream).mark.lock().clone())).collect())
    }

    async fn deliver_all(&self, stream: Stream, sink: &dyn Sink, latest: &mut Option<Mark>) -> Result<(), String> {
        let range = self.log.range(stream).await.map_err(|fault| fault.to_string())?;
        let (mut chain, mut from, mut delivered) = (self.ledger.chain(stream), range.start, 0);
        *latest = sink.mark(stream).await?;
        if let Some(Mark { offset, head }) = latest.clone() {
            delivered = head.height;
            // After a repair the mark may point at nothing. Heights only grow, so they still say what was delivered.
            if (range.start..=range.end).contains(&offset)
                && same_era(head.height, self.handle(stream).status.borrow().height)
            {
                chain.resume(head);
                from = offset;
            }
        }
        let (mut entries, mut mark_at) = (self.log.follow(stream, from), Instant::now() + MARK_INTERVAL);
        loop {
            if Instant::now() >= mark_at {
                if let Some(mark) = latest.clone() {
                    sink.set_mark(stream, mark).await?;
                }
                mark_at = Instant::now() + MARK_INTERVAL;
            }
            let Ok(read) = timeout_at(mark_at, entries.try_next()).await else { continue };
            let (mut events, mut mark) = (Vec::new(), None);
            for entry in read.map_err(|fault| fault.to_string())?.ok_or("the log is closed")? {
                match chain.judge(&entry.bytes) {
                    Verdict::Accepted(record, _) if chain.head().height > delivered => {
                        if record.kind() == RecordKind::Data {
                            events.extend(published(&record)?);
                        }
                        delivered = chain.head().height;
                        mark = Some(Mark { offset: entry.offset + 1, head: chain.head().clone() });
                    }
                    Verdict::Damaged(why) if from == range.start => {
                        tracing::error!("the events of {stream} wait for a repair: {why}")
                    }
                    // What seems damage after a mark may be a copied log, with other offsets.
                    Verdict::Rewind | Verdict::Damaged(_) => {
                        from = range.start;
                        chain.restart();
                        drop(entries);
                        entries = self.log.follow(stream, range.start);
                        break;
                    }
                    _ => {}
                }
            }
            if !events.is_empty() {
                sink.deliver(stream, events).await?;
            }
            *latest = mark.or(latest.take());
        }
    }
}

fn same_era(one: u64, other: u64) -> bool {
    one / grantbook_log::repair::ERA == other / grantbook_log::repair::ERA
}

fn published(record: &Record) -> Result<impl Iterator<Item = Published>, String> {
    let of_decision = |(decision, _): (Decision, _)| {
        let tenant = decision.tenant.clone();
        decision.into_items().map(move |item| Published::new(tenant.clone(), item))
    };
    Ok(decisions_of(record)?
        .0
        .into_iter()
        .filter(|(decision, _)| !decision.tenant.starts_with(char::is_control))
        .flat_map(of_decision))
}
