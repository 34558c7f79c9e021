//! The state of one tenant's run, which decides requests and folds events as a writer does.

use std::collections::BTreeSet;

use grantbook_schema::stored::Decision;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Consumed, Context, Event, Problem, RecordedEvent, answer};
use grantbook_schema::{Request, RowOwner, Time};

use super::environment::Environment;
use super::hindsight::Hindsight;
use super::proposal::Proposal;
use super::rows::RunRows;
use crate::account::ResidentAccounts;
use crate::base::rows::Rows;
use crate::base::rows::tables::{FEATURES, HOLDS, LEASES, LICENSES, REVERSALS};
use crate::base::{Decided, DecisionContext, Stamp};
use crate::commands::orders::handovers;
use crate::decide::decide;
use crate::evolve;

/// A run that has left the log numbers its events from this much higher, so that its licenses take no real id.
const SEQUENCE_LEAP: u64 = 1 << 40;
const ROWS_MAX: usize = 1_000_000;

pub struct RunState<'a> {
    pub environment: Environment<'a>,
    pub proposal: &'a Proposal,
    pub tenant: &'a str,
    pub hindsight: Hindsight,
    pub rows: RunRows<'a>,
    accounts: ResidentAccounts,
    is_in_step: bool,
    /// Those of which any license has conditions, once that has been asked.
    conditional_features: Option<BTreeSet<String>>,
}

impl<'a> RunState<'a> {
    pub fn new(
        environment: Environment<'a>,
        proposal: &'a Proposal,
        tenant: &'a str,
        start: &'a dyn Rows,
        hindsight: Hindsight,
    ) -> Self {
        Self {
            environment,
            proposal,
            tenant,
            hindsight,
            rows: RunRows::over(start),
            accounts: ResidentAccounts::default(),
            is_in_step: true,
            conditional_features: None,
        }
    }

    /// Whether it has recorded just what the log has.
    pub fn is_in_step(&self) -> bool {
        self.is_in_step
    }

    pub fn leave_step(&mut self) {
        if self.is_in_step {
            self.is_in_step = false;
            self.rows.shares_history_until = self.rows.sequence;
            self.rows.sequence += SEQUENCE_LEAP;
        }
    }

    pub fn is_full(&self) -> bool {
        self.rows.count() >= ROWS_MAX
    }

    /// While in step, makes the next sequence that of a decision's first event.
    pub fn align_with(&mut self, decision: &Decision) {
        if self.is_in_step {
            self.rows.sequence = self.rows.sequence.max(sequence_before(decision));
        }
    }

    pub fn read<T>(&self, now: Time, read: impl FnOnce(&DecisionContext<'_>) -> T) -> T {
        let definitions = self.proposal.timeline.edition(self.proposal.timeline.number_at(now));
        read(&self.environment.context(RowOwner::from_key(self.tenant), &self.rows, &definitions, now))
    }

    /// Decides by the definitions of that instant, or by any others near it whose result `is_right`.
    pub fn decide(
        &mut self,
        now: Time,
        request: &Request,
        request_context: Option<&Context>,
        is_right: impl Fn(&Result<Decided, Problem>) -> bool,
    ) -> Result<Decided, Problem> {
        let usual_edition = self.proposal.timeline.number_at(now);
        let usual = self.decide_by(usual_edition, now, request, request_context);
        if is_right(&usual) {
            return usual;
        }
        for edition in self.proposal.timeline.others_near(now) {
            let other = self.decide_by(edition, now, request, request_context);
            if is_right(&other) {
                return other;
            }
        }
        usual
    }

    fn decide_by(
        &mut self,
        edition: usize,
        now: Time,
        request: &Request,
        request_context: Option<&Context>,
    ) -> Result<Decided, Problem> {
        let definitions = self.proposal.timeline.edition(edition);
        let context = self.environment.context(RowOwner::from_key(self.tenant), &self.rows, &definitions, now);
        let decided = decide(&DecisionContext { request_context, ..context }, &mut self.accounts, request);
        if decided.as_ref().is_err_and(Problem::is_fault) {
            self.accounts = ResidentAccounts::default();
        }
        match decided {
            // There was too much usage to carry at once, so the rule asks for a retry.
            Ok(Decided { events, answer: answer::Kind::Problem(_) }) => {
                self.fold(now, &events_of(events));
                self.decide_by(edition, now, request, request_context)
            }
            other => other,
        }
    }

    /// Decides a command that is no request to spend, and folds its events.
    pub fn run(&mut self, now: Time, request: &Request) -> Result<(), Problem> {
        let decided = self.decide(now, request, None, |result| result.is_ok())?;
        self.fold(now, &events_of(decided.events));
        Ok(())
    }

    /// Carries the usage of amendments whose time has come, as any command does that records something.
    pub fn carry_due_usage(&mut self, now: Time) {
        let carried =
            self.read(now, |context| handovers::due(context, usize::MAX).map(|due| due.pending.into_events()));
        if let Some(carried) = carried {
            self.fold(now, &events_of(carried));
        }
    }

    /// Folds a decision as it is. A snapshot may hold some of its events already.
    pub fn fold_recorded(&mut self, decision: &Decision) {
        let folded = self.rows.sequence.saturating_sub(sequence_before(decision));
        self.fold(decision.time(), decision.events.get(folded as usize..).unwrap_or(&[]));
    }

    pub fn fold(&mut self, time: Time, events: &[Event]) {
        let owner = RowOwner::from_key(self.tenant);
        for event in events {
            self.rows.sequence += 1;
            let stamp = Stamp { owner, sequence: self.rows.sequence, time };
            if let Some(kind) = &event.kind {
                evolve::apply(&mut self.rows, stamp, kind);
            }
        }
        self.accounts.follow(&self.rows, time, events);
        for kind in kinds(events) {
            self.keep_or_forget(time, kind);
        }
    }

    /// Keeps a consumption until it is reversed, and forgets what no request can change any more.
    fn keep_or_forget(&mut self, time: Time, event: &Kind) {
        match event {
            Kind::Consumed(consumed) => self.keep_if_reversed(time, consumed),
            Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
                self.forget_if_reversed(&reversed.consumption().id);
            }
            Kind::HoldSettled(hold) => HOLDS.remove(&mut self.rows, &hold.id),
            // An offline lease keeps its seat.
            Kind::LeaseReleased(released) if !released.lease().offline => {
                LEASES.remove(&mut self.rows, &released.lease().id);
            }
            Kind::LicenseGranted(license) if license.terms().conditions.is_some() => {
                if let Some(features) = &mut self.conditional_features {
                    features.insert(license.terms().feature.clone());
                }
            }
            _ => {}
        }
    }

    fn keep_if_reversed(&mut self, time: Time, consumed: &Consumed) {
        let Some(first) = self.hindsight.sequence_if_reversed(&consumed.consumption().id) else { return };
        let sequence = first + u64::from(consumed.line());
        let kind = Kind::Consumed(consumed.clone());
        let event = RecordedEvent {
            sequence,
            r#type: kind.name().to_owned(),
            time: Some(time),
            data: Some(Event { kind: Some(kind) }),
            ..RecordedEvent::default()
        };
        self.rows.consumptions.insert(sequence, event);
    }

    fn forget_if_reversed(&mut self, id: &str) {
        let is_complete = REVERSALS.get(&self.rows, id).is_some_and(|row| row.completed_at.is_some());
        if !is_complete {
            return;
        }
        REVERSALS.remove(&mut self.rows, id);
        let Some(mut sequence) = self.hindsight.sequence_if_reversed(id) else { return };
        while self.rows.consumptions.get(&sequence).is_some_and(|event| is_line_of(event, id)) {
            self.rows.consumptions.remove(&sequence);
            sequence += 1;
        }
    }

    /// Whether a request's context can change which licenses serve a feature, or its wallet.
    pub fn has_conditions(&mut self, now: Time, feature: &str) -> bool {
        let defined = self.read(now, |context| FEATURES.get(context.definitions, feature));
        let wallet = defined.as_ref().and_then(|defined| defined.paid_with.as_ref());
        let features = self.conditional_features.get_or_insert_with(|| conditional_features(&self.rows));
        features.contains(feature) || wallet.is_some_and(|wallet| features.contains(&wallet.feature))
    }
}

fn conditional_features(rows: &dyn Rows) -> BTreeSet<String> {
    let mut features = BTreeSet::new();
    LICENSES.scan(rows, (), (), |row| {
        let terms = row.license().terms();
        if terms.conditions.is_some() {
            features.insert(terms.feature.clone());
        }
        true
    });
    features
}

fn is_line_of(event: &RecordedEvent, consumption: &str) -> bool {
    let kind = event.data.as_ref().and_then(|data| data.kind.as_ref());
    matches!(kind, Some(Kind::Consumed(consumed)) if consumed.consumption().id == consumption)
}

fn sequence_before(decision: &Decision) -> u64 {
    decision.sequence - decision.events.len() as u64
}

pub fn kinds(events: &[Event]) -> impl Iterator<Item = &Kind> {
    events.iter().filter_map(|event| event.kind.as_ref())
}

pub fn events_of(kinds: Vec<Kind>) -> Vec<Event> {
    kinds.into_iter().map(|kind| Event { kind: Some(kind) }).collect()
}
