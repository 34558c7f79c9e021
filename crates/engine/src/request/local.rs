//! Runs calls on this node: reads against its read models, and commands through its writer.

use std::sync::Arc;

use grantbook_domain::are_all_known;
use grantbook_domain::rows::Rows;
use grantbook_schema::v1::{Code, Outcome, Problem};
use grantbook_schema::{Position, Stream};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::call::{Call, outcome_unknown};
use super::reads::Reads;
use crate::cluster::Freshness;
use crate::node::{Following, Pacer, drop_paced};
use crate::secrets::{Secrets, needs_sealing};
use crate::stream::{Attempt, Job, Phase, Streams};

pub(crate) struct LocalCalls {
    pub following: Following,
    pub streams: Arc<Streams>,
    pub freshness: Arc<Freshness>,
    pub secrets: Arc<Secrets>,
    pub reads: Reads,
}

impl LocalCalls {
    /// Runs the calls from `first` on. `None` if that takes another node.
    pub async fn attempt(
        &self,
        stream: Stream,
        calls: &Arc<Vec<Call>>,
        first: usize,
        min: &Position,
        deadline: Instant,
    ) -> Option<Attempt> {
        let only_reads = calls[first..].iter().all(Call::is_read);
        match self.can_serve(stream, only_reads) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(problem) => return Some(Attempt::failed(problem)),
        }
        let result = if only_reads {
            self.reads.run(stream, &calls[first..], min).await
        } else {
            self.write(stream, calls, first, deadline).await
        };
        let mut attempt = result.unwrap_or_else(Attempt::failed);
        let mut pacer = Pacer::default();
        for outcome in &mut attempt.outcomes {
            if !Secrets::is_sealed(outcome) {
                continue;
            }
            pacer.pause_if_due().await;
            if let Err(fault) = Box::pin(self.streams.trusting(stream, self.secrets.unseal(stream, outcome))).await {
                *outcome = Outcome::of(if only_reads { fault } else { outcome_unknown(&fault.detail) });
            }
        }
        Some(attempt)
    }

    /// The error says why trying elsewhere is no use either.
    fn can_serve(&self, stream: Stream, only_reads: bool) -> Result<bool, Problem> {
        let status = self.streams.handle(stream).status();
        if let Phase::Stopped(why) = &status.phase {
            return Err(Code::Unavailable.because(why.to_string()));
        }
        if let Some(cause) = status.outage() {
            return if status.has_other_writer { Ok(false) } else { Err(Code::Unavailable.because(cause)) };
        }
        let can_read = status.stores && (status.is_serving() || self.following == Following::All);
        if status.writes || (only_reads && can_read) {
            return Ok(true);
        }
        match &status.append_fault {
            Some(fault) if fault.is_refusal => Err(Code::Unavailable.because(fault.cause.to_string())),
            _ => Ok(false),
        }
    }

    async fn write(
        &self,
        stream: Stream,
        calls: &Arc<Vec<Call>>,
        first: usize,
        deadline: Instant,
    ) -> Result<Attempt, Problem> {
        let pending = &calls[first..];
        let are_quick = self.streams.with_definitions(|rows| pending.iter().all(|call| is_quick(rows, call)))?;
        if !are_quick {
            // Its own stream too: a command that turns out to change nothing must not be decided by a deposed writer.
            Box::pin(self.freshness.catch_up(&[Stream::DEFINITIONS, stream], deadline)).await?;
        }

        if !pending.iter().any(needs_sealing) {
            return self.run_job(stream, calls.clone(), first, deadline).await;
        }
        let sealed = Arc::new(Box::pin(self.seal(stream, pending, deadline)).await?);
        let attempt = self.run_job(stream, sealed.clone(), 0, deadline).await;
        drop_paced(sealed).await;
        attempt
    }

    async fn run_job(
        &self,
        stream: Stream,
        calls: Arc<Vec<Call>>,
        first: usize,
        deadline: Instant,
    ) -> Result<Attempt, Problem> {
        let (reply, attempt) = oneshot::channel();
        self.streams.handle(stream).submit(Job { calls, first, deadline, reply })?;
        match timeout_at(deadline, attempt).await {
            Ok(Ok(attempt)) => Ok(attempt),
            _ => Err(outcome_unknown("the log did not confirm the command in time")),
        }
    }

    async fn seal(&self, stream: Stream, calls: &[Call], deadline: Instant) -> Result<Vec<Call>, Problem> {
        match timeout_at(deadline, self.streams.trusting(stream, self.secrets.seal(stream, calls))).await {
            Ok(sealed) => sealed,
            Err(_) => Err(Code::Unavailable.because("the erasable keys could not be written in time")),
        }
    }
}

/// Whether a call may be decided without first reading the log to its end.
fn is_quick(definitions: &dyn Rows, call: &Call) -> bool {
    let operation = call.request.operation();
    (operation.quick || operation.reads) && are_all_known(definitions, &call.request)
}
