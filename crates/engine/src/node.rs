//! What all tasks of one node share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use grantbook_domain::Settings;
use grantbook_log::{Ledger, Log};
use grantbook_projection::ReadModels;
use grantbook_schema::{Position, Stream, Time};
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::currency::Currency;
use crate::flusher::Flusher;
use crate::ownership::Ownership;
use crate::peers::MessagesSeen;
use crate::secrets::Keyring;
use crate::stream::Handle;
use crate::{Metrics, Peers};

#[derive(Clone)]
pub struct Config {
    /// For a ledger that does not exist yet. One that does must have this many, if it is given.
    pub partitions: Option<u32>,
    /// Where other nodes reach this one.
    pub address: String,
    /// False for a node that only projects and answers.
    pub writes: bool,
    pub following: Following,
    /// Makes time stand still here until it is set.
    pub test_clock: Option<Time>,
    /// Starts the clock this far back, until [`Engine::set_clock_lag`]. It lets sample data have a past.
    pub clock_lag_seconds: u32,
    /// Stands in for the machine's clock. With it, no work leaves the runtime's own threads, so a run can be repeated.
    pub simulated_clock: Option<Arc<dyn Fn() -> Time + Send + Sync>>,
    pub late_usage_seconds_max: u32,
    pub expiry_notice_seconds: u32,
    pub idempotency_seconds: u32,
    /// How long a node answers without having confirmed that it is current.
    pub stale_max: Duration,
    pub cache_bytes: u64,
}

/// Which partitions a node keeps read models of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Following {
    All,
    Owned,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            partitions: None,
            address: String::new(),
            writes: true,
            following: Following::All,
            test_clock: None,
            clock_lag_seconds: 0,
            simulated_clock: None,
            late_usage_seconds_max: Settings::default().late_usage_seconds_max,
            expiry_notice_seconds: Settings::default().expiry_notice_seconds,
            idempotency_seconds: 7 * 24 * 3600,
            stale_max: Duration::from_secs(2),
            cache_bytes: 256 << 20,
        }
    }
}

impl Config {
    pub(crate) fn machine_time(&self) -> Time {
        self.simulated_clock.as_ref().map_or_else(system_time, |clock| clock())
    }
}

/// One node of a ledger.
pub struct Engine {
    pub(crate) config: Config,
    pub(crate) settings: Settings,
    pub(crate) log: Arc<dyn Log>,
    pub(crate) ledger: Ledger,
    pub(crate) id: String,
    pub(crate) models: ReadModels,
    pub(crate) keyring: Keyring,
    pub(crate) scratch_key: Arc<aws_lc_rs::aead::LessSafeKey>,
    /// Personal keys that were looked for in the store. If the keyring lacks one of these, it was erased.
    pub(crate) keys_gone: quick_cache::sync::Cache<u64, ()>,
    pub(crate) peers: Box<dyn Peers>,
    pub(crate) messages_seen: Mutex<MessagesSeen>,
    pub(crate) metrics: Metrics,
    pub(crate) streams: Vec<Handle>,
    pub(crate) currency: Currency,
    pub(crate) ownership: Ownership,
    /// The log's time, and the moment that it was read.
    pub(crate) log_clock: RwLock<Option<(Time, Instant)>>,
    /// Why this node's clock cannot be trusted.
    pub(crate) clock_fault: watch::Sender<Option<String>>,
    pub(crate) flusher: Flusher,
    /// Roughly the memory of all changes that sled does not have yet.
    pub(crate) unflushed_bytes: AtomicUsize,
    pub(crate) clock_lag_seconds: AtomicU32,
    pub(crate) is_leaving: AtomicBool,
    pub(crate) stopping: CancellationToken,
    pub(crate) tasks: TaskTracker,
    /// The outbox stops before the writers, which may have to record how far it got.
    pub(crate) feeding: CancellationToken,
    pub(crate) feeds: TaskTracker,
}

impl Engine {
    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A tenant's partition, as Kafka's Java client would choose it.
    pub fn stream_of(&self, tenant: &str) -> Stream {
        if let Some(partition) = grantbook_domain::webhooks::partition_kept_by(tenant) {
            return Stream::partition(partition);
        }
        partition_of(tenant, self.ledger.genesis.partitions)
    }

    pub fn partitions(&self) -> impl Iterator<Item = Stream> + Clone + use<> {
        self.ledger.partitions()
    }

    /// Resolves when a stream has passed a height on this node.
    pub async fn passed(&self, stream: Stream, height: u64) {
        let _ = self.handle(stream).status.subscribe().wait_for(|status| status.height > height).await;
    }

    /// How far the definitions have been read.
    pub fn position(&self) -> Position {
        let mut position = Position::default();
        position.advance(Stream::DEFINITIONS, self.handle(Stream::DEFINITIONS).status.borrow().height);
        position
    }

    /// The time in a stream. It never runs backwards.
    pub fn now(&self, stream: Stream) -> Time {
        self.clock().max(self.handle(stream).status.borrow().time)
    }

    /// Lets the clock catch up with the machine's, to within this much.
    pub fn set_clock_lag(&self, seconds: u32) {
        self.clock_lag_seconds.fetch_min(seconds, Ordering::Relaxed);
    }

    pub(crate) fn clock(&self) -> Time {
        match self.config.test_clock {
            // Setting a test clock is a record of the definitions.
            Some(start) => start.max(self.handle(Stream::DEFINITIONS).status.borrow().time),
            None => self.config.machine_time().plus_seconds(-i64::from(self.clock_lag_seconds.load(Ordering::Relaxed))),
        }
    }

    /// Runs work that would hold up other tasks.
    pub(crate) async fn aside<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, tokio::task::JoinError> {
        if self.config.simulated_clock.is_some() { Ok(work()) } else { tokio::task::spawn_blocking(work).await }
    }

    pub(crate) fn handle(&self, stream: Stream) -> &Handle {
        &self.streams[stream.index()]
    }

    /// Finishes what is under way, and flushes the read models. Returns whether that succeeded.
    pub async fn stop(&self) -> bool {
        self.feeding.cancel();
        self.feeds.close();
        self.feeds.wait().await;
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        self.streams.iter().all(|handle| handle.projection.read().is_flushed())
    }
}

/// The time by this machine's clock, to the microsecond.
pub fn system_time() -> Time {
    Time::from_micros(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64))
}

fn partition_of(tenant: &str, partitions: u32) -> Stream {
    Stream::partition((murmur2::murmur2(tenant.as_bytes(), murmur2::KAFKA_SEED) & 0x7fff_ffff) % partitions)
}

#[test]
fn partitions_are_those_of_kafkas_java_client() {
    // The hashes in Apache Kafka's own test of Utils.murmur2.
    for (key, hash) in [
        ("21", -973_932_308i32),
        ("foobar", -790_332_482),
        ("a-little-bit-long-string", -985_981_536),
        ("abc", 479_470_107),
    ] {
        assert_eq!(partition_of(key, 1000), Stream::partition((hash & 0x7fff_ffff) as u32 % 1000), "{key}");
    }
}
