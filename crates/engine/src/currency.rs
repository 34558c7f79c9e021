//! Whether this node is current: how far the log reaches, and how far it has read.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use grantbook_log::Fault;
use grantbook_schema::Stream;
use grantbook_schema::v1::{Code, Problem};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::Engine;
use crate::stream::{Phase, Status};

pub(crate) const PROBE_INTERVAL: Duration = Duration::from_millis(250);
pub(crate) const SLOW_PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// How long a request waits for the node to confirm that it is current.
pub(crate) const CONFIRM_WAIT: Duration = Duration::from_secs(3);

pub(crate) struct Currency {
    wanted: Notify,
    latest: watch::Sender<Probe>,
    /// For each stream, a moment whose records have all been read.
    current_at: Vec<Mutex<Option<Instant>>>,
}

#[derive(Default)]
struct Probe {
    /// How many probes have been started, and which of them gave these ends.
    started: u64,
    number: u64,
    ends: Vec<u64>,
    fault: Option<Fault>,
}

impl Currency {
    pub fn new(streams: usize) -> Self {
        Self {
            wanted: Notify::new(),
            latest: Default::default(),
            current_at: (0..streams).map(|_| Mutex::new(None)).collect(),
        }
    }

    /// How long ago the stream was last known to be read to its end.
    pub fn staleness(&self, stream: Stream) -> Option<Duration> {
        self.current_at[stream.index()].lock().map(|moment| moment.elapsed())
    }

    pub fn probe_soon(&self) {
        self.wanted.notify_one();
    }

    pub fn end(&self, stream: Stream) -> u64 {
        self.latest.borrow().ends.get(stream.index()).copied().unwrap_or(0)
    }

    pub fn fault(&self) -> Option<Fault> {
        self.latest.borrow().fault.clone()
    }

    fn confirm(&self, stream: Stream, moment: Instant) {
        let mut current_at = self.current_at[stream.index()].lock();
        *current_at = (*current_at).max(Some(moment));
    }
}

impl Engine {
    /// Returns at once if the stream was current a moment ago, and else waits until it is.
    pub(crate) async fn be_current(&self, stream: Stream) -> Result<(), Problem> {
        self.clock_fault.borrow().as_ref().map_or(Ok(()), |fault| Err(Code::Unavailable.because(fault)))?;
        let is_serving = self.handle(stream).status.borrow().is_serving();
        match is_serving && self.currency.staleness(stream).is_some_and(|staleness| staleness <= self.config.stale_max)
        {
            true => Ok(()),
            false => self.catch_up(&[stream], Instant::now() + CONFIRM_WAIT).await,
        }
    }

    /// Waits until every record of these streams that was acknowledged before this call has been read.
    pub(crate) async fn catch_up(&self, streams: &[Stream], deadline: Instant) -> Result<(), Problem> {
        let (asked_at, mut probes) = (Instant::now(), self.currency.latest.subscribe());
        let started = probes.borrow().started;
        self.currency.probe_soon();
        let probed = timeout_at(deadline, probes.wait_for(|probe| probe.number > started)).await.is_ok();
        for &stream in streams {
            let end = self.currency.end(stream);
            let reached = |status: &Status| probed && status.is_serving() && status.offset >= end;
            self.wait_for(stream, deadline, reached).await?;
            self.currency.confirm(stream, asked_at);
        }
        Ok(())
    }

    /// Waits for a stream's status to pass a test.
    pub(crate) async fn wait_for(
        &self,
        stream: Stream,
        deadline: Instant,
        test: impl Fn(&Status) -> bool,
    ) -> Result<(), Problem> {
        let mut status = self.handle(stream).status.subscribe();
        let _ =
            timeout_at(deadline, status.wait_for(|status| test(status) || matches!(status.phase, Phase::Stopped(_))))
                .await;
        let status = status.borrow().clone();
        if test(&status) { Ok(()) } else { Err(Code::Unavailable.because(self.why_not_current(stream, &status))) }
    }

    pub(crate) fn why_not_current(&self, stream: Stream, status: &Status) -> String {
        let cause = self.currency.fault().map(|fault| format!(": {fault}")).unwrap_or_default();
        match (&status.phase, self.currency.staleness(stream)) {
            (Phase::Stopped(why), _) => why.to_string(),
            (Phase::Serving, Some(staleness)) => {
                format!("{stream} may be stale by {:.1} s on this node{cause}", staleness.as_secs_f32())
            }
            _ => {
                format!("{stream} is catching up, at record {} of {}{cause}", status.offset, self.currency.end(stream))
            }
        }
    }

    /// Asks the log for its ends, often, and whenever a request needs them. Requests that wait together share a probe.
    pub(crate) async fn watch_ends(self: Arc<Self>) {
        let streams: Vec<Stream> = self.ledger.streams().collect();
        // A busy stream is never quite at the latest end, so each is held to the oldest that it has not reached.
        let mut goals: Vec<Option<(Instant, u64)>> = vec![None; streams.len()];
        loop {
            let asked_at = Instant::now();
            self.currency.latest.send_if_modified(|probe| {
                probe.started += 1;
                false
            });
            let read: Vec<u64> = self.streams.iter().map(|handle| handle.status.borrow().offset).collect();
            match self.log.ends(&streams).await {
                Ok(ends) => {
                    let shorter = self.streams.iter().zip(read).zip(&ends).filter(|((_, read), end)| *end < read);
                    shorter.for_each(|((handle, _), _)| handle.seems_shorter.store(true, Ordering::Relaxed));
                    for ((stream, goal), end) in streams.iter().zip(&mut goals).zip(&ends) {
                        let offset = self.handle(*stream).status.borrow().offset;
                        let reached = goal.take_if(|(_, end)| offset >= *end).map(|(moment, _)| moment);
                        (offset >= *end)
                            .then_some(asked_at)
                            .or(reached)
                            .into_iter()
                            .for_each(|moment| self.currency.confirm(*stream, moment));
                        goal.get_or_insert((asked_at, *end));
                    }
                    self.currency
                        .latest
                        .send_modify(|probe| *probe = Probe { number: probe.started, ends, fault: None, ..*probe });
                    let _ = timeout(PROBE_INTERVAL, self.currency.wanted.notified()).await;
                }
                Err(fault) => {
                    self.currency.latest.send_modify(|probe| probe.fault = Some(fault));
                    sleep(PROBE_INTERVAL).await;
                }
            }
        }
    }

    /// Notices when records are deleted from the front of a stream.
    pub(crate) async fn watch_starts(self: Arc<Self>) {
        let streams: Vec<Stream> = self.ledger.streams().collect();
        loop {
            sleep(SLOW_PROBE_INTERVAL).await;
            for (handle, start) in self.streams.iter().zip(self.log.starts(&streams).await.unwrap_or_default()) {
                handle.log_start.store(start, Ordering::Relaxed);
            }
        }
    }
}
