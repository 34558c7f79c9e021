//! Callers that grant, consume and check through any node, and note what they were told and when.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use grantbook_engine::Call;
use grantbook_schema::v1::*;
use grantbook_schema::{Position, Request};
use parking_lot::Mutex;
use tracing::Instrument;

use crate::world::World;

pub const TENANTS: [&str; 3] = ["a", "b", "c"];
pub const FEATURE: &str = "calls";

#[derive(Clone, Debug, PartialEq)]
pub enum Act {
    Grant,
    Consume(u64),
    Check,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Told {
    Done {
        remaining: u64,
    },
    Refused,
    /// A fault that promises that nothing happened.
    Nothing,
    Unknown,
    /// Something that no caller should ever be told.
    Wrong(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Operation {
    /// It is the license's id, or the consume's subject, so the history shows whose an event is.
    pub name: String,
    pub tenant: &'static str,
    pub act: Act,
    pub told: Told,
    /// On a counter that all callers share.
    pub began: u64,
    pub ended: u64,
}

#[derive(Default)]
pub struct Callers {
    pub operations: Mutex<Vec<Operation>>,
    moment: AtomicU64,
    /// All that any caller was told. A read that waits for it must see every acknowledged command.
    position: Mutex<Position>,
}

impl Callers {
    /// One try, through any node. `None` if that died, or there is none.
    pub async fn attempt(&self, world: &World, request: &Request, key: Option<&String>) -> Option<Outcome> {
        let (node, mut request, min) = (world.any_node()?, request.clone(), self.position.lock().clone());
        request.validate().ok()?;
        let call = Call { idempotency_key: key.cloned(), ..Call::internal("caller", request) };
        let reply = node
            .link
            .death
            .run_until_cancelled(node.engine.execute(call, &min))
            .await
            .filter(|_| !node.link.death.is_cancelled())?;
        tracing::info!("told: {}", reply.outcome.problem().map_or("done", |problem| &problem.detail));
        self.position.lock().merge(&reply.position);
        Some(reply.outcome)
    }

    /// Tries until the answer is no fault.
    pub async fn insist(&self, world: &World, request: &Request, key: Option<&String>) -> Outcome {
        loop {
            match self.attempt(world, request, key).await {
                Some(outcome) if outcome.problem().is_none_or(|problem| problem.status != 503) => return outcome,
                _ => world.pause(200).await,
            }
        }
    }

    pub async fn call_while_stormy(self: Arc<Self>, world: Arc<World>) {
        while world.is_stormy.load(Ordering::Relaxed) {
            // Bursts fill a writer's pipeline, and pauses let it flush.
            world.pause(if world.below(4) == 0 { 1500 } else { 2 }).await;
            let began = self.moment.fetch_add(1, Ordering::Relaxed);
            self.call(&world, began).instrument(tracing::info_span!("call", op = began)).await;
        }
    }

    async fn call(&self, world: &World, began: u64) {
        let tenant = TENANTS[world.below(TENANTS.len() as u64) as usize];
        let (name, feature) = (format!("op{began}"), FEATURE.to_owned());
        let (act, request): (Act, Request) = match (world.below(10), 1 + world.below(4)) {
            (0..2, quantity) => {
                let terms = Some(Terms { feature, quantity: Some((2 * quantity).into()), ..Terms::default() });
                let ends_at = (world.below(3) == 0).then(|| world.now().plus_seconds(1 + world.below(60) as i64));
                (
                    Act::Grant,
                    GrantRequest {
                        tenant: tenant.to_owned(),
                        id: Some(name.clone()),
                        terms,
                        ends_at,
                        ..Default::default()
                    }
                    .into(),
                )
            }
            (2..8, quantity) => {
                let request = ConsumeRequest {
                    tenant: tenant.to_owned(),
                    feature,
                    quantity: Some(quantity.into()),
                    subject: Some(name.clone()),
                    ..Default::default()
                };
                (Act::Consume(quantity), request.into())
            }
            _ => (Act::Check, CheckRequest { tenant: tenant.to_owned(), feature, ..Default::default() }.into()),
        };
        let key = (act != Act::Check && world.below(4) > 0).then_some(&name);
        let first = if key.is_some() {
            Some(self.insist(world, &request, key).await)
        } else {
            self.attempt(world, &request, None).await
        };
        let (ended, mut told) = (
            self.moment.fetch_add(1, Ordering::Relaxed),
            first.clone().map_or(Told::Unknown, |outcome| told(&act, outcome)),
        );
        if let Some(first) = first.filter(|first| key.is_some() && first.status != 400 && world.below(4) == 0) {
            world.pause(1500).await;
            let again = self.insist(world, &request, key).await;
            world.count("replays");
            if again.body != first.body {
                told = Told::Wrong(format!("first {:?}, and with the same key {:?}", first.body, again.body));
            }
        }
        self.operations.lock().push(Operation { name, tenant, act, told, began, ended });
    }
}

fn told(act: &Act, outcome: Outcome) -> Told {
    match outcome.into_result() {
        Ok(answer::Kind::Consumption(consumption)) => Told::Done { remaining: consumption.remaining().floor() },
        Ok(answer::Kind::Verdict(verdict)) => Told::Done { remaining: verdict.remaining().floor() },
        Ok(_) => Told::Done { remaining: 0 },
        Err(problem) => match problem.code() {
            Code::InsufficientBalance | Code::NotEntitled | Code::Expired => Told::Refused,
            Code::Unavailable | Code::Overloaded => Told::Nothing,
            Code::OutcomeUnknown => Told::Unknown,
            // By the writer's clock its end had passed. That says nothing of an earlier try.
            Code::InvalidRequest if *act == Act::Grant => Told::Unknown,
            _ => Told::Wrong(problem.to_string()),
        },
    }
}
