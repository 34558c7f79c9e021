//! Gets calls to the writer of their stream, on this node or another, trying until there is one or the time is up.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::stored::Forwarded;
use grantbook_schema::v1::{Code, Outcome, Problem};
use grantbook_schema::{FIRST_FORMAT, Position, Stream};
use tokio::time::{Instant, timeout, timeout_at};

use super::call::{COMMAND_WAIT, Call, outcome_unknown};
use super::local::LocalCalls;
use crate::cluster::{Forwarding, Freshness, Incoming, PeerFault};
use crate::node::{Config, Metrics, Pacer, drop_paced, run_blocking};
use crate::secrets::{Secrets, random};
use crate::stream::{Attempt, Streams};

/// A try that had less time than this would only be cut short, and leave its outcome in doubt.
const LAST_TRY: Duration = Duration::from_millis(1200);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// How long the answer to a forwarded command waits for this node's own copy to show it.
const OWN_COPY_WAIT: Duration = Duration::from_secs(1);
/// A larger message from another node is decoded on a thread of its own.
const INLINE_MESSAGE_BYTES_MAX: usize = 32 * 1024;

pub(crate) struct Delivery {
    pub config: Arc<Config>,
    pub streams: Arc<Streams>,
    pub metrics: Arc<Metrics>,
    pub freshness: Arc<Freshness>,
    pub secrets: Arc<Secrets>,
    pub local: LocalCalls,
    pub forwarding: Arc<Forwarding>,
}

/// One outcome for each call, and the height of their stream that they reflect.
pub(super) struct Delivered {
    pub outcomes: Vec<Outcome>,
    pub height: u64,
}

/// The calls of one stream, and what has come of them so far.
struct Progress {
    stream: Stream,
    deadline: Instant,
    calls: Arc<Vec<Call>>,
    /// Of the first calls.
    outcomes: Vec<Outcome>,
    height: u64,
    /// The places of the calls that this node has given an idempotency key.
    given_keys: Vec<usize>,
    /// Whether any forward went unanswered.
    may_have_happened: bool,
    /// Why the last forward failed.
    peer_fault: Option<String>,
}

impl Delivery {
    pub(super) async fn deliver(&self, stream: Stream, calls: Vec<Call>, min: &Position) -> Delivered {
        let mut progress = Progress::new(stream, calls);
        loop {
            if let Some(attempt) = self.attempt(&mut progress, min).await {
                progress.add(attempt);
                if progress.is_done() {
                    break;
                }
            }
            if Instant::now() + LAST_TRY >= progress.deadline {
                let problem = self.no_writer(&progress);
                progress.end_rest(problem);
                break;
            }
            let _ = timeout(RETRY_PAUSE, self.streams.handle(stream).wait_until(|status| status.writes)).await;
            tokio::task::yield_now().await;
        }
        progress.account_for_retries();

        let Progress { calls, mut outcomes, height, .. } = progress;
        let mut pacer = Pacer::default();
        for (call, outcome) in calls.iter().zip(&mut outcomes) {
            if Secrets::is_incomplete(call.request.operation(), outcome) {
                pacer.pause_if_due().await;
                Box::pin(self.secrets.complete(call.owner().key(), outcome)).await;
            }
        }
        drop_paced(calls).await;
        Delivered { outcomes, height }
    }

    /// One try at the calls that are left. `None` if no writer answered.
    async fn attempt(&self, progress: &mut Progress, min: &Position) -> Option<Attempt> {
        let first = progress.outcomes.len();
        let here = self.local.attempt(progress.stream, &progress.calls, first, min, progress.deadline).await;
        if here.is_some() {
            return here;
        }
        let writer = self.other_writer(progress.stream)?;
        // Boxed, so that the common path does not carry this future's size.
        match Box::pin(self.forward(&writer, progress, min)).await {
            Ok(attempt) => Some(attempt),
            Err(fault) => {
                progress.may_have_happened |= matches!(fault, PeerFault::Unanswered(_));
                progress.peer_fault = Some(fault.to_string());
                None
            }
        }
    }

    /// The address of the stream's writer, if that is another node.
    fn other_writer(&self, stream: Stream) -> Option<Arc<str>> {
        let writer = self.streams.handle(stream).status().writer.clone();
        if writer.is_empty() || *writer == *self.config.address || !self.forwarding.has_peers() {
            return None;
        }
        Some(writer)
    }

    async fn forward(&self, writer: &str, progress: &mut Progress, min: &Position) -> Result<Attempt, PeerFault> {
        progress.give_keys();
        self.metrics.forwards.inc();
        let stream = progress.stream;
        let is_writer_old = self.streams.handle(stream).status().writer_format == 0;
        if is_writer_old {
            progress.drop_incidental_fields();
        }
        let mut pending = &progress.calls[progress.outcomes.len()..];
        // It would drop a field that it does not know, and so cancel at once what was to run to the end of its period.
        if is_writer_old && let Some(known) = pending.iter().position(|call| call.request.format() > FIRST_FORMAT) {
            if known == 0 {
                return Ok(Attempt { outcomes: vec![Outcome::of(writer_too_old(writer))], ..Attempt::default() });
            }
            pending = &pending[..known];
        }
        let writer_changed = self.streams.handle(stream).wait_until(|status| *status.writer != *writer);
        let forwarded = tokio::select! {
            forwarded = self.forwarding.send(writer, stream, pending, min) => forwarded?,
            // A frozen writer never answers. What it may have done is found again by the keys.
            _ = timeout_at(progress.deadline, writer_changed) => {
                return Err(PeerFault::Unanswered(format!("{writer} did not answer")));
            }
        };
        let height = forwarded.height;
        let deadline = Instant::now() + OWN_COPY_WAIT;
        let _ = self.freshness.wait_for(stream, deadline, |status| status.height >= height || !status.stores).await;
        Ok(Attempt { outcomes: forwarded.outcomes, height, problem: None })
    }

    fn no_writer(&self, progress: &Progress) -> Problem {
        let stream = progress.stream;
        let status = self.streams.handle(stream).status().clone();
        if status.read_fault.is_some() && progress.peer_fault.is_none() {
            return Code::Unavailable.because(self.freshness.why_not_fresh(stream, &status));
        }
        let cause: &str = match (&status.append_fault, &progress.peer_fault) {
            (Some(append_fault), _) => &append_fault.cause,
            (None, Some(peer_fault)) => peer_fault,
            (None, None) => "no other node has claimed it; each needs its own --advertise",
        };
        Code::Unavailable.because(format!("{stream} has no writer now: {cause}"))
    }

    /// Answers another node's message. It is never passed on again.
    pub async fn serve_peer(&self, message: Bytes) -> Result<Vec<u8>, Problem> {
        let incoming = self.receive(message).await?;
        let attempt = if incoming.is_second_copy {
            Attempt::failed(outcome_unknown("the owner was sent the command twice"))
        } else {
            let deadline = Instant::now() + COMMAND_WAIT;
            let here = self.local.attempt(incoming.stream, &incoming.calls, 0, &incoming.min, deadline).await;
            // No outcomes say that this node is not the writer.
            here.unwrap_or_default()
        };
        let mut answer = Forwarded { outcomes: attempt.outcomes, height: attempt.height };
        if let Some(problem) = attempt.problem {
            answer.outcomes.resize(incoming.calls.len(), Outcome::of(problem));
        }
        Ok(incoming.encode_answer(&answer))
    }

    async fn receive(&self, message: Bytes) -> Result<Incoming, Problem> {
        if message.len() <= INLINE_MESSAGE_BYTES_MAX {
            return self.forwarding.receive(&message);
        }
        let forwarding = self.forwarding.clone();
        match run_blocking(&self.config, move || forwarding.receive(&message)).await {
            Ok(incoming) => incoming,
            Err(error) => Err(Code::Unavailable.because(format!("the message could not be read: {error}"))),
        }
    }
}

impl Progress {
    fn new(stream: Stream, calls: Vec<Call>) -> Self {
        Self {
            stream,
            deadline: Instant::now() + COMMAND_WAIT,
            calls: Arc::new(calls),
            outcomes: Vec::new(),
            height: 0,
            given_keys: Vec::new(),
            may_have_happened: false,
            peer_fault: None,
        }
    }

    fn add(&mut self, attempt: Attempt) {
        self.height = self.height.max(attempt.height);
        if self.outcomes.is_empty() {
            // Outcomes are large, and this moves none of them.
            self.outcomes = attempt.outcomes;
        } else {
            self.outcomes.extend(attempt.outcomes);
        }
        if let Some(problem) = attempt.problem {
            self.end_rest(problem);
        }
    }

    fn is_done(&self) -> bool {
        self.outcomes.len() == self.calls.len()
    }

    fn end_rest(&mut self, problem: Problem) {
        self.outcomes.resize(self.calls.len(), Outcome::of(problem));
    }

    /// A command needs a key before it is forwarded, so that it can be sent again.
    fn give_keys(&mut self) {
        let first = self.outcomes.len();
        for (index, call) in Arc::make_mut(&mut self.calls).iter_mut().enumerate().skip(first) {
            if call.idempotency_key.is_none() && !call.is_read() {
                call.idempotency_key = Some(Call::server_key(BASE64URL_NOPAD.encode(&random::<15>())));
                self.given_keys.push(index);
            }
        }
    }

    /// A writer of 0.1.0 refuses a whole forward for one field that it does not know.
    fn drop_incidental_fields(&mut self) {
        for call in Arc::make_mut(&mut self.calls) {
            call.request.drop_incidental_fields();
        }
    }

    /// Makes each outcome true of all tries together, and not only of the last.
    fn account_for_retries(&mut self) {
        // A later try that did nothing says nothing of an earlier one that went unanswered.
        if self.may_have_happened {
            for (call, outcome) in self.calls.iter().zip(&mut self.outcomes) {
                if let Some(problem) = outcome.problem()
                    && problem.is_fault()
                    && problem.code() != Code::OutcomeUnknown
                    && !call.is_read()
                {
                    *outcome = Outcome::of(outcome_unknown(&problem.detail));
                }
            }
        }
        // A retry that this node made with a key of its own is no replay to the caller.
        for &index in &self.given_keys {
            self.outcomes[index].replayed = None;
        }
    }
}

fn writer_too_old(writer: &str) -> Problem {
    Code::UpgradeRequired.because(format!(
        "this command has a field that the release on {writer} does not know; upgrade every node, then run \
         `grantbook upgrade`"
    ))
}
