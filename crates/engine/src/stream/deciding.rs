//! Turns one call into a decision, or into the outcome that its idempotency key already has.

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, ResidentAccounts, is_refusal_kept_without_event, refusal_event};
use grantbook_log::Safeguard;
use grantbook_log::record::BODY_BYTES_MAX;
use grantbook_projection::{Layer, Reader, allowance};
use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{Code, Event, Outcome, Problem, answer, event};
use grantbook_schema::{Stream, Time};
use prost::Message;

use super::idempotency::KeyedCommand;
use super::services::StreamServices;
use super::tenant_memory::TenantMemory;
use crate::request::{Call, Source};

const DECISION_BYTES_MAX: usize = BODY_BYTES_MAX - 100;
const EVENT_UNITS: u64 = 10;

/// A stream as its writer sees it at one instant.
pub(super) struct Decider<'a> {
    pub services: &'a StreamServices,
    pub stream: Stream,
    pub reader: &'a Reader<'a>,
    /// The writer's own, oldest first.
    pub layers: &'a [Layer],
    pub now: Time,
}

pub(super) struct CallResult {
    pub outcome: Outcome,
    /// What to append, with its encoding.
    pub decision: Option<(Decision, Bytes)>,
}

impl CallResult {
    fn unwritten(outcome: Outcome) -> Self {
        Self { outcome, decision: None }
    }
}

impl Decider<'_> {
    /// Changes nothing but `memory`, which is of the call's tenant, and so can be cut short at any read.
    pub fn run(&self, call: &Call, memory: &mut TenantMemory) -> CallResult {
        if !call.request.operation().quick {
            allowance::spend_on_bytes(call.request.encoded_len());
        }
        if call.is_read() || call.dry_run {
            return CallResult::unwritten(self.read(call));
        }
        match self.try_decide(call, memory) {
            Ok(result) => result,
            Err(problem) => {
                // A panic, a breach or a faulty store may have left it wrong.
                if problem.is_fault() {
                    *memory = TenantMemory::default();
                }
                CallResult::unwritten(Outcome::of(problem))
            }
        }
    }

    /// Answers a dry run, or a read that came among commands.
    fn read(&self, call: &Call) -> Outcome {
        match self.services.rules.read(self.stream, self.source(), call, self.now) {
            Ok(decided) => outcome_of(call, decided),
            Err(problem) => {
                self.report_if_breach(call, &problem);
                Outcome::of(problem)
            }
        }
    }

    /// The error is one that the log does not record.
    fn try_decide(&self, call: &Call, memory: &mut TenantMemory) -> Result<CallResult, Problem> {
        // A key's scope comes before any remembered answer.
        self.services.rules.admit(self.stream, self.source(), call)?;
        let rows = self.reader.view(self.layers.iter().rev(), call.owner());
        let mut keyed = KeyedCommand::of(call, &self.services.keyring, &rows);
        if let Some(keyed) = &mut keyed
            && let Some(recalled) = keyed.recall(&|key| self.find_by_key(call, key), memory).transpose()
        {
            // A faulty store may have shown only some of what ran, and a false conflict asks for a new key.
            self.services.streams.check_trusted(self.stream, self.reader)?;
            return recalled.map(CallResult::unwritten);
        }

        let sequence_before = rows.sequence();
        let decided = self.decide_or_refuse(call, &mut memory.accounts)?;
        if decided.events.is_empty() && keyed.is_none() {
            return Ok(CallResult::unwritten(outcome_of(call, decided)));
        }
        // A rule that asks for a retry has not run the command, whatever else it has recorded.
        let keyed = keyed.filter(|_| !matches!(&decided.answer, answer::Kind::Problem(problem) if problem.is_fault()));
        let idempotency = keyed.map(|keyed| keyed.into_record(&decided));
        let Decided { events, answer } = decided;
        let outcome = Outcome { unchanged: unchanged_flag(call, &events, &answer), ..Outcome::of(answer) };
        let decision = Decision {
            tenant: call.owner().key().to_owned(),
            sequence: sequence_before + events.len() as u64,
            time: Some(self.time_of(&events)),
            actor: call.caller.id.clone(),
            events: events.into_iter().map(|kind| Event { kind: Some(kind) }).collect(),
            idempotency,
        };
        let encoded = encode(&decision)?;
        // For folding it in, which cannot be cut short.
        allowance::spend(EVENT_UNITS * decision.events.len() as u64);
        allowance::spend_on_bytes(encoded.len());
        Ok(CallResult { outcome, decision: Some((decision, encoded)) })
    }

    /// The decisions of the call's tenant under a key, but for those that are too old to count.
    fn find_by_key(&self, call: &Call, key: &str) -> Vec<Decision> {
        if !Safeguard::Idempotency.is_on() {
            return Vec::new();
        }
        let mut found = self.reader.find_by_key(self.layers.iter().rev(), call.owner(), key);
        let window_start = self.services.config.idempotency_window_start(self.now);
        found.retain(|decision| decision.time() > window_start);
        found
    }

    /// A refusal that depends on the tenant's state becomes an event.
    fn decide_or_refuse(&self, call: &Call, accounts: &mut ResidentAccounts) -> Result<Decided, Problem> {
        let rules = &self.services.rules;
        let problem = match rules.decide(self.stream, self.source(), call, self.now, accounts) {
            Ok(decided) => return Ok(decided),
            Err(problem) => problem,
        };
        self.report_if_breach(call, &problem);
        let format = rules.format_seen_by(self.stream, self.source());
        if let Some(refused) = refusal_event(&call.request, &problem, format) {
            return Ok(Decided { events: vec![refused], answer: problem.into() });
        }
        if is_refusal_kept_without_event(&call.request, &problem) {
            return Ok(Decided { events: Vec::new(), answer: problem.into() });
        }
        Err(problem)
    }

    fn report_if_breach(&self, call: &Call, problem: &Problem) {
        if problem.code() != Code::Internal {
            return;
        }
        self.services.metrics.invariant_breaches.inc();
        let operation = call.request.operation().name;
        let owner = call.owner().key();
        tracing::error!("{operation} for {owner:?} in {} broke an invariant: {}", self.stream, problem.detail);
    }

    /// Setting a test clock happens at the time that it sets.
    fn time_of(&self, events: &[event::Kind]) -> Time {
        match events {
            [event::Kind::ClockSet(clock)] => clock.now(),
            _ => self.now,
        }
    }

    fn source(&self) -> Source<'_> {
        Source::Held(self.reader, self.layers)
    }
}

fn outcome_of(call: &Call, decided: Decided) -> Outcome {
    Outcome { unchanged: unchanged_flag(call, &decided.events, &decided.answer), ..Outcome::of(decided.answer) }
}

/// It is set only for a command that had nothing to do.
fn unchanged_flag(call: &Call, events: &[event::Kind], answer: &answer::Kind) -> Option<bool> {
    let is_refused = matches!(answer, answer::Kind::Problem(_));
    if events.is_empty() && !call.is_read() && !is_refused { Some(true) } else { None }
}

fn encode(decision: &Decision) -> Result<Bytes, Problem> {
    let encoded = decision.encode_to_vec();
    let size = encoded.len();
    if size > DECISION_BYTES_MAX {
        return Err(Code::TooLarge.because(format!(
            "the command would take {size} bytes in the log, and the most is {DECISION_BYTES_MAX}; split it, or \
             shorten its texts"
        )));
    }
    Ok(encoded.into())
}
