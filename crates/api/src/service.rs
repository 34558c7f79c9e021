//! What every transport shares: authorisation, and the operations that are made of others.

use std::collections::BTreeMap;
use std::sync::Arc;

use grantbook_engine::{Call, Engine, Reply, has_right};
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use grantbook_schema::{Asks, FromAnswer, Position, Request};
use tokio::sync::Semaphore;

use crate::Webhooks;

pub(crate) const BATCH_ITEMS_MAX: usize = 10_000;
/// Of all batches together. An item takes some forty times its bytes while it is decided.
const ITEMS_UNDER_WAY_MAX: usize = 80_000;

#[derive(Clone)]
pub struct Service {
    pub(crate) engine: Arc<Engine>,
    webhooks: Arc<Webhooks>,
    items: Arc<Semaphore>,
}

/// All that comes with a request beside its fields.
#[derive(Clone)]
pub struct Envelope {
    pub caller: Arc<Key>,
    pub idempotency_key: Option<String>,
    pub min_position: Position,
}

impl From<&Arc<Key>> for Envelope {
    fn from(caller: &Arc<Key>) -> Self {
        Self { caller: caller.clone(), idempotency_key: None, min_position: Position::default() }
    }
}

impl Service {
    pub fn new(engine: Arc<Engine>, webhooks: Arc<Webhooks>) -> Self {
        Self { engine, webhooks, items: Arc::new(Semaphore::new(ITEMS_UNDER_WAY_MAX)) }
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// Runs a request for a transport with a format of its own.
    pub async fn ask<R: Asks>(&self, envelope: impl Into<Envelope>, request: R) -> Result<R::Answer, Problem> {
        self.call(envelope.into(), request.into()).await.outcome.into_answer()
    }

    /// A reply that no stream had a part in.
    fn reply(&self, answer: impl Into<answer::Kind>) -> Reply {
        Reply { outcome: Outcome::of(answer), position: self.engine.position() }
    }

    /// Validates a request, checks the caller's rights, and runs it.
    pub async fn call(&self, envelope: Envelope, mut request: Request) -> Reply {
        if let Request::Batch(batch) = request {
            return Box::pin(self.batch(envelope, batch.items.into_iter().map(Ok), batch.dry_run)).await;
        }
        if let Err(problem) = authorize(&envelope.caller, &request).and_then(|()| request.validate()) {
            let reply = self.reply(problem);
            self.engine.metrics().count(request.operation(), &reply.outcome);
            return reply;
        }
        // These few need what lies outside the ledger, or in more than one call. The engine runs all others.
        let early = match &request {
            Request::Whoami(_) => return Box::pin(self.whoami(envelope)).await,
            Request::ResendEvent(event) => {
                Some(Box::pin(self.webhooks.resend(event.clone())).await.map_or_else(Into::into, Into::into))
            }
            Request::PutWebhook(webhook) => {
                Box::pin(self.webhooks.prepare(webhook)).await.err().map(answer::Kind::Problem)
            }
            _ => None,
        };
        if let Some(answer) = early {
            return self.reply(answer);
        }
        let Envelope { caller, idempotency_key, min_position } = envelope;
        self.engine.execute(Call::new(request, caller, idempotency_key), &min_position).await
    }

    /// Runs the items that could be read. A key for the whole batch gives each item that lacks one a key of its own.
    pub(crate) async fn batch(
        &self,
        envelope: Envelope,
        items: impl ExactSizeIterator<Item = Result<Command, Problem>>,
        dry_run: bool,
    ) -> Reply {
        if items.len() > BATCH_ITEMS_MAX {
            return self.reply(batch_too_large(items.len()));
        }
        let Ok(_room) = self.items.try_acquire_many(items.len() as u32) else {
            let problem = Code::Overloaded.because("too many batches are under way; retry after a pause");
            return self.reply(problem);
        };
        let mut counts: BTreeMap<String, usize> = BTreeMap::new();
        let admit = |item: Result<Command, Problem>| {
            let (request, own) = item?.into_request()?;
            authorize(&envelope.caller, &request)?;
            let derived = || {
                let key = envelope.idempotency_key.as_ref()?;
                let count = counts.entry(request.tenant()?.to_owned()).and_modify(|count| *count += 1).or_default();
                Some(Call::own_key(format_args!("batch {count} {key}")))
            };
            let idempotency_key = own.or_else(derived);
            let call = Call::new(request, envelope.caller.clone(), idempotency_key);
            Ok(Call { dry_run: call.dry_run || dry_run, ..call })
        };
        let mut calls = Vec::with_capacity(items.len());
        let refusal = |(index, admitted): (usize, Result<Call, Problem>)| {
            Some((index, admitted.map(|call| calls.push(call)).err()?))
        };
        let mut refusals = items.map(admit).enumerate().filter_map(refusal).collect::<Vec<_>>().into_iter().peekable();
        let (mut items, position) = self.engine.execute_all(calls, &envelope.min_position).await;
        if refusals.len() > 0 {
            let mut outcomes = items.into_iter();
            let next = |index| {
                refusals
                    .next_if(|(refused, _)| *refused == index)
                    .map(|(_, problem)| Outcome::of(problem))
                    .or_else(|| outcomes.next())
            };
            items = (0..).map_while(next).collect();
        }
        Reply { outcome: Outcome::of(OutcomeList { items }), position }
    }

    async fn whoami(&self, Envelope { caller, min_position, .. }: Envelope) -> Reply {
        let identity = |summary| Identity { key: Some((*caller).clone()), summary };
        let Some(tenant) = caller.tenant.clone() else {
            return self.reply(identity(None));
        };
        let call = Call::new(GetSummaryRequest { tenant, at: None }.into(), caller.clone(), None);
        let Reply { outcome, position } = self.engine.execute(call, &min_position).await;
        let outcome = match outcome.into_result() {
            Ok(answer) => Outcome::of(identity(Summary::from_answer(answer))),
            Err(problem) if problem.code() == Code::NotFound => Outcome::of(identity(Some(Summary::default()))),
            Err(problem) => Outcome::of(problem),
        };
        Reply { outcome, position }
    }
}

/// Refuses what a key's role or scope does not allow.
pub fn authorize(caller: &Key, request: &Request) -> Result<(), Problem> {
    let operation = request.operation();
    // Where a tenant sits is part of its state, so the ledger itself checks that against a key's node.
    let reaches = |tenant: &str| caller.tenant.as_ref().is_none_or(|own| own == tenant);
    if !request.tenant().map_or(operation.narrows, reaches) {
        check_unbound(caller)?;
    }
    if operation.rights.iter().any(|right| has_right(caller, *right)) {
        return Ok(());
    }
    let (role, scope) = (caller.role().name(), if check_unbound(caller).is_err() { ", with its scope," } else { "" });
    let needed = match operation.rights.first() {
        Some(Right::Spend) => "a writer key",
        Some(Right::Issue) => "an issuer key",
        Some(Right::Arrange) => "an admin key that is bound to a provider, or to nothing",
        _ => "an admin key",
    };
    Err(Code::Forbidden
        .because(format!("this {role} key{scope} may not {}; use {needed}", operation.name.replace('_', " "))))
}

/// Refuses a key that is bound to a tenant or a node.
pub(crate) fn check_unbound(caller: &Key) -> Result<(), Problem> {
    let bound = caller.tenant.as_ref().map(|id| ("tenant", id)).or(caller.node.as_ref().map(|id| ("node", id)));
    bound.map_or(Ok(()), |(kind, id)| {
        Err(Code::Forbidden.because(format!("this key is bound to the {kind} {id:?}, and reaches nothing outside it")))
    })
}

pub(crate) fn batch_too_large(count: usize) -> Problem {
    Code::TooLarge.because(format!("the batch has {count} items; send at most {BATCH_ITEMS_MAX}"))
}
