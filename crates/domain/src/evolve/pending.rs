//! The events of a command that is still being decided, with the rows that they would make.

use grantbook_schema::v1::event;

use super::events::apply;
use crate::base::rows::{Draft, Rows};
use crate::base::{DecisionContext, Stamp};

/// Lets each step of a rule see what the steps before it did. Nothing is written.
pub struct PendingEvents<'a> {
    before: &'a DecisionContext<'a>,
    draft: Draft<'a>,
    events: Vec<event::Kind>,
}

impl<'a> PendingEvents<'a> {
    pub fn new(context: &'a DecisionContext<'a>) -> Self {
        Self { before: context, draft: Draft::over(context.rows), events: Vec::new() }
    }

    pub fn of(context: &'a DecisionContext<'a>, events: impl IntoIterator<Item = event::Kind>) -> Self {
        let mut pending = Self::new(context);
        pending.record_all(events);
        pending
    }

    /// The context after the events so far.
    pub fn context(&self) -> DecisionContext<'_> {
        self.before.with_rows(&self.draft)
    }

    pub fn record(&mut self, event: event::Kind) {
        let sequence = self.draft.sequence() + 1;
        self.draft.skip_to(sequence);
        apply(&mut self.draft, Stamp { owner: self.before.owner, sequence, time: self.before.now }, &event);
        self.events.push(event);
    }

    pub fn record_all(&mut self, events: impl IntoIterator<Item = event::Kind>) {
        for event in events {
            self.record(event);
        }
    }

    pub fn into_events(self) -> Vec<event::Kind> {
        self.events
    }
}
