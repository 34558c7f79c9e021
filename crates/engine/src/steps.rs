//! Work that spans streams, as steps that are each safe to repeat.

use std::sync::Arc;
use std::time::Duration;

use grantbook_domain::{is_move, normalize_code, owner_of_codes};
use grantbook_schema::steps::{assess_request::Change, *};
use grantbook_schema::v1::*;
use grantbook_schema::{Asks, FromAnswer, Position, Request, Stream};
use tokio::time::Instant;

use crate::routing::{COMMAND_WAIT, outcome_unknown};
use crate::{Call, Engine, Reply};

const RECOVERY_INTERVAL: Duration = Duration::from_secs(1);

/// One piece of work under way: who asked, and how far the streams have got.
struct Work<'a> {
    engine: &'a Arc<Engine>,
    caller: Arc<Key>,
    position: Position,
    replayed: Option<bool>,
    unchanged: Option<bool>,
}

/// Whether a call is made of steps.
pub(crate) fn has_steps(call: &Call) -> bool {
    match &call.request {
        Request::Redeem(_) => !call.dry_run,
        Request::RevokeCode(_) | Request::ListRedemptions(_) | Request::MigrateOrders(_) | Request::RemoveNode(_) => {
            true
        }
        // What follows an erasure in a batch must be sealed under a new key.
        Request::EraseTenant(_) | Request::EraseSubject(_) => !call.dry_run,
        Request::PutNode(_) | Request::Apply(_) => true,
        Request::CreateKey(key) => key.tenant.is_some() && call.caller.node.is_some(),
        other => call.dry_run && change_in(other).is_some(),
    }
}

/// The change to the hierarchy that a request makes, if subjects can feel it.
fn change_in(request: &Request) -> Option<Change> {
    Some(match request {
        Request::PutCatalog(change) => Change::PutCatalog(change.clone()),
        Request::RemoveCatalog(change) => Change::RemoveCatalog(change.clone()),
        Request::PutProfile(change) => Change::PutProfile(change.clone()),
        Request::RetireProfile(change) => Change::RetireProfile(change.clone()),
        Request::PutDeviceGroup(change) => Change::PutDeviceGroup(change.clone()),
        _ => return None,
    })
}

impl Engine {
    pub(crate) async fn run_steps(self: &Arc<Self>, call: Call, min: &Position) -> Reply {
        let mut work =
            Work { engine: self, caller: call.caller, position: min.clone(), replayed: None, unchanged: None };
        let answer = match call.request {
            Request::Redeem(request) => work.redeem(request, call.idempotency_key).await.map(Into::into),
            Request::RevokeCode(request) => work.revoke(request, call.idempotency_key).await.map(Into::into),
            Request::ListRedemptions(request) => work.redemptions(request).await.map(Into::into),
            Request::MigrateOrders(request) => work.migrate(request).await.map(Into::into),
            Request::RemoveNode(request) => work.remove_node(request, call.idempotency_key).await,
            Request::CreateKey(request) => work.create_key(request, call.idempotency_key).await,
            erasure @ (Request::EraseTenant(_) | Request::EraseSubject(_)) => {
                work.own_step(erasure, call.idempotency_key).await
            }
            Request::PutNode(node) => work.move_nodes(vec![node.clone()], node.into(), call.idempotency_key).await,
            Request::Apply(all) => work.move_nodes(all.nodes.clone(), all.into(), call.idempotency_key).await,
            change => work.assess(change).await,
        };
        let outcome = Outcome::of(answer.unwrap_or_else(answer::Kind::Problem));
        Reply {
            outcome: Outcome { replayed: work.replayed, unchanged: work.unchanged, ..outcome },
            position: work.position,
        }
    }

    /// Finishes the redemptions that were claimed in this node's partitions and then left, by a node that died.
    pub(crate) async fn finish_redemptions(self: Arc<Self>) {
        let call =
            Call::internal("server", ListClaimedRequest { page: Some(Page { limit: Some(1000), cursor: None }) });
        let mut seen_before: Vec<Redemption> = Vec::new();
        loop {
            tokio::time::sleep(RECOVERY_INTERVAL).await;
            let mut claimed = Vec::new();
            for stream in self.partitions().filter(|stream| self.handle(*stream).status.borrow().writes) {
                let listed = self.decide(stream, &self.handle(stream).projection.read(), [], &call, self.now(stream));
                claimed.extend(
                    listed
                        .ok()
                        .and_then(|listed| RedemptionList::from_answer(listed.answer))
                        .into_iter()
                        .flat_map(|list| list.items),
                );
            }
            for mark in claimed.iter().filter(|mark| seen_before.contains(mark)) {
                let mut work = Work {
                    engine: &self,
                    caller: call.caller.clone(),
                    position: Position::default(),
                    replayed: None,
                    unchanged: None,
                };
                if let Some(fault) = work.settle(mark.clone()).await.err().filter(Problem::is_fault) {
                    tracing::warn!("cannot finish redeeming a code of {} yet: {fault}", mark.batch);
                }
            }
            seen_before = claimed;
        }
    }
}

impl Work<'_> {
    async fn outcome(&mut self, request: Request, idempotency_key: Option<String>) -> Outcome {
        let reply = self.engine.run(Call::new(request, self.caller.clone(), idempotency_key), &self.position).await;
        self.position.merge(&reply.position);
        reply.outcome
    }

    async fn step<R: Asks>(&mut self, request: R, idempotency_key: Option<String>) -> Result<R::Answer, Problem> {
        self.outcome(request.into(), idempotency_key).await.into_answer()
    }

    /// Runs the caller's own command, which settles what its key means.
    async fn own_step(&mut self, request: Request, idempotency_key: Option<String>) -> Result<answer::Kind, Problem> {
        let outcome = self.outcome(request, idempotency_key).await;
        (self.replayed, self.unchanged) = (outcome.replayed, outcome.unchanged);
        outcome.into_result()
    }

    /// Waits until this node has read all that was acknowledged, so that a search misses nothing.
    async fn be_up_to_date(&mut self) -> Result<(), Problem> {
        self.engine.catch_up(&self.engine.ledger.streams().collect::<Vec<_>>(), Instant::now() + COMMAND_WAIT).await
    }

    async fn remove_node(&mut self, request: RemoveNodeRequest, key: Option<String>) -> Result<answer::Kind, Problem> {
        self.be_up_to_date().await?;
        match self.step(GetTotalsRequest { id: request.id.clone(), without_features: true }, None).await {
            Ok(Totals { tenants, subjects, .. }) if tenants + subjects > 0 => Err(Code::InUse.because(format!(
                "{tenants} tenants and {subjects} subjects sit at the node or below it; move them first"
            ))),
            Err(fault) if fault.is_fault() => Err(fault),
            _ => self.own_step(request.into(), key).await,
        }
    }

    /// Runs a request that saves nodes, unless that would strand subjects.
    async fn move_nodes(
        &mut self,
        nodes: Vec<PutNodeRequest>,
        request: Request,
        key: Option<String>,
    ) -> Result<answer::Kind, Problem> {
        self.engine.catch_up(&[Stream::DEFINITIONS], Instant::now() + COMMAND_WAIT).await?;
        if self.engine.with_definitions(|definitions| nodes.iter().any(|node| is_move(definitions, node)))? {
            self.be_up_to_date().await?;
            self.step(CheckMovesRequest { nodes }, None).await?;
        }
        self.own_step(request, key).await
    }

    /// Reading the tenant shows that the caller reaches it.
    async fn create_key(&mut self, request: CreateKeyRequest, key: Option<String>) -> Result<answer::Kind, Problem> {
        self.step(GetTenantRequest { tenant: request.tenant().to_owned(), at: None }, None).await?;
        self.own_step(request.into(), key).await
    }

    /// Adds to a dry run's answer the subjects that would stop complying.
    async fn assess(&mut self, request: Request) -> Result<answer::Kind, Problem> {
        let change = change_in(&request);
        let mut answer = self.own_step(request, None).await?;
        self.be_up_to_date().await?;
        let Impact { subjects, examples, .. } = self.step(AssessRequest { change }, None).await?;
        if let Some(Some(impact)) = grantbook_domain::impact_of(&mut answer) {
            (impact.subjects, impact.examples) = (subjects, examples);
        }
        Ok(answer)
    }

    async fn mark(&mut self, wanted: Redemption, idempotency_key: Option<String>) -> Result<Redemption, Problem> {
        self.step(MarkCodeRequest { tenant: owner_of_codes(&wanted.batch), wanted: Some(wanted) }, idempotency_key)
            .await
    }

    async fn redeem(&mut self, request: RedeemRequest, key: Option<String>) -> Result<Order, Problem> {
        let claim_key = key.as_ref().map(|key| Call::own_key(format_args!("{}\u{1}{key}", request.tenant)));
        let wanted = Outcome::of(
            self.own_step(RedeemRequest { code: normalize_code(&request.code), ..request }.into(), key).await?,
        )
        .into_answer()?;
        self.unchanged = None;
        let claimed = self.mark(wanted, claim_key).await?;
        self.settle(claimed)
            .await
            .map_err(|problem| if problem.is_fault() { outcome_unknown(&problem.detail) } else { problem })
    }

    /// Places the order of a claimed code, and frees the code if that is refused.
    ///
    /// Everyone who finishes one claim uses one key, so they cannot disagree on whether the order was placed.
    async fn settle(&mut self, claimed: Redemption) -> Result<Order, Problem> {
        let Redemption { batch, serial, attempt, entitlement, tenant_kind, .. } = claimed.clone();
        let key = Call::own_key(format_args!("code {batch} {serial} {attempt}"));
        let placed = self
            .step(
                OrderByCodeRequest { tenant: claimed.tenant().to_owned(), batch, serial, entitlement, tenant_kind },
                Some(key),
            )
            .await;
        let status = match &placed {
            Ok(_) => CodeStatus::Redeemed,
            Err(problem) if problem.is_fault() => return placed,
            Err(_) => CodeStatus::Free,
        };
        // If this fails, the owner of the batch's partition does it later.
        let _ = self.mark(Redemption { status: status.into(), ..claimed }, None).await;
        placed
    }

    async fn revoke(&mut self, request: RevokeCodeRequest, key: Option<String>) -> Result<Redemption, Problem> {
        let wanted =
            Outcome::of(self.own_step(RevokeCodeRequest { code: normalize_code(&request.code) }.into(), key).await?)
                .into_answer()?;
        self.mark(wanted, None).await
    }

    async fn redemptions(&mut self, request: ListRedemptionsRequest) -> Result<RedemptionList, Problem> {
        let batch = self.step(GetCodeBatchRequest { id: request.id, at: None }, None).await?;
        self.step(ListMarksRequest { tenant: owner_of_codes(&batch.id), page: request.page }, None).await
    }

    async fn migrate(&mut self, request: MigrateOrdersRequest) -> Result<MigrationList, Problem> {
        let MigrateOrdersRequest { id: product, page, effective, dry_run } = request;
        self.be_up_to_date().await?;
        let to_version =
            self.step(GetProductRequest { id: product.clone(), ..GetProductRequest::default() }, None).await?.version;
        let search = FindOrdersRequest {
            page,
            product: Some(product.clone()),
            below_version: Some(to_version),
            external_id: None,
        };
        let FoundOrderList { items: orders, next_cursor } = self.step(search, None).await?;

        let call = |order: &FoundOrder| {
            let (tenant, id, product, version) =
                (order.tenant.clone(), order.id.clone(), product.clone(), Some(to_version));
            let request = MigrateOrderRequest { tenant, id, product, version, effective, dry_run }.into();
            Call::new(request, self.caller.clone(), None)
        };
        let (outcomes, position) = self.engine.run_all(orders.iter().map(call).collect(), &self.position).await;
        self.position.merge(&position);
        let migration = |(found, outcome): (FoundOrder, Outcome)| {
            let (licenses, problem) = outcome
                .into_answer::<Order>()
                .map_or_else(|problem| (Vec::new(), Some(problem)), |order| (order.licenses, None));
            Migration {
                from_version: found.product_version(),
                tenant: found.tenant,
                order: found.id,
                to_version,
                licenses,
                problem,
            }
        };
        Ok(MigrationList { items: orders.into_iter().zip(outcomes).map(migration).collect(), next_cursor, dry_run })
    }
}
