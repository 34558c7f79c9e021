//! Reads, answered from this node's projections.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, Facts, Neighbours};
use grantbook_projection::{Layer, Reader};
use grantbook_schema::v1::*;
use grantbook_schema::{FromAnswer, Position, Request, Stream, Time};
use tokio::time::Instant;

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

    pub(crate) fn with_definitions<T>(&self, read: impl FnOnce(&dyn Rows) -> T) -> Result<T, Problem> {
        let reader = self.handle(Stream::DEFINITIONS).projection.read();
        let found = read(&reader.view([], ""));
        self.check_trusted(Stream::DEFINITIONS, &reader).map(|()| found)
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

    /// Runs a rule against a stream's accepted state and the layers above it.
    pub(crate) fn decide<'a>(
        &self,
        stream: Stream,
        reader: &'a Reader<'_>,
        above: impl IntoIterator<Item = &'a Layer>,
        call: &'a Call,
        now: Time,
    ) -> Result<Decided, Problem> {
        let decide = |facts: &Facts<'_>| grantbook_domain::decide(facts, &call.request);
        let decided = self.with_facts(
            stream,
            &reader.view(above, call.tenant()),
            &|tenant, read| read(&reader.view([], tenant)),
            call,
            now,
            decide,
        );
        self.check_trusted(stream, reader).and(decided)
    }

    /// Refuses a tenant that is outside the node which the caller's key is bound to, as things stand now.
    pub(crate) fn admit<'a>(
        &self,
        stream: Stream,
        reader: &'a Reader<'_>,
        above: impl IntoIterator<Item = &'a Layer>,
        call: &'a Call,
    ) -> Result<(), Problem> {
        if call.caller.node.is_none() {
            return Ok(());
        }
        let admit = |facts: &Facts<'_>| grantbook_domain::admit(facts, &call.request);
        let admitted = self.with_facts(stream, &reader.view(above, call.tenant()), &|_, _| (), call, Time::MIN, admit);
        self.check_trusted(stream, reader).and(admitted)
    }

    fn with_facts<T>(
        &self,
        stream: Stream,
        state: &dyn Rows,
        neighbours: Neighbours<'_>,
        call: &Call,
        now: Time,
        rule: impl Fn(&Facts<'_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let apply = |definitions: &dyn Rows| {
            guarded(|| rule(&Facts { definitions, neighbours, ..self.facts(stream, state, call, now) }))
        };
        if stream == Stream::DEFINITIONS { apply(state) } else { self.with_definitions(apply)? }
    }

    /// The facts of a call, with the same rows for its state and its definitions, and no neighbours.
    pub(crate) fn facts<'a>(&'a self, stream: Stream, state: &'a dyn Rows, call: &'a Call, now: Time) -> Facts<'a> {
        Facts {
            state,
            definitions: state,
            tenant: call.tenant(),
            partition: stream.as_partition().unwrap_or(0),
            now,
            caller: &call.caller,
            context: call.context(),
            settings: &self.settings,
            vault: self,
            neighbours: &|_, _| (),
        }
    }

    /// Refuses to stand by what was just read, if the read models failed or were replaced meanwhile.
    pub(crate) fn check_trusted(&self, stream: Stream, reader: &Reader<'_>) -> Result<(), Problem> {
        let status = self.handle(stream).status.borrow();
        if reader.store().fault().is_none() && status.is_serving() && status.stores {
            Ok(())
        } else {
            Err(rebuilding())
        }
    }
}

/// Deciding changes nothing, so a defect in one rule need stop no other command.
pub(crate) fn guarded<T>(rule: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    catch_unwind(AssertUnwindSafe(rule)).unwrap_or_else(|_| Err(internal()))
}

pub(crate) fn rebuilding() -> Problem {
    Code::Unavailable.because("this node is rebuilding its read models from the log; retry shortly")
}

fn internal() -> Problem {
    Code::Internal.because("a rule failed unexpectedly, and nothing was changed; the server's log has the cause")
}

impl Engine {
    /// Every published signing key. It is read afresh, so that no token is ever newer than the keys.
    pub async fn signing_keys(self: &Arc<Self>) -> Result<Vec<SigningKey>, Problem> {
        self.catch_up(&[Stream::DEFINITIONS], Instant::now() + POSITION_WAIT).await?;
        let call = Call::internal(
            "server",
            ListSigningKeysRequest { page: Some(Page { limit: Some(u32::MAX), cursor: None }), at: None },
        );
        let listed = self.run(call, &Position::default()).await.outcome.into_result()?;
        Ok(SigningKeyList::from_answer(listed).map(|list| list.items).unwrap_or_default())
    }
}
