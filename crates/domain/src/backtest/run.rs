//! Replays one tenant's decisions under a proposal, and counts how each request comes out.

use std::collections::BTreeMap;

use grantbook_schema::Request;
use grantbook_schema::stored::Decision;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Code, Event, Problem, Refused, UnreplayedReason, answer};

use super::environment::Environment;
use super::hindsight::Hindsight;
use super::licenses::RecordedLicenses;
use super::overage::{OverageCount, RealRows};
use super::proposal::Proposal;
use super::report::Report;
use super::state::{RunState, events_of, kinds};
use super::tally::{Refusals, Tally};
use super::{changes, contexts, orders, requests};
use crate::base::rows::Rows;
use crate::base::{Decided, ids};

pub struct TenantRun<'a> {
    state: RunState<'a>,
    licenses: RecordedLicenses,
    /// The run's leases that stand for real ones with other ids: their subjects had a seat already.
    leases: BTreeMap<String, String>,
    overage: OverageCount<'a>,
    /// The last real sequence that has been replayed.
    reached: u64,
    /// The last real sequence before the proposal takes effect, once the run has got there.
    began_after: Option<u64>,
    report: Report,
}

impl<'a> TenantRun<'a> {
    /// `start` are the tenant's rows at any point before the proposal takes effect.
    pub fn new(
        environment: Environment<'a>,
        proposal: &'a Proposal,
        tenant: &'a str,
        start: &'a dyn Rows,
        real_rows: RealRows<'a>,
        hindsight: Hindsight,
    ) -> Self {
        Self {
            state: RunState::new(environment, proposal, tenant, start, hindsight),
            licenses: RecordedLicenses::default(),
            leases: BTreeMap::new(),
            overage: OverageCount::new(real_rows),
            reached: start.sequence(),
            began_after: None,
            report: Report::default(),
        }
    }

    /// Takes the tenant's next decision. Returns whether it wants another.
    pub fn replay(&mut self, decision: &Decision) -> bool {
        if self.state.proposal.is_past_end(decision.time()) {
            return false;
        }
        self.state.align_with(decision);
        if decision.time() < self.state.proposal.start() {
            self.state.fold_recorded(decision);
        } else {
            self.begin_once();
            match requests::main_event(&decision.events) {
                Some(main) => self.replay_request(decision, main),
                None => self.replay_change(decision),
            }
        }
        self.reached = decision.sequence;
        true
    }

    pub fn into_report(mut self) -> Report {
        let proposal = self.state.proposal;
        if !proposal.is_past_end(proposal.start()) {
            // A migration changes what is billed even if the tenant asks for nothing more.
            self.begin_once();
            self.overage.end(&self.state, self.reached, &mut self.report);
        }
        self.report
    }

    fn begin_once(&mut self) {
        if self.began_after.is_none() {
            self.began_after = Some(self.reached);
            self.overage.begin(&self.state);
            self.migrate_orders();
        }
    }

    fn migrate_orders(&mut self) {
        let proposal = self.state.proposal;
        if proposal.is_empty() {
            return;
        }
        for migration in self.state.read(proposal.start(), |context| orders::migrations(context, proposal)) {
            self.state.leave_step();
            if self.state.run(proposal.start(), &migration).is_err() {
                self.report.count_unreplayed(UnreplayedReason::MigrationRefused);
            }
        }
    }

    fn replay_change(&mut self, decision: &Decision) {
        if let Some(Kind::Refused(refused)) = kinds(&decision.events).next() {
            // A proposal may define what such a command lacked.
            let lacked_definition =
                matches!(refused.code(), Code::UnknownFeature | Code::UnknownProduct | Code::Retired);
            if lacked_definition && !self.state.proposal.is_empty() {
                self.report.count_unreplayed(UnreplayedReason::Incomplete);
            }
        } else if self.state.is_full() {
            self.report.count_unreplayed(UnreplayedReason::TooLarge);
        } else if changes::replay(&mut self.state, &mut self.licenses, decision).is_err() {
            self.report.count_unreplayed(UnreplayedReason::ChangeRefused);
        }
    }

    fn replay_request(&mut self, decision: &Decision, main: &Kind) {
        self.report.requests += 1;
        let began_after = self.began_after.unwrap_or(0);
        add_recorded(&mut self.report.actual, decision, main, &self.state.hindsight, began_after);
        let stands = refusal_in(main).is_some_and(requests::is_final);
        if !stands {
            let Err(reason) = self.decide_again(decision, main) else { return };
            self.report.count_unreplayed(reason);
            // It goes on with something that would not have been, so it would not have been sent.
            if reason == UnreplayedReason::TargetMissing {
                return;
            }
        }
        add_recorded(&mut self.report.proposed, decision, main, &self.state.hindsight, began_after);
    }

    /// Unless it fails, this counts the request's outcome under the proposal.
    fn decide_again(&mut self, decision: &Decision, main: &Kind) -> Result<(), UnreplayedReason> {
        if self.state.is_full() {
            return Err(UnreplayedReason::TooLarge);
        }
        let Some(mut request) = requests::request_of(&self.state.rows, decision, main) else {
            return Err(UnreplayedReason::Incomplete);
        };
        let asked = contexts::of(&self.state, &self.licenses, main, &decision.events);
        let is_guess = asked.is_lost && self.depends_on_context(decision, main);
        if is_guess && refusal_in(main).is_some() {
            return Err(UnreplayedReason::ContextLost);
        }
        let was_in_step = self.state.is_in_step();
        if is_guess && was_in_step {
            self.state.fold_recorded(decision);
            return Err(UnreplayedReason::ContextLost);
        }
        if !was_in_step {
            self.name_own_ids(decision, &mut request);
        }

        let is_right = |result: &Result<Decided, Problem>| !was_in_step || agrees(result, decision, main);
        let result = self.state.decide(decision.time(), &request, asked.context.as_ref(), is_right);
        let are_both_refused = result.is_err() && refusal_in(main).is_some();
        if !are_both_refused && !is_right(&result) {
            self.state.leave_step();
        }
        let outcome = result.map(|decided| self.fold(decision, main, decided));
        if is_guess {
            return Err(UnreplayedReason::ContextLost);
        }
        self.count(decision, main, &request, outcome)
    }

    fn count(
        &mut self,
        decision: &Decision,
        main: &Kind,
        request: &Request,
        outcome: Result<Vec<Event>, Problem>,
    ) -> Result<(), UnreplayedReason> {
        let was_refused = refusal_in(main).is_some();
        match outcome {
            Ok(events) => {
                self.report.proposed.add_events(&events, &self.state.hindsight, self.began_after.unwrap_or(0));
                self.report.newly_allowed += u64::from(was_refused);
            }
            Err(problem) if problem.is_fault() => return Err(UnreplayedReason::Internal),
            Err(problem) if problem.code() == Code::NotFound && goes_on(request) => {
                return Err(UnreplayedReason::TargetMissing);
            }
            Err(problem) => {
                let line = problem.shortage.as_ref().map_or(0, |shortage| shortage.line());
                let feature = requests::feature_of(main, &decision.events, line as usize);
                self.report.proposed.add_refusal(decision.time(), problem.code(), feature);
                if !was_refused {
                    self.report.newly_refused.add(Refusals::one_at(decision.time()));
                }
            }
        }
        Ok(())
    }

    fn depends_on_context(&mut self, decision: &Decision, main: &Kind) -> bool {
        let mut lines = 0..requests::line_count(main, &decision.events);
        lines.any(|line| self.state.has_conditions(decision.time(), requests::feature_of(main, &decision.events, line)))
    }

    fn name_own_ids(&mut self, decision: &Decision, request: &mut Request) {
        match request {
            Request::Reserve(reserve) => {
                let real = reserve.license.clone();
                reserve.license = self.state.read(decision.time(), |context| self.licenses.counterpart(context, &real));
            }
            Request::RenewLease(renew) => {
                if let Some(own) = self.leases.get(&renew.id) {
                    renew.id.clone_from(own);
                }
            }
            Request::ReleaseLease(release) => {
                if let Some(own) = self.leases.remove(&release.id) {
                    release.id = own;
                }
            }
            _ => {}
        }
    }

    /// Returns the events that were folded.
    fn fold(&mut self, decision: &Decision, main: &Kind, mut decided: Decided) -> Vec<Event> {
        if !self.state.is_in_step() {
            let is_new_lease = decided.events.iter().any(|event| matches!(event, Kind::LeaseTaken(_)));
            if let (Kind::LeaseTaken(real), answer::Kind::Lease(own)) = (main, &decided.answer)
                && !is_new_lease
            {
                self.leases.insert(real.lease().id.clone(), own.id.clone());
            }
            give_real_ids(&mut decided.events, decision, main);
        }
        let events = events_of(decided.events);
        self.state.fold(decision.time(), &events);
        events
    }
}

fn refusal_in(main: &Kind) -> Option<&Refused> {
    match main {
        Kind::Refused(refused) => Some(refused),
        _ => None,
    }
}

fn add_recorded(tally: &mut Tally, decision: &Decision, main: &Kind, hindsight: &Hindsight, began_after: u64) {
    let Some(refused) = refusal_in(main) else {
        tally.add_events(&decision.events, hindsight, began_after);
        return;
    };
    let line = refused.shortage.as_ref().map_or(0, |shortage| shortage.line());
    tally.add_refusal(decision.time(), refused.code(), requests::feature_of(main, &decision.events, line as usize));
}

/// Whether a result is the one that was recorded.
fn agrees(result: &Result<Decided, Problem>, decision: &Decision, main: &Kind) -> bool {
    match result {
        Ok(decided) => decided.events.iter().eq(kinds(&decision.events)),
        Err(problem) => refusal_in(main).is_some_and(|refused| refused.code == problem.code),
    }
}

/// Whether a request names what an earlier one made.
fn goes_on(request: &Request) -> bool {
    matches!(
        request,
        Request::CommitHold(_)
            | Request::ExtendHold(_)
            | Request::ReleaseHold(_)
            | Request::Reverse(_)
            | Request::RenewLease(_)
            | Request::ReleaseLease(_)
    )
}

/// Gives what a request makes the id that later requests know it by. If it was refused, no real id has its sequence.
fn give_real_ids(events: &mut [Kind], decision: &Decision, main: &Kind) {
    let id_of = |kind: &str| match main {
        Kind::Consumed(consumed) => consumed.consumption().id.clone(),
        Kind::HoldPlaced(hold) => hold.id.clone(),
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) => changed.lease().id.clone(),
        _ => ids::make(kind, &decision.tenant, decision.sequence),
    };
    for event in events {
        match event {
            Kind::Consumed(consumed) => consumed.consumption.get_or_insert_default().id = id_of("con"),
            Kind::HoldPlaced(hold) => hold.id = id_of("hold"),
            Kind::LeaseTaken(changed) => changed.lease.get_or_insert_default().id = id_of("lease"),
            _ => {}
        }
    }
}
