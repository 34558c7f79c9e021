//! Claims a stream, feeds its writer, and hands the writer's records to the log.

use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use futures::stream::FuturesOrdered;
use grantbook_log::{Entry, Fault, record};
use grantbook_schema::stored::Record;
use grantbook_schema::v1::Code;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::writer::Writer;
use super::{Done, Job, Task};
use crate::secrets::random;

/// An append that is under way.
type Append = BoxFuture<'static, (u64, Result<Option<Entry>, Fault>)>;

/// The pause before claiming again, after a claim that failed or a stream that was lost to another node.
const CLAIM_PAUSE: Duration = Duration::from_secs(1);
/// How many jobs are decided before the log is looked at again.
const JOBS_AT_ONCE_MAX: usize = 256;

#[derive(Default)]
pub(super) struct Writing {
    writer: Option<Writer>,
    /// The writer id of a claim that was sent and has not been judged.
    claiming: Option<u64>,
    claim_at: Option<Instant>,
    /// Each with its record's height, which is 0 for a claim.
    pub appends: FuturesOrdered<Append>,
}

impl Writing {
    pub fn is_open(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::is_open)
    }

    /// Without an open writer there is always room: jobs are turned away at once.
    pub fn has_room(&self) -> bool {
        self.writer.as_ref().is_none_or(|writer| !writer.is_open() || writer.has_room())
    }
}

impl Task {
    pub(super) fn claim_if_due(&mut self) {
        let is_due = !self.writing.is_open()
            && self.writing.appends.is_empty()
            && self.writing.claim_at.is_none_or(|at| Instant::now() >= at);
        if is_due && self.status.is_serving() && self.status.stores && self.engine.ownership.has(self.stream) {
            let id = *self.writing.claiming.get_or_insert_with(|| u64::from_le_bytes(random()));
            let claim = self.reading.chain.claim(id, &self.engine.config.address, self.engine.now(self.stream));
            self.writing.claim_at = Some(Instant::now() + CLAIM_PAUSE);
            self.append(0, &claim, record::frame(&claim).0);
        } else if is_due {
            (self.status.trouble, self.status.is_refused) = (None, false);
        }
    }

    /// A claim or a repair was accepted, so whatever the old writer had under way is void.
    pub(super) fn changed_hands(&mut self) {
        let head = self.reading.chain.head();
        self.writing.appends = FuturesOrdered::new();
        (self.status.trouble, self.status.is_refused) = (None, false);
        let was_writing = self.writing.writer.take().map(Writer::turn_away).is_some();
        if self.writing.claiming.take() == Some(head.writer) {
            tracing::debug!(epoch = head.epoch, "this node now writes {}", self.stream);
            self.engine.metrics.claims.inc();
            (self.writing.writer, self.writing.claim_at) = (Some(Writer::new(self.stream, head)), None);
        } else if was_writing {
            tracing::info!(epoch = head.epoch, "{} has passed to {}", self.stream, head.address);
            self.writing.claim_at = Some(Instant::now() + CLAIM_PAUSE);
        }
    }

    /// If the record just accepted is the writer's own, shows its changes to queries.
    pub(super) fn accept_own(&mut self) -> bool {
        let Some(writer) = &mut self.writing.writer else { return false };
        let (layer, events) = writer.take_accepted();
        self.engine.metrics.events.inc_by(events);
        self.projection.accept(layer);
        true
    }

    pub(super) fn take(&mut self, first: Job, more: &mut mpsc::Receiver<Job>) {
        let mut next = Some(first);
        for _ in 0..JOBS_AT_ONCE_MAX {
            let Some(job) = next.take().or_else(|| self.writing.has_room().then(|| more.try_recv().ok())?) else {
                break;
            };
            match self.writing.writer.as_mut().filter(|writer| writer.is_open()) {
                // Its caller has been told that the outcome is unknown. Doing nothing is the kindest outcome.
                _ if job.reply.is_closed() => {}
                Some(writer) => writer.run(&self.engine, job),
                None => drop(job.reply.send(Done::default())),
            }
        }
    }

    pub(super) fn send(&mut self) {
        // Decisions may rest on rows that a faulty store failed to give.
        if self.projection.read().store().fault().is_some() {
            self.writing.writer.iter_mut().for_each(|writer| writer.close(None));
        }
        let known = self.reading.chain.head().height;
        while let Some((record, bytes)) = self.writing.writer.as_mut().and_then(|writer| writer.next_record(known)) {
            self.append(record.sequence, &record, bytes);
        }
    }

    /// Answers the callers whose records are accepted. The status comes first, so that their positions can be read.
    pub(super) fn answer(&mut self) {
        self.writing.writer.iter_mut().for_each(|writer| writer.answer(self.status.height));
    }

    fn append(&mut self, height: u64, record: &Record, bytes: bytes::Bytes) {
        let appending = self.engine.log.append(self.stream, bytes.clone(), record.time.unwrap_or_default());
        let entry = move |offset: Option<u64>| offset.map(|offset| Entry { offset, bytes });
        self.writing.appends.push_back(appending.map(move |result| (height, result.map(entry))).boxed());
    }

    pub(super) async fn appended(&mut self, height: u64, result: Result<Option<Entry>, Fault>) {
        let fault = match result {
            // Nothing lies between it and what was read, so reading it back could tell no more.
            Ok(entry) => {
                let next = entry.filter(|entry| entry.offset == self.status.offset && !self.reading.is_unconfirmed());
                self.reading.rest(next.is_some() && !self.engine.peers.exist());
                return self.judge(next).await;
            }
            Err(fault) => fault,
        };
        self.reading.rest(false);
        self.engine.metrics.append_faults.inc();
        let trouble = fault.to_string();
        if self.status.trouble.as_deref() != Some(&trouble) {
            tracing::error!("cannot write {}: {trouble}", self.stream);
        }
        self.status.is_refused = matches!(fault, Fault::Refused(_));
        if let Some(writer) = self.writing.writer.as_mut().filter(|_| height > 0) {
            writer.close(self.status.is_refused.then(|| (height, Code::Unavailable.because(&trouble))));
        }
        self.status.trouble = Some(trouble.into());
    }
}
