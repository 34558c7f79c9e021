//! A job in a writer's hands, from its first call until it is answered.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use grantbook_schema::v1::{Code, Outcome, Problem};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::fair_queue::LaneId;
use super::handle::{Attempt, Job};
use crate::request::{AnswerBudget, Call};

/// What is kept of a job's time for the log to accept its last record.
const ACCEPT_WAIT: Duration = Duration::from_millis(800);

pub(super) struct RunningJob {
    calls: Arc<Vec<Call>>,
    /// The place of the first call that has no outcome.
    next: usize,
    outcomes: Vec<Outcome>,
    /// For each outcome, the height that must be accepted before it is true.
    heights: Vec<u64>,
    budget: AnswerBudget,
    deadline: Instant,
    /// What ends the calls that have no outcome.
    problem: Option<Problem>,
    reply: oneshot::Sender<Attempt>,
}

/// A call that is to be sent again ends its job, since the calls after it must not overtake it.
pub(super) fn request_for_retry(outcome: &Outcome) -> Option<&Problem> {
    outcome.problem().filter(|problem| problem.code() == Code::Overloaded)
}

impl RunningJob {
    pub fn new(job: Job) -> Self {
        let count = job.calls.len() - job.first;
        Self {
            calls: job.calls,
            next: job.first,
            outcomes: Vec::with_capacity(count),
            heights: Vec::with_capacity(count),
            budget: AnswerBudget::default(),
            deadline: job.deadline,
            problem: None,
            reply: job.reply,
        }
    }

    /// A tenant has two lanes, so that its single commands do not wait for its batches.
    pub fn lane(&self) -> LaneId {
        let mut hasher = DefaultHasher::new();
        self.calls[self.next].owner().key().hash(&mut hasher);
        (self.calls.len() > 1).hash(&mut hasher);
        hasher.finish()
    }

    pub fn calls(&self) -> &Arc<Vec<Call>> {
        &self.calls
    }

    /// The place of the next call to run. `None` once the job is over.
    pub fn next_place(&self) -> Option<usize> {
        // A caller that has gone was told that the outcome is unknown. Doing no more is the kindest outcome.
        let is_over = self.next == self.calls.len() || self.problem.is_some() || self.reply.is_closed();
        if is_over { None } else { Some(self.next) }
    }

    pub fn add_outcome(&mut self, outcome: Outcome, needed_height: u64) {
        self.next += 1;
        if self.next < self.calls.len() {
            self.budget.add(&outcome);
            self.problem = request_for_retry(&outcome).cloned().or(self.budget.check().err());
        }
        self.outcomes.push(outcome);
        self.heights.push(needed_height);
    }

    /// Stops while there is still time to say what ran. Past the deadline, the outcome of every call would be unknown.
    pub fn end_if_late(&mut self) {
        if Instant::now() + ACCEPT_WAIT >= self.deadline {
            self.end_rest(Code::Overloaded.because("the work ahead of it took too long, so it did not run; retry it"));
        }
    }

    pub fn end_rest(&mut self, problem: Problem) {
        self.problem = Some(problem);
    }

    pub fn needed_height(&self) -> u64 {
        self.heights.last().copied().unwrap_or(0)
    }

    /// Ends the calls that need this height or more.
    pub fn refuse_from(&mut self, height: u64, problem: &Problem) {
        if self.needed_height() >= height {
            self.keep_up_to(height - 1);
            self.end_rest(problem.clone());
        }
    }

    /// Answers with the outcomes that are true at this height.
    pub fn answer(mut self, height: u64) {
        self.keep_up_to(height);
        // Dropped first, so that freeing thousands of calls falls to the caller.
        drop(self.calls);
        let _ = self.reply.send(Attempt { outcomes: self.outcomes, height, problem: self.problem });
    }

    fn keep_up_to(&mut self, height: u64) {
        let count = self.heights.partition_point(|needed| *needed <= height);
        self.outcomes.truncate(count);
        self.heights.truncate(count);
    }
}

#[cfg(test)]
mod tests;
