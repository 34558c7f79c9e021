//! Runs workflows: those that callers ask for, and those that the node starts itself.

use std::sync::Arc;
use std::time::Duration;

use grantbook_domain::{is_move, is_prefilled};
use grantbook_schema::steps::{ListClaimedRequest, PrefillRequest};
use grantbook_schema::v1::{
    Code, ListSigningKeysRequest, Page, Problem, PutNodeRequest, Redemption, RedemptionList, SigningKey,
    SigningKeyList, UpgradeRequest, answer,
};
use grantbook_schema::{FromAnswer, NEWEST_FORMAT, Position, Stream};
use tokio::time::{Instant, sleep};

use super::run::WorkflowRun;
use super::workflow::Workflow;
use super::{billing, codes, enrollment, hierarchy, migration, removal, upgrade};
use crate::cluster::{Freshness, Peers};
use crate::node::{Clock, Config};
use crate::request::call::READ_WAIT;
use crate::request::{Backtests, COMMAND_WAIT, Call, Reply, Router, Rules};
use crate::secrets::Secrets;
use crate::stream::Streams;

const RECOVERY_INTERVAL: Duration = Duration::from_secs(1);
const RECOVERED_AT_ONCE_MAX: u32 = 1000;

pub(crate) struct Workflows {
    pub config: Arc<Config>,
    pub peers: Arc<dyn Peers>,
    pub streams: Arc<Streams>,
    pub clock: Arc<Clock>,
    pub freshness: Arc<Freshness>,
    pub rules: Arc<Rules>,
    pub secrets: Arc<Secrets>,
    pub router: Arc<Router>,
    pub backtests: Backtests,
}

impl Workflows {
    /// `workflow` is that of `call`.
    pub async fn run(&self, workflow: Workflow<'_>, call: &Call, min: &Position) -> Reply {
        let mut run = WorkflowRun::new(&self.router, call.caller.clone(), min.clone());
        let result = self.run_steps(&mut run, workflow, call).await;
        run.into_reply(result)
    }

    async fn run_steps(
        &self,
        run: &mut WorkflowRun<'_>,
        workflow: Workflow<'_>,
        call: &Call,
    ) -> Result<answer::Kind, Problem> {
        match workflow {
            Workflow::Redeem(request) => Ok(codes::redeem(run, call, request).await?.into()),
            Workflow::RevokeCode(request) => Ok(codes::revoke(run, call, request).await?.into()),
            Workflow::ListRedemptions(request) => Ok(codes::list_redemptions(run, request).await?.into()),
            Workflow::MigrateOrders(request) => {
                self.catch_up_everywhere().await?;
                Ok(migration::migrate_orders(run, request).await?.into())
            }
            Workflow::EnrollTenants(request) => {
                self.catch_up_everywhere().await?;
                Ok(enrollment::enroll_tenants(run, request).await?.into())
            }
            Workflow::SaveOffers(nodes) => {
                let answer = self.save_with_nodes(run, call, nodes).await?;
                self.apply_waiting_billing(run).await;
                Ok(answer)
            }
            Workflow::DismissWaitingEvent(request) => billing::dismiss(run, call, request).await,
            Workflow::SaveNodes(nodes) => self.save_with_nodes(run, call, nodes).await,
            Workflow::RemoveNode { id } => {
                self.catch_up_everywhere().await?;
                hierarchy::check_is_empty(run, id).await?;
                run.own_call(call).await
            }
            Workflow::CreateTenantKey { tenant } => {
                hierarchy::check_reaches(run, tenant).await?;
                run.own_call(call).await
            }
            Workflow::Assess(change) => {
                let mut answer = run.own_call(call).await?;
                self.catch_up_everywhere().await?;
                hierarchy::add_impact(run, *change, &mut answer).await?;
                Ok(answer)
            }
            Workflow::Erase => run.own_call(call).await,
            Workflow::RemoveTenant { id } => match run.own_call(call).await {
                Err(problem) if problem.code() == Code::InUse => {
                    self.catch_up_definitions(COMMAND_WAIT).await?;
                    removal::revoke_keys(&self.router, &self.streams, &call.caller, id).await?;
                    run.own_call(call).await
                }
                result => result,
            },
            Workflow::StartBacktest(request) => Ok(self.backtests.start(request, call.caller.clone()).await?.into()),
            Workflow::GetBacktest(request) => Ok(self.backtests.get(request)?.into()),
            Workflow::CancelBacktest(request) => Ok(self.backtests.cancel(request)?.into()),
            Workflow::Upgrade => {
                self.check_can_upgrade().await?;
                run.own_call(call).await
            }
        }
    }

    async fn save_with_nodes(
        &self,
        run: &mut WorkflowRun<'_>,
        call: &Call,
        nodes: &[PutNodeRequest],
    ) -> Result<answer::Kind, Problem> {
        if !nodes.is_empty() && self.moves_any(nodes).await? {
            self.catch_up_everywhere().await?;
            hierarchy::check_moves(run, nodes).await?;
        }
        run.own_call(call).await
    }

    /// Waits until this node has read all that was acknowledged, so that a search misses nothing.
    pub(super) async fn catch_up_everywhere(&self) -> Result<(), Problem> {
        self.freshness.catch_up(&self.streams.all(), Instant::now() + COMMAND_WAIT).await
    }

    pub(super) async fn catch_up_definitions(&self, wait: Duration) -> Result<(), Problem> {
        self.freshness.catch_up(&[Stream::DEFINITIONS], Instant::now() + wait).await
    }

    async fn moves_any(&self, nodes: &[PutNodeRequest]) -> Result<bool, Problem> {
        self.catch_up_definitions(COMMAND_WAIT).await?;
        self.streams.with_definitions(|definitions| nodes.iter().any(|node| is_move(definitions, node)))
    }

    /// A ledger's only node has nobody to wait for. Nor has a ledger that is in the newest format already.
    async fn check_can_upgrade(&self) -> Result<(), Problem> {
        if !self.peers.exist() {
            return Ok(());
        }
        self.catch_up_everywhere().await?;
        if self.rules.ledger_format()? >= NEWEST_FORMAT {
            return Ok(());
        }
        upgrade::check_writers(&self.streams)
    }

    pub async fn switch_format_if_alone(&self) -> Result<(), Problem> {
        if !self.config.writes || self.peers.exist() {
            return Ok(());
        }
        self.catch_up_definitions(COMMAND_WAIT).await?;
        let format = self.rules.ledger_format()?;
        if format >= NEWEST_FORMAT {
            return Ok(());
        }
        tracing::warn!(
            "switching the ledger from format {format} to format {NEWEST_FORMAT}; older releases will no longer open it"
        );
        let call = Call::by_server(UpgradeRequest {});
        let reply = self.run(Workflow::Upgrade, &call, &Position::default()).await;
        reply.outcome.into_result()?;
        Ok(())
    }

    pub async fn prefill(&self) -> Result<(), Problem> {
        if self.streams.with_definitions(is_prefilled)? {
            return Ok(());
        }
        let reply = self.router.run(Call::by_server(PrefillRequest {}), &Position::default()).await;
        reply.outcome.into_result()?;
        Ok(())
    }

    pub async fn signing_keys(&self) -> Result<Vec<SigningKey>, Problem> {
        self.catch_up_definitions(READ_WAIT).await?;
        let page = Page { limit: Some(u32::MAX), cursor: None };
        let call = Call::by_server(ListSigningKeysRequest { page: Some(page), at: None });
        let reply = self.router.run(call, &Position::default()).await;
        let list: SigningKeyList = reply.outcome.into_answer()?;
        Ok(list.items)
    }

    /// Finishes the redemptions that were claimed in this node's partitions and then left, by a node that died.
    pub async fn finish_redemptions(self: Arc<Self>) {
        let page = Page { limit: Some(RECOVERED_AT_ONCE_MAX), cursor: None };
        let listing = Call::by_server(ListClaimedRequest { page: Some(page) });
        let mut seen_before: Vec<Redemption> = Vec::new();
        loop {
            sleep(RECOVERY_INTERVAL).await;
            let claims = self.open_claims(&listing);
            for claim in &claims {
                // One that is new is most likely being finished by its own caller.
                if !seen_before.contains(claim) {
                    continue;
                }
                let mut run = WorkflowRun::new(&self.router, listing.caller.clone(), Position::default());
                if let Err(problem) = codes::finish_claim(&mut run, claim.clone()).await
                    && problem.is_fault()
                {
                    tracing::warn!("cannot finish redeeming a code of {} yet: {problem}", claim.batch);
                }
            }
            seen_before = claims;
        }
    }

    fn open_claims(&self, listing: &Call) -> Vec<Redemption> {
        let mut claims = Vec::new();
        for stream in self.streams.written_partitions() {
            if let Ok(decided) = self.rules.read_accepted(stream, listing, self.clock.now_in(stream))
                && let Ok(list) = RedemptionList::expect_from(decided.answer)
            {
                claims.extend(list.items);
            }
        }
        claims
    }
}
