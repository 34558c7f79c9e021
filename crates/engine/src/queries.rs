//! Reads, answered from this node's projections.

use std::sync::Arc;
use std::time::Duration;

use grantbook_schema::steps::PrefillRequest;
use grantbook_schema::v1::*;
use grantbook_schema::{Position, Request, Stream};
use tokio::time::Instant;

use crate::facts::internal;
use crate::{Call, Engine};

/// How long a read waits for the position that it names.
const POSITION_WAIT: Duration = Duration::from_secs(5);

impl Engine {
    /// The live key with this secret.
    pub async fn authenticate(&self, secret: &str) -> Result<Arc<Key>, Problem> {
        self.be_current(Stream::DEFINITIONS).await?;
        let find = || self.with_definitions(|definitions| grantbook_domain::authenticate(definitions, secret));
        if let Some(key) = find()? {
            return Ok(key);
        }
        // It may have been made a moment ago, through another node.
        self.catch_up(&[Stream::DEFINITIONS], Instant::now() + POSITION_WAIT).await?;
        find()?.ok_or_else(|| Code::Unauthenticated.because("the key is unknown or revoked"))
    }

    /// The live key with this secret, as far as this node knows. It works while the node is stale.
    pub fn recognize(&self, secret: &str) -> Option<Arc<Key>> {
        grantbook_domain::authenticate(&self.handle(Stream::DEFINITIONS).projection.read().view([], ""), secret)
    }

    /// Whether the first key was ever made.
    pub async fn has_admin_key(&self) -> Result<bool, Problem> {
        self.catch_up(&[Stream::DEFINITIONS], Instant::now() + POSITION_WAIT).await?;
        self.with_definitions(grantbook_domain::has_admin_key)
    }

    /// Gives a ledger its first device types, unless it has had them.
    pub async fn prefill(self: &Arc<Self>) -> Result<(), Problem> {
        if self.with_definitions(grantbook_domain::is_prefilled)? {
            return Ok(());
        }
        self.run(Call::internal("server", PrefillRequest {}), &Position::default())
            .await
            .outcome
            .into_result()
            .map(drop)
    }

    /// Answers reads from this node's copy of a stream, once that has reached `min`.
    pub(crate) async fn read_here(
        self: &Arc<Self>,
        stream: Stream,
        calls: &[Call],
        min: &Position,
    ) -> Result<(Vec<Outcome>, u64), Problem> {
        self.be_current(stream).await?;
        for stream in [Stream::DEFINITIONS, stream] {
            let height = min.height(stream);
            if self.handle(stream).status.borrow().height < height {
                self.wait_for(stream, Instant::now() + POSITION_WAIT, |status| status.height >= height).await.map_err(
                    |problem| {
                        Code::Unavailable.because(format!(
                            "this node has not reached min_position, which may be from another ledger ({})",
                            problem.detail
                        ))
                    },
                )?;
            }
        }
        if calls.iter().any(|call| matches!(&call.request, Request::ListTenants(list) if list.search.is_some())) {
            Box::pin(self.refresh_keys()).await?;
        }
        let (mut outcomes, now) = (Vec::with_capacity(calls.len()), self.now(stream));
        for call in calls {
            let admitted = call
                .caller
                .node
                .as_ref()
                .map_or(Ok(()), |_| self.admit(stream, &self.handle(stream).projection.read(), [], call));
            let decided = match call.request.at() {
                _ if let Err(outside) = admitted => Err(outside),
                _ if Self::is_slow(call, now) => {
                    let (engine, call) = (self.clone(), call.clone());
                    self.aside(move || engine.decide_slowly(stream, &call, now))
                        .await
                        .unwrap_or_else(|_| Err(internal()))
                }
                at => self.decide(stream, &self.handle(stream).projection.read(), [], call, at.unwrap_or(now)),
            };
            outcomes.push(decided.map_or_else(Outcome::of, |decided| Outcome::of(decided.answer)));
        }
        Ok((outcomes, self.handle(stream).status.borrow().height))
    }

    /// Every published signing key. It is read afresh, so that no token is ever newer than the keys.
    pub async fn signing_keys(self: &Arc<Self>) -> Result<Vec<SigningKey>, Problem> {
        self.catch_up(&[Stream::DEFINITIONS], Instant::now() + POSITION_WAIT).await?;
        let call = Call::internal(
            "server",
            ListSigningKeysRequest { page: Some(Page { limit: Some(u32::MAX), cursor: None }), at: None },
        );
        Ok(self.run(call, &Position::default()).await.outcome.into_answer::<SigningKeyList>()?.items)
    }
}
