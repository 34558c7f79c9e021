//! What all nodes of one run share: the dice, the true time, the stored records, and the readers of events.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use grantbook_engine::{Engine, Mark, Published};
use grantbook_log::Change;
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::link::Link;

pub const PARTITIONS: u32 = 2;
const START_MILLIS: i64 = 1_800_000_000_000;
/// Each run draws one of these for each kind of fault, so it has a mix of its own, and some kinds not at all.
const FAULT_ODDS: [f64; 4] = [0.0, 0.01, 0.03, 0.1];

/// How often each thing happened.
pub type Counts = BTreeMap<&'static str, u64>;

/// When a record was stored, in which stream, and its bytes.
pub type StoredRecord = (Time, Stream, Bytes);

#[derive(Clone)]
pub struct Node {
    pub engine: Arc<Engine>,
    pub link: Arc<Link>,
}

pub struct World {
    dice: Mutex<fastrand::Rng>,
    started: Instant,
    /// By the name of the fault.
    odds: Mutex<BTreeMap<&'static str, f64>>,
    /// Faults happen only while this is set.
    pub is_stormy: AtomicBool,
    pub counts: Mutex<Counts>,
    pub streams: Vec<watch::Sender<Vec<Bytes>>>,
    /// Of all streams, oldest first.
    pub records: Mutex<Vec<StoredRecord>>,
    pub keys: Mutex<Vec<Change>>,
    /// Those that run, by address.
    pub nodes: Mutex<BTreeMap<String, Node>>,
    pub published: Mutex<Vec<Published>>,
    pub marks: Mutex<BTreeMap<Stream, Mark>>,
}

impl World {
    pub fn new(seed: u64) -> Arc<Self> {
        Arc::new(Self {
            dice: Mutex::new(fastrand::Rng::with_seed(seed)),
            started: Instant::now(),
            odds: Mutex::default(),
            is_stormy: AtomicBool::new(false),
            counts: Mutex::default(),
            streams: Stream::all(PARTITIONS).map(|_| watch::Sender::default()).collect(),
            records: Mutex::default(),
            keys: Mutex::default(),
            nodes: Mutex::default(),
            published: Mutex::default(),
            marks: Mutex::default(),
        })
    }

    pub fn now(&self) -> Time {
        Time::from_millis(START_MILLIS + self.started.elapsed().as_millis() as i64)
    }

    /// A random number from 0 up to this one, which is left out.
    pub fn below(&self, end: u64) -> u64 {
        self.dice.lock().u64(..end)
    }

    /// True once in so many times.
    pub fn one_in(&self, times: u64) -> bool {
        self.below(times) == 0
    }

    pub fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    pub fn count(&self, name: &'static str) {
        tracing::info!("{name}");
        *self.counts.lock().entry(name).or_default() += 1;
    }

    /// Whether a fault happens now.
    pub fn strikes(&self, name: &'static str) -> bool {
        let odds = *self.odds.lock().entry(name).or_insert_with(|| self.pick(&FAULT_ODDS));
        let strikes = self.is_stormy.load(Ordering::Relaxed) && self.dice.lock().f64() < odds;
        if strikes {
            self.count(name);
        }
        strikes
    }

    /// Waits for a random time.
    pub async fn pause(&self, millis_max: u64) {
        tokio::time::sleep(Duration::from_millis(self.below(millis_max + 1))).await;
    }

    /// Waits as long as a message takes.
    pub async fn travel(&self) {
        let millis_max = if self.strikes("messages delayed") { 1500 } else { 3 };
        self.pause(millis_max).await;
    }

    pub fn any_node(&self) -> Option<Node> {
        let nodes = self.nodes.lock();
        let index = self.below(nodes.len().max(1) as u64);
        nodes.values().nth(index as usize).cloned()
    }

    /// Appends a record, and returns its offset.
    pub fn store(&self, stream: Stream, record: Bytes) -> u64 {
        let offset = self.end_of(stream);
        self.records.lock().push((self.now(), stream, record.clone()));
        self.streams[stream.index()].send_modify(|records| records.push(record));
        offset
    }

    /// The offset of the stream's next record.
    pub fn end_of(&self, stream: Stream) -> u64 {
        self.streams[stream.index()].borrow().len() as u64
    }
}
