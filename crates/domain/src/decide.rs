//! Sends each request to its rule.

use grantbook_schema::v1::{Code, Problem, answer};
use grantbook_schema::{Request, Target};

use crate::account::ResidentAccounts;
use crate::base::{Decided, DecisionContext};
use crate::commands::orders::handovers;
use crate::commands::{self, agreements};
use crate::evolve::PendingEvents;
use crate::queries;

/// Answers a valid request. A read decides no events.
///
/// `accounts` are those of the request's tenant, as its writer keeps them. With none, the answer is the same.
pub fn decide(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &Request,
) -> Result<Decided, Problem> {
    let bytes_max = if request.operation().reads { usize::MAX } else { handovers::BYTES_RECORDED_MAX };
    let due = if sees_handovers(request) { handovers::due(context, bytes_max) } else { None };
    let decided = match due {
        Some(due) if due.is_all => decide_after(due.pending, request)?,
        Some(due) => catch_up(due.pending),
        None => agreements::follow(context, dispatch(context, accounts, request)?),
    };
    commands::format::check_events(context, &decided.events)?;
    Ok(decided)
}

/// A read of the history shows only what has been recorded.
fn sees_handovers(request: &Request) -> bool {
    let reads_history = matches!(
        request,
        Request::GetHistory(_) | Request::ListEvents(_) | Request::GetConsumption(_) | Request::ListConsumptions(_)
    );
    request.operation().target == Target::Tenant && !reads_history
}

/// Decides on top of the usage that amendments have come to carry. The resident accounts know nothing of that.
fn decide_after(carried: PendingEvents<'_>, request: &Request) -> Result<Decided, Problem> {
    let context = carried.context();
    let decided = agreements::follow(&context, dispatch(&context, &mut ResidentAccounts::default(), request)?);
    if decided.events.is_empty() {
        return Ok(decided);
    }
    let mut events = carried.into_events();
    events.extend(decided.events);
    Ok(Decided { events, answer: decided.answer })
}

/// Records a part of what there is to carry, and asks for a retry. Until all is carried, new licenses look unspent.
fn catch_up(carried: PendingEvents<'_>) -> Decided {
    let detail = "many of the tenant's amendments have just taken effect, and their usage is being carried over; retry";
    Decided::new(carried.into_events(), Code::Overloaded.because(detail))
}

fn dispatch(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &Request,
) -> Result<Decided, Problem> {
    match request {
        Request::PutFeature(request) => commands::features::put(context, request),
        Request::GetFeature(request) => read(queries::features::get(context, request)),
        Request::ListFeatures(request) => read(queries::features::list(context, request)),
        Request::RetireFeature(request) => commands::features::retire(context, request),
        Request::PutProduct(request) => commands::products::put(context, request),
        Request::GetProduct(request) => read(queries::products::get(context, request)),
        Request::ListProducts(request) => read(queries::products::list(context, request)),
        Request::RetireProduct(request) => commands::products::retire(context, request),
        Request::PreviewTimeframe(request) => read(queries::orders::preview(context, request)),
        Request::Apply(request) => commands::apply::apply(context, request),
        Request::CreateKey(request) => commands::keys::create(context, request),
        Request::GetKey(request) => read(queries::keys::get(context, request)),
        Request::ListKeys(request) => read(queries::keys::list(context, request)),
        Request::RevokeKey(request) => commands::keys::revoke(context, request),
        Request::PutAdminKey(request) => commands::keys::put_admin(context, request),
        Request::GetClock(_) => read(queries::clock::get(context)),
        Request::SetClock(request) => commands::clock::set(context, request),
        Request::GetFormat(_) => Ok(Decided::unchanged(queries::format::get(context))),
        Request::Upgrade(_) => Ok(commands::format::upgrade(context)),

        Request::PutTenant(request) => commands::tenants::put(context, request),
        Request::RemoveTenant(_) => commands::removal::remove_tenant(context),
        Request::GetTenant(_) => read(queries::tenants::get(context)),
        Request::ListTenants(request) => read(queries::tenants::list(context, request)),
        Request::ListEvents(request) => read(queries::events::list(context, request)),
        Request::GetAttention(request) => read(queries::attention::get(context, request)),
        Request::GetHistory(request) => read(queries::history::tell(context, request)),
        Request::EraseTenant(_) => commands::erasure::erase(context, None),
        Request::EraseSubject(request) => commands::erasure::erase(context, Some(&request.id)),
        Request::PutEntitlement(request) => commands::entitlements::put(context, request),
        Request::GetEntitlement(request) => read(queries::entitlements::get(context, request)),
        Request::ListEntitlements(request) => read(queries::entitlements::list(context, request)),
        Request::RemoveEntitlement(request) => commands::entitlements::remove(context, request),
        Request::PutSubject(request) => commands::subjects::put(context, request),
        Request::GetSubject(request) => read(queries::subjects::get(context, request)),
        Request::ListSubjects(request) => read(queries::subjects::list(context, request)),
        Request::RemoveSubject(request) => commands::subjects::remove(context, request),

        Request::Grant(request) => commands::grants::grant(context, request),
        Request::RevokeLicense(request) => commands::licenses::revoke(context, request),
        Request::Notify(request) => commands::notices::notify(context, request),
        Request::GetLicense(request) => read(queries::licenses::get(context, request)),
        Request::ListLicenses(request) => read(queries::licenses::list(context, request)),
        Request::SuspendLicense(request) => commands::licenses::suspend(context, request),
        Request::ResumeLicense(request) => commands::licenses::resume(context, request),
        Request::MoveLicense(request) => commands::licenses::move_to_entitlement(context, request),
        Request::RenewLicense(request) => commands::licenses::renew(context, request),
        Request::PlaceOrder(request) => commands::orders::place(context, request),
        Request::GetOrder(request) => read(queries::orders::get(context, request)),
        Request::ListOrders(request) => read(queries::orders::list(context, request)),
        Request::FindOrders(request) => read(queries::orders::find(context, request)),
        Request::CancelOrder(request) => commands::orders::cancel(context, request),
        Request::AmendOrder(request) => commands::orders::amend(context, request),
        Request::RenewOrder(request) => commands::orders::renew(context, request),
        Request::MigrateOrder(request) => commands::orders::migrate(context, request),
        Request::SuspendOrder(request) => commands::orders::suspend(context, request),
        Request::ResumeOrder(request) => commands::orders::resume(context, request),
        Request::WithdrawPending(request) => commands::orders::withdraw(context, request),
        Request::NotifyOrder(request) => commands::orders::notify(context, request),
        Request::PutSubscription(request) => commands::orders::put_subscription(context, request),
        Request::ListPlans(_) => read(queries::plans::list(context)),
        Request::GetSummary(_) => read(queries::summary::get(context)),

        Request::Consume(request) => commands::spending::consume(context, accounts, request),
        Request::Spend(request) => commands::spending::spend(context, accounts, request),
        Request::Check(request) => read(queries::checks::check(context, request)),
        Request::CheckAll(request) => read(queries::checks::check_all(context, request)),
        Request::GetBalance(request) => read(queries::balances::get(context, request)),
        Request::ListBalances(request) => read(queries::balances::list(context, request)),
        Request::PlaceHold(request) => commands::holds::place(context, accounts, request),
        Request::CommitHold(request) => commands::holds::commit(context, accounts, request),
        Request::ExtendHold(request) => commands::holds::extend(context, request),
        Request::ReleaseHold(request) => commands::holds::release(context, request),
        Request::GetHold(request) => read(queries::holds::get(context, request)),
        Request::ListHolds(request) => read(queries::holds::list(context, request)),
        Request::Reverse(request) => commands::reversals::reverse(context, request),
        Request::GetConsumption(request) => read(queries::consumptions::get(context, request)),
        Request::ListConsumptions(request) => read(queries::consumptions::list(context, request)),
        Request::GetUsage(request) => read(queries::usage::get(context, request)),
        Request::GetAllUsage(request) => read(queries::usage::get_all(context, request)),
        Request::PutBudget(request) => commands::budgets::put(context, request),
        Request::GetBudget(request) => read(queries::budgets::get(context, request)),
        Request::ListBudgets(request) => read(queries::budgets::list(context, request)),
        Request::RemoveBudget(request) => commands::budgets::remove(context, request),
        Request::PutAllocation(request) => commands::allocations::put(context, request),
        Request::GetAllocation(request) => read(queries::allocations::get(context, request)),
        Request::ListAllocations(request) => read(queries::allocations::list(context, request)),
        Request::RemoveAllocation(request) => commands::allocations::remove(context, request),
        Request::ListStatements(request) => read(queries::statements::list(context, request)),

        Request::TakeLease(request) => commands::leases::take(context, request),
        Request::RenewLease(request) => commands::leases::renew(context, request),
        Request::ReleaseLease(request) => commands::leases::release(context, request),
        Request::GetLease(request) => read(queries::seats::get_lease(context, request)),
        Request::ListLeases(request) => read(queries::seats::list_leases(context, request)),
        Request::Reserve(request) => commands::reservations::reserve(context, request),
        Request::Unreserve(request) => commands::reservations::unreserve(context, request),
        Request::GetReservation(request) => read(queries::seats::get_reservation(context, request)),
        Request::ListReservations(request) => read(queries::seats::list_reservations(context, request)),
        Request::RotateSigningKey(_) => commands::signing_keys::rotate(context),
        Request::RevokeSigningKey(request) => commands::signing_keys::revoke(context, request),
        Request::GetSigningKey(request) => read(queries::signing_keys::get(context, request)),
        Request::ListSigningKeys(request) => read(queries::signing_keys::list(context, request)),

        Request::CreateCodes(request) => commands::codes::create(context, request),
        Request::ExportCodes(request) => read(queries::codes::export(context, request)),
        Request::ListCodeBatches(request) => read(queries::codes::list(context, request)),
        Request::RevokeCodeBatch(request) => commands::codes::revoke_batch(context, request),
        Request::RevokeCode(request) => commands::codes::revoke(context, request),
        Request::Redeem(request) => commands::codes::redeem(context, request),
        Request::OrderByCode(request) => commands::codes::order(context, request),
        Request::MarkCode(request) => commands::codes::mark(context, request),
        Request::ListMarks(request) => read(queries::codes::list_marks(context, request)),
        Request::ListClaimed(request) => read(queries::codes::list_claimed(context, request)),
        Request::GetCodeBatch(request) => read(queries::codes::get(context, &request.id)),
        // This only shows that the batch exists. The engine goes on to the partition that keeps its redemptions.
        Request::ListRedemptions(request) => read(queries::codes::get(context, &request.id)),

        Request::PutNode(request) => commands::hierarchy::nodes::put(context, request),
        Request::GetNode(request) => read(queries::hierarchy::nodes::get(context, request)),
        Request::ListNodes(request) => read(queries::hierarchy::nodes::list(context, request)),
        Request::RemoveNode(request) => commands::hierarchy::nodes::remove(context, request),
        Request::GetTree(request) => read(queries::hierarchy::nodes::tree(context, request)),
        Request::Prefill(_) => commands::hierarchy::devices::prefill(context),
        Request::PutDeviceType(request) => commands::hierarchy::devices::put_type(context, request),
        Request::GetDeviceType(request) => read(queries::hierarchy::devices::get_type(context, request)),
        Request::ListDeviceTypes(request) => read(queries::hierarchy::devices::list_types(context, request)),
        Request::RemoveDeviceType(request) => commands::hierarchy::devices::remove_type(context, request),
        Request::PutDeviceGroup(request) => commands::hierarchy::devices::put_group(context, request),
        Request::GetDeviceGroup(request) => read(queries::hierarchy::devices::get_group(context, request)),
        Request::ListDeviceGroups(request) => read(queries::hierarchy::devices::list_groups(context, request)),
        Request::RemoveDeviceGroup(request) => commands::hierarchy::devices::remove_group(context, request),
        Request::PutCatalog(request) => commands::hierarchy::catalogs::put(context, request),
        Request::GetCatalog(request) => read(queries::hierarchy::catalogs::get(context, request)),
        Request::GetEffectiveCatalog(request) => read(queries::hierarchy::catalogs::effective(context, request)),
        Request::RemoveCatalog(request) => commands::hierarchy::catalogs::remove(context, request),
        Request::PutProfile(request) => commands::hierarchy::profiles::put(context, request),
        Request::GetProfile(request) => read(queries::hierarchy::profiles::get(context, request)),
        Request::ListProfiles(request) => read(queries::hierarchy::profiles::list(context, request)),
        Request::RetireProfile(request) => commands::hierarchy::profiles::retire(context, request),
        Request::PutSyncSource(request) => commands::hierarchy::sync_sources::put(context, request),
        Request::GetSyncSource(request) => read(queries::hierarchy::sync_sources::get(context, request)),
        Request::ListSyncSources(request) => read(queries::hierarchy::sync_sources::list(context, request)),
        Request::RemoveSyncSource(request) => commands::hierarchy::sync_sources::remove(context, request),
        Request::AddService(request) => commands::subjects::add_service(context, request),
        Request::RemoveService(request) => commands::subjects::remove_service(context, request),
        Request::AddDevice(request) => commands::subjects::add_device(context, request),
        Request::RemoveDevice(request) => commands::subjects::remove_device(context, request),
        Request::GetSubjectProfile(request) => read(queries::hierarchy::compliance::profile(context, request)),
        Request::CheckSubject(request) => read(queries::hierarchy::compliance::check(context, request)),
        Request::ListNodeSubjects(request) => read(queries::hierarchy::reports::subjects(context, request)),
        Request::GetTotals(request) => read(queries::hierarchy::reports::totals(context, request)),
        Request::CheckMoves(request) => read(queries::hierarchy::reports::check_moves(context, request)),
        Request::Assess(request) => read(queries::hierarchy::reports::assess(context, request)),

        Request::Provision(request) => commands::orders::provision(context, request),
        Request::GetProvisioning(_) => read(queries::provisioning::get(context)),
        Request::ListSummaries(request) => read(queries::summary::list(context, request)),
        Request::PutRule(request) => commands::rules::put(context, request),
        Request::GetRule(request) => read(queries::rules::get(context, request)),
        Request::ListRules(request) => read(queries::rules::list(context, request)),
        Request::RemoveRule(request) => commands::rules::remove(context, request),
        Request::PreviewRule(request) => read(queries::rules::preview(context, request)),
        Request::ListRuleResults(request) => read(queries::rules::list_results(context, request)),

        Request::PutAgreement(request) => commands::agreements::put(context, request),
        Request::GetAgreement(request) => read(queries::agreements::get(context, request)),
        Request::ListAgreements(request) => read(queries::agreements::list(context, request)),
        Request::RemoveAgreement(request) => commands::agreements::remove(context, request),
        Request::ListCoverage(request) => read(queries::agreements::list_coverage(context, request)),
        Request::ListBenefits(request) => read(queries::agreements::list_benefits(context, request)),
        Request::ClaimBenefit(request) => commands::claims::claim(context, request),
        Request::GetClaim(request) => read(queries::claims::get(context, request)),
        Request::ListClaims(request) => read(queries::claims::list_claims(context, request)),
        Request::RequestService(request) => commands::claims::request_service(context, request),
        Request::GetServiceRequest(request) => read(queries::claims::get_request(context, request)),
        Request::ListServiceRequests(request) => read(queries::claims::list_requests(context, request)),

        Request::PutBillingSource(request) => commands::billing::put(context, request),
        Request::GetBillingSource(request) => read(queries::billing::get(context, &request.id)),
        Request::ListBillingSources(request) => read(queries::billing::list(context, request)),
        Request::RemoveBillingSource(request) => commands::billing::remove(context, request),
        Request::ListWaitingEvents(request) => read(queries::billing::waiting(context, request)),
        // This only shows that the source exists. The engine goes on to the keeper.
        Request::DismissWaitingEvent(request) => read(queries::billing::get(context, &request.id)),
        Request::RecordBilling(request) => commands::billing::record(context, request),
        Request::ApplyBilling(request) => commands::billing::apply(context, request),
        Request::NoteBilling(request) => Ok(commands::billing::note(context, request)),
        Request::DismissBilling(_) => commands::billing::dismiss(context),

        Request::PutWebhook(request) => commands::webhooks::put(context, request),
        Request::GetWebhook(request) => read(queries::webhooks::get(context, request)),
        Request::ListWebhooks(request) => read(queries::webhooks::list(context, request)),
        Request::RemoveWebhook(request) => commands::webhooks::remove(context, request),
        Request::RecordProgress(request) => commands::webhooks::record(context, request),
        Request::DropDeliveries(_) => Ok(commands::webhooks::drop_deliveries(context)),
        Request::ListDeliveries(request) => read(queries::webhooks::deliveries(context, request)),

        Request::Batch(_)
        | Request::StartBacktest(_)
        | Request::GetBacktest(_)
        | Request::CancelBacktest(_)
        | Request::ResendEvent(_)
        | Request::Whoami(_)
        | Request::MigrateOrders(_)
        | Request::EnrollTenants(_) => {
            Err(Code::InvalidRequest.because("this operation is made of others, and runs in no single stream"))
        }
    }
}

fn read(answer: Result<impl Into<answer::Kind>, Problem>) -> Result<Decided, Problem> {
    answer.map(Decided::unchanged)
}
