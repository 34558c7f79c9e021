//! Reads the log: judges each record, folds the accepted ones, and notices when the log is not what it was.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use grantbook_log::{Chain, Entry, Fault, Verdict, record};
use grantbook_schema::Stream;
use grantbook_schema::stored::{Batch, Checkpoint, Decision, Record, RecordKind};
use prost::Message;
use tokio::time::Instant;

use super::{Phase, Task};
use crate::Following;

const RECONNECT_PAUSE: Duration = Duration::from_millis(300);
const REPAIR_SEARCH_PAUSE: Duration = Duration::from_secs(2);
/// How long a node that stores only its own partitions keeps one that it has lost, in case it comes back.
const LOST_PARTITION_KEPT: Duration = Duration::from_secs(10);

pub(super) struct Reading {
    pub chain: Chain,
    pub entries: Option<grantbook_log::Following>,
    /// Of the last accepted record.
    pub checkpoint: Option<Checkpoint>,
    /// Records that the read models have seen, and that the log must therefore still hold.
    expected: Vec<Checkpoint>,
    /// Where the stream begins, and where it ended when reading began.
    start: u64,
    goal: u64,
    is_resting: bool,
    connect_at: Instant,
    owned_at: Instant,
}

impl Reading {
    /// A ledger's only node learns nothing by reading its own appends back.
    pub fn rest(&mut self, is_resting: bool) {
        self.is_resting = is_resting;
        self.entries.take_if(|_| is_resting);
    }

    /// Whether a record that was read before must be found again, before any later one is judged.
    pub fn is_unconfirmed(&self) -> bool {
        !self.expected.is_empty()
    }

    pub fn new(chain: Chain) -> Self {
        let now = Instant::now();
        Self {
            chain,
            entries: None,
            checkpoint: None,
            expected: Vec::new(),
            start: 0,
            goal: u64::MAX,
            is_resting: false,
            connect_at: now,
            owned_at: now,
        }
    }
}

/// The decisions of a data record, decoded and as they are stored, and how far its writer had read the definitions.
pub(crate) fn decisions_of(record: &Record) -> Result<(Vec<(Decision, Bytes)>, u64), String> {
    let unreadable = |error| format!("its decisions cannot be decoded: {error}");
    let batch = Batch::decode(record.body.clone()).map_err(unreadable)?;
    let decode = |encoded: Bytes| match Decision::decode(encoded.clone()).map_err(unreadable)? {
        decision if decision.events.iter().all(|event| event.kind.is_some()) => Ok((decision, encoded)),
        _ => Err(format!("it holds an event that this release does not know; {}", record::UPGRADE)),
    };
    Ok((batch.decisions.into_iter().map(decode).collect::<Result<_, String>>()?, batch.definitions))
}

impl Task {
    /// Goes on from where the read models are.
    pub(super) fn resume(&mut self) {
        let (complete, reached) = self.projection.read().checkpoints();
        self.status.stores =
            complete.as_ref().or(reached.as_ref()).map_or_else(|| self.wants_rows(), |checkpoint| !checkpoint.bare);
        if let Some(checkpoint) = &complete {
            self.reading.chain.resume(checkpoint.head.clone().unwrap_or_default());
            self.status.offset = checkpoint.offset + 1;
            self.flushing.reached(checkpoint);
        }
        (self.reading.checkpoint, self.reading.expected) = (complete, reached.into_iter().collect());
        self.publish();
    }

    /// Drops the stream's read models, and reads it again from its first record.
    pub(super) async fn start_over(&mut self, stores: bool) {
        self.reading.chain.restart();
        self.reading = Reading::new(self.reading.chain.clone());
        (self.writing, self.status.phase, self.status.offset) = (Default::default(), Phase::CatchingUp, 0);
        self.drop_rows(stores).await;
    }

    async fn drop_rows(&mut self, stores: bool) {
        self.status.stores = stores;
        self.publish();
        self.forget_flushes().await;
        loop {
            let (engine, projection) = (self.engine.clone(), self.projection.clone());
            match self.engine.aside(move || engine.models.store().map(|store| projection.clear(store))).await {
                Ok(Err(error)) => {
                    tracing::error!("cannot make new read models, perhaps because the disk is full: {error}")
                }
                _ => return,
            }
            tokio::time::sleep(REPAIR_SEARCH_PAUSE).await;
        }
    }

    fn wants_rows(&self) -> bool {
        self.engine.config.following == Following::All
            || self.stream == Stream::DEFINITIONS
            || self.engine.ownership.has(self.stream)
    }

    /// Builds the read models of a partition that the node has been given, and drops those of one that it has lost.
    pub(super) async fn keep_what_is_owned(&mut self) {
        let is_settled =
            self.engine.ownership.share.borrow().is_some() && *self.status.owner != *self.engine.config.address;
        if self.wants_rows() || !is_settled {
            self.reading.owned_at = Instant::now();
        }
        if !self.status.is_serving() {
            return;
        }
        if self.wants_rows() && !self.status.stores {
            self.start_over(true).await;
        } else if self.status.stores && self.reading.owned_at.elapsed() > LOST_PARTITION_KEPT {
            self.drop_rows(false).await;
        }
    }

    /// Starts following, at the last accepted record: finding that again shows that this is still the same log.
    pub(super) async fn connect(&mut self) {
        if self.reading.entries.is_some() || self.reading.is_resting || Instant::now() < self.reading.connect_at {
            return;
        }
        self.reading.connect_at = Instant::now() + RECONNECT_PAUSE;
        let Ok(range) = self.engine.log.range(self.stream).await else { return };
        self.reading.expected.extend(self.reading.checkpoint.clone());
        self.reading.start = self.reading.expected.first().map_or(range.start, |checkpoint| checkpoint.start);
        self.reading.goal = range.end;
        match self.reading.expected.iter().find(|checkpoint| checkpoint.offset >= range.end) {
            _ if range.is_empty() => self.lose("it is empty, so it was truncated or recreated"),
            Some(seen) => {
                self.lose(&format!("it ends at offset {}, and this node has read as far as {}", range.end, seen.offset))
            }
            None => self.check_start(range.start),
        }
        if matches!(self.status.phase, Phase::Stopped(_)) {
            (self.status.offset, self.reading.expected) = (range.start, Vec::new());
        }
        let from = self
            .reading
            .expected
            .iter()
            .map(|checkpoint| checkpoint.offset)
            .fold(self.status.offset.max(range.start), u64::min);
        self.reading.entries = Some(self.engine.log.follow(self.stream, from));
    }

    pub(super) fn check_start(&mut self, start: u64) {
        if self.reading.goal != u64::MAX && start > self.reading.start {
            self.lose(&format!("its records before offset {start} were deleted"));
        }
    }

    /// Stops on damage that no single record shows, and looks for a repair from the stream's start.
    pub(super) fn lose(&mut self, what: &str) {
        if !matches!(self.status.phase, Phase::Stopped(_)) {
            self.reading.chain.halt();
            self.reading.rest(false);
            self.stop(format!(
                "the log of {} is damaged, or is not the one that this node has read: {what}. Bring the log back and restart, or accept \
                 the loss with `grantbook repair`. After a deliberate change of log, run `grantbook rebuild`",
                self.stream
            ));
            self.reading.entries = None;
        }
    }

    pub(super) async fn read(&mut self, read: Option<Result<Vec<Entry>, Fault>>) {
        match read {
            Some(Ok(entries)) => return self.judge(entries).await,
            Some(Err(Fault::Damaged(what))) => self.lose(&what),
            Some(Err(fault)) => tracing::warn!("cannot read {}: {fault}", self.stream),
            None => {}
        }
        let pause = if matches!(self.status.phase, Phase::Stopped(_)) { REPAIR_SEARCH_PAUSE } else { RECONNECT_PAUSE };
        (self.reading.entries, self.reading.connect_at) = (None, Instant::now() + pause);
    }

    /// Takes entries from the log, or straight from an append that is known to have been stored next.
    pub(super) async fn judge(&mut self, entries: impl IntoIterator<Item = Entry>) {
        for Entry { offset, bytes } in entries {
            let is_other = |seen: Checkpoint| {
                seen.offset != offset || !record::unframe(&bytes).is_ok_and(|(_, hash)| hash == seen.record)
            };
            if self.reading.expected.extract_if(.., |seen| seen.offset <= offset).any(is_other) {
                return self.lose(&format!("offset {offset} holds another record than before"));
            }
            if offset < self.status.offset {
                continue;
            }
            let damage = match self.reading.chain.judge(&bytes) {
                Verdict::Accepted(record, hash) => self.accept(offset, &record, &hash).await.err(),
                Verdict::Damaged(why) => Some(why),
                Verdict::Rewind => {
                    tracing::warn!("{} was repaired; reading it again from its start", self.stream);
                    return self.start_over(self.status.stores).await;
                }
                Verdict::Void => {
                    // Old ones were counted when they were new.
                    self.engine.metrics.void_records.inc_by(self.status.is_serving().into());
                    None
                }
                Verdict::Passed => None,
            };
            if let Some(why) = damage {
                self.reading.chain.halt();
                let remedy = "Restore a backup, or see what is lost with `grantbook repair`";
                self.stop(match why.ends_with(record::UPGRADE) {
                    true => format!("{} has stopped at offset {offset}: {why}", self.stream),
                    false => format!("the log of {} is damaged at offset {offset}: {why}. {remedy}", self.stream),
                });
            }
            self.status.offset = offset + 1;
        }
        if self.status.phase == Phase::CatchingUp && self.status.offset >= self.reading.goal {
            self.status.phase = Phase::Serving;
            self.engine.currency.probe_soon();
        }
    }

    /// Definitions that end below this height have lost their tail. That stops them, and this waits for their repair.
    async fn wait_for_definitions(&mut self, height: u64) {
        let engine = &self.engine;
        let has_reached = || engine.position().height(Stream::DEFINITIONS) >= height;
        while !has_reached() {
            let is_current =
                engine.catch_up(&[Stream::DEFINITIONS], Instant::now() + REPAIR_SEARCH_PAUSE).await.is_ok();
            if !has_reached() {
                engine
                    .handle(Stream::DEFINITIONS)
                    .height_relied_on
                    .fetch_max(if is_current { height } else { 0 }, Ordering::Relaxed);
                tokio::time::sleep(RECONNECT_PAUSE).await;
            }
        }
    }

    async fn accept(&mut self, offset: u64, record: &Record, hash: &[u8]) -> Result<(), String> {
        if record.kind() != RecordKind::Data {
            self.changed_hands();
        } else if !self.accept_own() && self.status.stores {
            let (decisions, definitions) = decisions_of(record)?;
            if self.stream != Stream::DEFINITIONS {
                self.wait_for_definitions(definitions).await;
            }
            // A definition can name a master key that is newer than this node's.
            while self.stream == Stream::DEFINITIONS
                && self.status.is_serving()
                && self.engine.refresh_keys().await.is_err()
            {
                tokio::time::sleep(RECONNECT_PAUSE).await;
            }
            self.engine.metrics.events.inc_by(decisions.iter().map(|(decision, _)| decision.events.len() as u64).sum());
            self.projection.fold(record.sequence, decisions);
        }
        let (head, record) = (Some(self.reading.chain.head().clone()), Bytes::copy_from_slice(hash));
        self.reading.checkpoint = Some(Checkpoint { head, offset, record, start: self.reading.start, bare: false });
        self.flushing.changed();
        Ok(())
    }
}
