//! Reads the log: puts each record to the acceptance rule, and folds the accepted ones.

use grantbook_log::{Entry, Fault, Verdict};
use grantbook_schema::Stream;
use grantbook_schema::stored::{Record, RecordKind};
use grantbook_schema::v1::event::Kind;
use tokio::time::{Instant, sleep};

use super::StreamTask;
use crate::node::{Pacer, run_blocking};
use crate::stream::batch::{BatchError, DecodedBatch, decode_batch};
use crate::stream::follower::{RECONNECT_PAUSE, REPAIR_SEARCH_PAUSE, Received};
use crate::stream::handle::Signal;
use crate::stream::services::StreamServices;
use crate::stream::status::Phase;

/// A larger record is folded on a thread of its own.
const INLINE_RECORD_BYTES_MAX: usize = 32 * 1024;

impl StreamTask {
    /// Starts following, at the last accepted record: finding that again shows that this is still the same log.
    pub(super) async fn connect_if_due(&mut self) {
        if !self.follower.should_connect() {
            return;
        }
        self.follower.delay_connecting(RECONNECT_PAUSE);
        let Ok(range) = self.services.log.range(self.stream).await else { return };
        if let Err(what) = self.follower.prepare(&range) {
            self.stop_on_loss(&what);
        }
        // A repair can lie anywhere in what is left.
        if self.status.is_stopped() {
            self.status.offset = range.start;
            self.follower.forget_expected();
        }
        let from = self.follower.first_offset(self.status.offset.max(range.start));
        self.follower.connect(self.services.log.follow(self.stream, from));
    }

    pub(super) async fn on_received(&mut self, received: Received) {
        match received {
            Some(Ok(entries)) => return self.take_entries(entries).await,
            Some(Err(Fault::Damaged(what))) => self.stop_on_loss(&what),
            Some(Err(fault)) => {
                tracing::warn!("cannot read {}: {fault}", self.stream);
                self.status.read_fault = Some(fault.to_string().into());
            }
            None => {}
        }
        let pause = if self.status.is_stopped() { REPAIR_SEARCH_PAUSE } else { RECONNECT_PAUSE };
        self.follower.disconnect();
        self.follower.delay_connecting(pause);
    }

    /// Takes entries from the log, or straight from an append that is known to have been stored next.
    pub(super) async fn take_entries(&mut self, entries: impl IntoIterator<Item = Entry>) {
        self.status.read_fault = None;
        let mut pacer = Pacer::default();
        for entry in entries {
            if let Err(what) = self.follower.check_expected(&entry) {
                self.stop_on_loss(&what);
                return;
            }
            let offset = entry.offset;
            if offset < self.status.offset {
                continue;
            }
            match self.follower.chain.read(&entry.bytes) {
                Verdict::Accepted(record, hash) => match self.accept(&record).await {
                    Ok(()) => {
                        self.follower.note_accepted(offset, &hash);
                        self.flushes.note_change();
                    }
                    Err(error @ BatchError::Damaged(_)) => self.stop_on_damage(offset, &error.to_string()),
                    Err(error @ BatchError::NewerFormat) => self.stop_on_newer_format(offset, &error.to_string()),
                },
                Verdict::Damaged(why) => self.stop_on_damage(offset, &why),
                Verdict::NewerFormat(why) => self.stop_on_newer_format(offset, &why),
                Verdict::Rewind => {
                    tracing::warn!("{} was repaired; reading it again from its start", self.stream);
                    self.start_over(self.status.stores).await;
                    return;
                }
                // Old ones were counted when they were new.
                Verdict::Void if self.status.is_serving() => {
                    self.services.metrics.void_records.inc();
                }
                Verdict::Void | Verdict::Passed => {}
            }
            self.status.offset = offset + 1;
            pacer.pause_if_due().await;
        }
        if self.status.phase == Phase::CatchingUp && self.follower.has_reached_goal(self.status.offset) {
            self.status.phase = Phase::Serving;
            self.services.freshness.probe_soon();
        }
    }

    async fn accept(&mut self, record: &Record) -> Result<(), BatchError> {
        if record.kind() != RecordKind::Data {
            self.appender.on_new_epoch(self.follower.chain.head());
            return Ok(());
        }
        // While this node has a writer, only that writer's records are accepted, and it has folded them already.
        if let Some((layer, event_count)) = self.appender.take_accepted() {
            self.services.metrics.events.inc_by(event_count);
            self.projection.accept(layer);
            return Ok(());
        }
        if self.status.stores {
            self.fold(record).await?;
        }
        Ok(())
    }

    async fn fold(&mut self, record: &Record) -> Result<(), BatchError> {
        let batch = decode_batch(record)?;
        if self.stream != Stream::DEFINITIONS {
            wait_for_definitions(&self.services, batch.definitions_height).await;
        } else if self.status.is_serving() {
            wait_for_master_keys(&self.services).await;
        }
        let event_count: usize = batch.decisions.iter().map(|(decision, _)| decision.events.len()).sum();
        self.services.metrics.events.inc_by(event_count as u64);
        if record.body.len() <= INLINE_RECORD_BYTES_MAX && !moves_holds(&batch) {
            self.projection.fold(record.sequence, batch.decisions);
            return Ok(());
        }
        let projection = self.projection.clone();
        let height = record.sequence;
        let folded = run_blocking(&self.services.config, move || projection.layer_of(height, batch.decisions)).await;
        self.projection.accept(folded.expect("`evolve` cannot fail"));
        Ok(())
    }

    fn stop_on_damage(&mut self, offset: u64, why: &str) {
        let stream = self.stream;
        let remedy = "Restore a backup, or see what is lost with `grantbook repair`";
        self.follower.chain.halt();
        self.stop(format!("the log of {stream} is damaged at offset {offset}: {why}. {remedy}"));
    }

    fn stop_on_newer_format(&mut self, offset: u64, why: &str) {
        let stream = self.stream;
        self.follower.chain.halt();
        self.stop(format!("{stream} has stopped at offset {offset}: {why}"));
    }
}

/// That event is small, but its fold can rewrite thousands of holds.
fn moves_holds(batch: &DecodedBatch) -> bool {
    let mut events = batch.decisions.iter().flat_map(|(decision, _)| &decision.events);
    events.any(|event| matches!(event.kind, Some(Kind::HoldsMoved(_))))
}

/// Definitions that end below this height have lost their tail. That stops them, and this waits for their repair.
async fn wait_for_definitions(services: &StreamServices, height: u64) {
    while services.streams.definitions_height() < height {
        let deadline = Instant::now() + REPAIR_SEARCH_PAUSE;
        let are_read_to_end = services.freshness.catch_up(&[Stream::DEFINITIONS], deadline).await.is_ok();
        if services.streams.definitions_height() >= height {
            return;
        }
        if are_read_to_end {
            services.streams.handle(Stream::DEFINITIONS).signal(Signal::HeightReliedOn(height));
        }
        sleep(RECONNECT_PAUSE).await;
    }
}

/// A definition can name a master key that is newer than this node's.
async fn wait_for_master_keys(services: &StreamServices) {
    while services.secrets.refresh_keys().await.is_err() {
        sleep(RECONNECT_PAUSE).await;
    }
}
