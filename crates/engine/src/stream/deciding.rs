//! Turns one call into a decision, or into the outcome that its idempotency key already has.

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, implied_answer, refusal_event};
use grantbook_log::Safeguard;
use grantbook_log::record::BODY_BYTES_MAX;
use grantbook_projection::{Layer, Reader};
use grantbook_schema::stored::{Decision, Memory, Sealed};
use grantbook_schema::v1::{Answer, Code, Event, Outcome, Problem, answer, event};
use grantbook_schema::{Stream, Time};
use prost::Message;

use crate::long_reads::Source;
use crate::{Call, Engine};

const DECISION_BYTES_MAX: usize = BODY_BYTES_MAX - 100;

pub(super) struct Ruling {
    pub outcome: Outcome,
    /// What to append, with its encoding.
    pub decision: Option<(Decision, Bytes)>,
}

/// `layers` are the writer's own, oldest first.
pub(super) fn rule(
    engine: &Engine,
    stream: Stream,
    reader: &Reader<'_>,
    layers: &[Layer],
    call: &Call,
    now: Time,
) -> Ruling {
    let unwritten = |outcome| Ruling { outcome, decision: None };
    let (request, tenant, above) = (&call.request, call.tenant(), layers.iter().rev());
    if let Err(outside) = engine.admit(stream, reader, above.clone(), call) {
        return unwritten(Outcome::of(outside));
    }
    if request.operation().reads || call.dry_run {
        let decided = match request.at() {
            Some(instant) if instant < now => engine.decide_past(stream, Source::Held(reader, layers), call, instant),
            at => engine.decide(stream, reader, above, call, at.unwrap_or(now)),
        };
        return unwritten(decided.map_or_else(Outcome::of, |decided| succeeded(call, &decided.events, decided.answer)));
    }

    // Definitions belong to no tenant, so their keys are scoped to the caller: an answer there can hold a secret.
    let scoped = |key: &String| if tenant.is_empty() { format!("{}\u{0}{key}", call.caller.id) } else { key.clone() };
    let fingerprint = || call.sealing.as_ref().map_or_else(|| request.fingerprint(), |sealing| sealing.fingerprint);
    let key = call.idempotency_key.as_ref().map(|key| (scoped(key), fingerprint()));
    if let Some((key, fingerprint)) = key.as_ref().filter(|_| Safeguard::Idempotency.is_on()) {
        let since = now.plus_seconds(-i64::from(engine.config.idempotency_seconds));
        if let Some(first) = reader.recall(above.clone(), tenant, key).filter(|first| first.time > Some(since)) {
            return unwritten(replay(engine, first, call, fingerprint).unwrap_or_else(Outcome::of));
        }
    }

    let before = reader.view(above.clone(), tenant).sequence();
    let Decided { events, answer } = match engine.decide(stream, reader, above, call, now) {
        Ok(decided) => decided,
        Err(problem) => match refusal_event(request, &problem) {
            Some(refused) => Decided { events: vec![refused], answer: problem.into() },
            None => return unwritten(Outcome::of(problem)),
        },
    };
    if events.is_empty() && key.is_none() {
        return unwritten(succeeded(call, &events, answer));
    }
    let memory = key.map(|(key, fingerprint)| remember(engine, call, key, &fingerprint, &events, &answer));
    let outcome = succeeded(call, &events, answer);
    let time = if let [event::Kind::ClockSet(clock)] = &events[..] { clock.now() } else { now };
    let decision = Decision {
        tenant: tenant.to_owned(),
        sequence: before + events.len() as u64,
        time: Some(time),
        actor: call.caller.id.clone(),
        events: events.into_iter().map(|kind| Event { kind: Some(kind) }).collect(),
        memory,
    };
    match Bytes::from(decision.encode_to_vec()) {
        encoded if encoded.len() <= DECISION_BYTES_MAX => Ruling { outcome, decision: Some((decision, encoded)) },
        encoded => unwritten(Outcome::of(Code::TooLarge.because(format!(
            "the command would take {} bytes in the log, and the most is {DECISION_BYTES_MAX}; split it, or shorten its texts",
            encoded.len()
        )))),
    }
}

fn succeeded(call: &Call, events: &[event::Kind], answer: answer::Kind) -> Outcome {
    Outcome { unchanged: (events.is_empty() && !call.request.operation().reads).then_some(true), ..Outcome::of(answer) }
}

fn remember(
    engine: &Engine,
    call: &Call,
    key: String,
    fingerprint: &[u8],
    events: &[event::Kind],
    answer: &answer::Kind,
) -> Memory {
    let sealed = call.request.operation().secret;
    let answer = implied_answer(events).is_none().then(|| {
        let mut bytes = Vec::with_capacity(answer.encoded_len());
        answer.encode(&mut bytes);
        Bytes::from(if sealed { engine.keyring.current().seal(bytes).encode_to_vec() } else { bytes })
    });
    let personal = call.sealing.as_ref().map(|sealing| sealing.print.clone());
    Memory {
        key,
        personal,
        fingerprint: Bytes::copy_from_slice(fingerprint),
        sealed: sealed && answer.is_some(),
        answer,
    }
}

fn replay(engine: &Engine, first: Decision, call: &Call, fingerprint: &[u8]) -> Result<Outcome, Problem> {
    let memory = first.memory.unwrap_or_default();
    let has_same_details = match (&memory.personal, &call.sealing) {
        // Another key means an erasure in between, which left nothing to compare.
        (Some(first), Some(again)) => first.key != again.print.key || *first == again.print,
        (first, again) => first.is_none() && again.is_none(),
    };
    if memory.fingerprint != fingerprint || !has_same_details {
        let when = first.time.unwrap_or_default();
        return Err(Code::IdempotencyConflict
            .because(format!("this key was used at {when} for another command; use a new key")));
    }
    let events: Vec<event::Kind> = first.events.into_iter().filter_map(|event| event.kind).collect();
    let answer = match memory.answer {
        None => implied_answer(&events).map(|answer| answer()),
        Some(bytes) if memory.sealed => {
            let opened = Sealed::decode(bytes).ok().and_then(|sealed| engine.keyring.open(&sealed));
            opened.and_then(|bytes| Answer::decode(&bytes[..]).ok()?.kind)
        }
        Some(bytes) => Answer::decode(bytes).ok().and_then(|answer| answer.kind),
    };
    let answer =
        answer.ok_or_else(|| Code::Internal.because("the command was done before, but its answer cannot be read"))?;
    Ok(Outcome { replayed: Some(true), ..Outcome::of(answer) })
}
