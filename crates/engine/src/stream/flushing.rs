//! Decides when a stream's read models are flushed. No acknowledgement waits for that.

use std::sync::atomic::Ordering;
use std::time::Duration;

use grantbook_projection::Flush;
use grantbook_schema::Time;
use grantbook_schema::stored::Checkpoint;
use tokio::task::{JoinError, JoinHandle};
use tokio::time::Instant;

use super::Task;

/// A stream is flushed when it has been quiet, or else when its changes grow old or large. Waiting lets one write
/// of a row stand for many events, and costs only a longer replay after a crash.
const QUIET: Duration = Duration::from_millis(500);
const DIRTY_AGE_MAX: Duration = Duration::from_secs(30);
/// Once a node's unflushed changes take this much, the stream with the most is flushed. So streams take turns, and
/// each flush is twice as large as if they all had equal shares.
const NODE_BYTES_TO_FLUSH: usize = 176 << 20;
/// A tenant is written in one batch, which holds up every read of sled, so no stream waits for more than this.
const STREAM_BYTES_TO_FLUSH: usize = 32 << 20;
/// Past this, busy streams take in no more.
const NODE_BYTES_MAX: usize = 240 << 20;
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// sled does not recover from a failed write, so a store that keeps failing is replaced.
const FAILURES_MAX: u32 = 30;

#[derive(Default)]
pub(super) struct Flushing {
    pub running: Option<JoinHandle<Result<Checkpoint, String>>>,
    /// The offset that sled has reached.
    offset: Option<u64>,
    /// When the first and the last change arrived that no flush has taken.
    changes: Option<(Instant, Instant)>,
    failures: u32,
    retry_at: Option<Instant>,
}

impl Flushing {
    pub fn changed(&mut self) {
        let now = Instant::now();
        self.changes.get_or_insert((now, now)).1 = now;
    }

    pub fn reached(&mut self, checkpoint: &Checkpoint) {
        (self.offset, self.failures, self.retry_at) = (Some(checkpoint.offset), 0, None);
    }
}

impl Task {
    /// Brings the node's count of unflushed bytes up to date, and returns it with this stream's part.
    fn count_unflushed(&self) -> (usize, usize) {
        let (handle, [dirty, flushing]) = (self.engine.handle(self.stream), self.projection.read().unflushed_bytes());
        let own = dirty + flushing;
        let change = own.wrapping_sub(handle.unflushed_bytes.swap(own, Ordering::Relaxed));
        (self.engine.unflushed_bytes.fetch_add(change, Ordering::Relaxed).wrapping_add(change), own)
    }

    /// Starts a flush if it is this stream's turn. Returns whether the stream may take in more.
    pub(super) fn make_room(&mut self) -> bool {
        let (all, own) = self.count_unflushed();
        let has_most = || self.engine.streams.iter().all(|other| other.unflushed_bytes.load(Ordering::Relaxed) <= own);
        if self.flushing.running.is_none()
            && self.flushing.retry_at.is_none()
            && (own > STREAM_BYTES_TO_FLUSH || (all > NODE_BYTES_TO_FLUSH && has_most()))
        {
            self.flush();
        }
        own < 3 * STREAM_BYTES_TO_FLUSH && (all <= NODE_BYTES_MAX || own < NODE_BYTES_MAX / self.engine.streams.len())
    }

    pub(super) fn flush_if_due(&mut self) {
        let is_due = match (self.flushing.retry_at, self.flushing.changes) {
            (Some(retry_at), _) => Instant::now() >= retry_at,
            (None, Some((first, last))) => last.elapsed() >= QUIET || first.elapsed() >= DIRTY_AGE_MAX,
            (None, None) => false,
        };
        if is_due && self.flushing.running.is_none() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let Some(checkpoint) = self.reading.checkpoint.clone() else { return };
        let time = checkpoint.head.as_ref().and_then(|head| head.time).unwrap_or(Time::MIN).min(self.engine.clock());
        let keys_since = time.plus_seconds(-i64::from(self.engine.config.idempotency_seconds));
        let flush = Flush::begin(&self.projection, Checkpoint { bare: !self.status.stores, ..checkpoint });
        let engine = self.engine.clone();
        self.flushing.changes = None;
        self.flushing.running = Some(tokio::spawn(async move {
            match engine.config.simulated_clock {
                Some(_) => flush.run(keys_since),
                None => engine
                    .flusher
                    .run(move || flush.run(keys_since))
                    .await
                    .map_err(|_| "the flush panicked".to_owned())?,
            }
        }));
    }

    pub(super) fn flushed(&mut self, result: Result<Result<Checkpoint, String>, JoinError>) {
        self.flushing.running = None;
        match result.unwrap_or_else(|error| Err(error.to_string())) {
            Ok(checkpoint) => {
                self.engine.metrics.flushes.inc();
                self.flushing.reached(&checkpoint);
                if self.flushing.changes.is_none() && self.is_unflushed() {
                    self.flushing.changed();
                }
            }
            Err(cause) => {
                (self.flushing.failures, self.flushing.retry_at) =
                    (self.flushing.failures + 1, Some(Instant::now() + RETRY_PAUSE));
                match self.flushing.failures {
                    1 => tracing::warn!(
                        "cannot write the read models of {}, perhaps because the disk is full: {cause}",
                        self.stream
                    ),
                    FAILURES_MAX.. => self.projection.read().store().report(cause),
                    _ => {}
                }
            }
        }
    }

    fn is_unflushed(&self) -> bool {
        self.reading.checkpoint.as_ref().map(|checkpoint| checkpoint.offset) != self.flushing.offset
    }

    async fn finish_flush(&mut self) {
        if let Some(running) = &mut self.flushing.running {
            let result = running.await;
            self.flushed(result);
        }
    }

    /// Waits for the flush under way, before the rows that it writes are dropped.
    pub(super) async fn forget_flushes(&mut self) {
        self.finish_flush().await;
        self.flushing = Flushing::default();
    }

    pub(super) async fn flush_all(&mut self) {
        self.finish_flush().await;
        if self.is_unflushed() {
            self.flush();
            self.finish_flush().await;
        }
    }
}
