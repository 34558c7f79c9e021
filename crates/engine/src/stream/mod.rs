//! The task that looks after one stream: it follows the log, claims, writes and flushes.

mod deciding;
mod flushing;
mod following;
mod writer;
mod writing;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use futures::future::OptionFuture;
use futures::{FutureExt, StreamExt};
use grantbook_projection::Projection;
use grantbook_schema::v1::{Outcome, Problem};
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::MissedTickBehavior;

use crate::{Call, Engine, Mark};
pub(crate) use following::decisions_of;

const QUEUED_JOBS_MAX: usize = 2048;
const TICK: Duration = Duration::from_millis(100);

/// How the rest of the node reaches a stream.
pub(crate) struct Handle {
    pub projection: Arc<Projection>,
    pub status: watch::Sender<Status>,
    pub jobs: mpsc::Sender<Job>,
    /// Where a reader that wants only later events would start.
    pub mark: Mutex<Mark>,
    /// Held while personal keys are made, so that an owner gets only one.
    pub making_keys: tokio::sync::Mutex<()>,
    /// Where the stream began in the log when that was last asked.
    pub log_start: AtomicU64,
    /// The log was seen to end before what had been read.
    pub seems_shorter: AtomicBool,
    /// How far a partition's writer had read this stream, if that is beyond its end.
    pub height_relied_on: AtomicU64,
    /// Its part of [`Engine::unflushed_bytes`].
    pub unflushed_bytes: AtomicUsize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Status {
    pub phase: Phase,
    /// Of the next record to read.
    pub offset: u64,
    pub height: u64,
    pub time: Time,
    pub owner: Arc<str>,
    pub writes: bool,
    /// Whether records are folded into read models, or only judged.
    pub stores: bool,
    /// Why the last append failed, and whether the log refused it outright.
    pub trouble: Option<Arc<str>>,
    pub is_refused: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Phase {
    CatchingUp,
    Serving,
    Stopped(Arc<str>),
}

impl Status {
    pub fn is_serving(&self) -> bool {
        self.phase == Phase::Serving
    }
}

/// The calls from `first` on, to be decided in order.
pub(crate) struct Job {
    pub calls: Arc<Vec<Call>>,
    pub first: usize,
    pub reply: oneshot::Sender<Done>,
}

#[derive(Default)]
pub(crate) struct Done {
    /// Of the calls that the log has accepted. Nothing happened for the rest.
    pub outcomes: Vec<Outcome>,
    pub height: u64,
    /// Why the rest should not be tried again now.
    pub problem: Option<Problem>,
}

impl Handle {
    pub fn new(projection: Projection) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, queue) = mpsc::channel(QUEUED_JOBS_MAX);
        let status = watch::Sender::new(Status {
            phase: Phase::CatchingUp,
            offset: 0,
            height: 0,
            time: Time::MIN,
            owner: "".into(),
            writes: false,
            stores: true,
            trouble: None,
            is_refused: false,
        });
        (
            Self {
                projection: Arc::new(projection),
                status,
                jobs,
                mark: Mutex::default(),
                making_keys: Default::default(),
                log_start: AtomicU64::new(0),
                seems_shorter: AtomicBool::new(false),
                height_relied_on: AtomicU64::new(0),
                unflushed_bytes: AtomicUsize::new(0),
            },
            queue,
        )
    }
}

struct Task {
    engine: Arc<Engine>,
    stream: Stream,
    projection: Arc<Projection>,
    status: Status,
    reading: following::Reading,
    writing: writing::Writing,
    flushing: flushing::Flushing,
}

pub(crate) async fn run(engine: Arc<Engine>, stream: Stream, mut jobs: mpsc::Receiver<Job>) {
    let handle = engine.handle(stream);
    let mut task = Task {
        engine: engine.clone(),
        stream,
        projection: handle.projection.clone(),
        status: handle.status.borrow().clone(),
        reading: following::Reading::new(engine.ledger.chain(stream)),
        writing: Default::default(),
        flushing: Default::default(),
    };
    let work = async {
        task.resume();
        engine.stopping.run_until_cancelled(task.serve(&mut jobs)).await;
        task.flush_all().await;
    };
    if AssertUnwindSafe(work).catch_unwind().await.is_err() {
        task.stop(format!(
            "{stream} has stopped on a broken invariant; the server's log has the cause. Restart the node"
        ));
    }
}

impl Task {
    async fn serve(&mut self, jobs: &mut mpsc::Receiver<Job>) {
        let mut share = self.engine.ownership.share.subscribe();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let has_room = self.make_room();
            tokio::select! {
                biased;
                Some((height, result)) = self.writing.appends.next(), if !self.writing.appends.is_empty() => self.appended(height, result).await,
                Some(result) = OptionFuture::from(self.flushing.running.as_mut()) => self.flushed(result),
                _ = ticks.tick() => self.look_around().await,
                Some(read) = OptionFuture::from(self.reading.entries.as_mut().map(StreamExt::next)), if has_room => self.read(read).await,
                Some(job) = jobs.recv(), if has_room && self.writing.has_room() => self.take(job, jobs),
                _ = share.changed() => self.look_around().await,
            }
            self.send();
            self.publish();
            self.answer();
        }
    }

    /// Does what depends on time passing, or on the rest of the node.
    async fn look_around(&mut self) {
        if self.projection.read().store().fault().is_some() {
            self.start_over(self.status.stores).await;
        }
        self.check_start(self.engine.handle(self.stream).log_start.load(Ordering::Relaxed));
        if self.engine.handle(self.stream).seems_shorter.swap(false, Ordering::Relaxed) {
            self.reading.entries = None;
        }
        let relied_on = self.engine.handle(self.stream).height_relied_on.swap(0, Ordering::Relaxed);
        if self.status.is_serving() && relied_on > self.status.height {
            self.lose(&format!("it has {} records, and a partition's writer had read {relied_on}", self.status.height));
        }
        self.keep_what_is_owned().await;
        self.connect().await;
        self.claim_if_due();
        self.flush_if_due();
    }

    fn publish(&mut self) {
        let head = self.reading.chain.head();
        (self.status.height, self.status.time) = (head.height, head.time.unwrap_or(Time::MIN));
        if *self.status.owner != head.address {
            self.status.owner = head.address.as_str().into();
        }
        if self.engine.handle(self.stream).status.borrow().offset != self.status.offset {
            let mut mark = self.engine.handle(self.stream).mark.lock();
            mark.offset = self.status.offset;
            mark.head.clone_from(head);
        }
        self.status.writes = self.writing.is_open();
        self.engine.handle(self.stream).status.send_if_modified(|status| {
            let has_changed = *status != self.status;
            if has_changed {
                status.clone_from(&self.status);
            }
            has_changed
        });
    }

    /// Stops serving the stream, and says why.
    fn stop(&mut self, why: String) {
        tracing::error!("{why}");
        self.writing = Default::default();
        self.status.phase = Phase::Stopped(why.into());
        self.publish();
    }
}
