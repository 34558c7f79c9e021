//! The business rules, as two plain functions.
//!
//! [`decide`] does all the checking and says what happened. [`evolve`] folds that into rows, and cannot fail.
//! Neither does I/O, reads a clock or draws a random number: all of that arrives as [`Facts`].

mod agreements;
mod attention;
mod calendar;
mod codes;
mod definitions;
mod facts;
mod hierarchy;
mod history;
mod ids;
mod licenses;
mod pages;
pub mod rows;
mod seats;
#[cfg(test)]
mod specification;
mod spending;
mod summary;
mod tenants;
pub mod webhooks;

use grantbook_schema::v1::{Code, GetCodeBatchRequest, ListRedemptionsRequest, Problem, event};
use grantbook_schema::{Request, Time};

pub use codes::marks::owner_of as owner_of_codes;
pub use codes::{normalize as normalize_code, spell as spell_codes};
pub use definitions::features::is_defined;
pub use definitions::keys::{authenticate, check_secret, has_admin_key, has_right};
pub use facts::{Decided, Facts, Neighbours, Settings, Vault};
pub use hierarchy::audit::impact_of;
pub use hierarchy::devices::is_prefilled;
pub use hierarchy::nodes::is_move;
pub use hierarchy::scope::admit;
pub use history::story::start as start_of_history;
pub use history::{Until, implied_answer, refusal_event, replay};
pub use licenses::notices::due as due_notices;
pub use pages::merge_pages;
pub use seats::signing_keys::master_key_of;
pub use tenants::erasure;

use agreements::{claims, coverage};
use codes::marks;
use definitions::{apply, clock, features, keys, products};
use hierarchy::{catalogs, compliance, devices, nodes, profiles, reports, sync_sources};
use licenses::{amendments, changes, grants, notices, order_index, orders, provisioning};
use rows::RowsMut;
use seats::{leases, reservations, signing_keys};
use spending::{balances, check, consume, holds, reversals, thresholds, usage};
use summary::rules;
use tenants::{entitlements, subjects};

/// Answers a valid request. A read decides no events.
pub fn decide(facts: &Facts<'_>, request: &Request) -> Result<Decided, Problem> {
    match request {
        Request::PutFeature(request) => features::put(facts, request),
        Request::GetFeature(request) => features::get(facts, request),
        Request::ListFeatures(request) => features::list(facts, request),
        Request::RetireFeature(request) => features::retire(facts, request),
        Request::PutProduct(request) => products::put(facts, request),
        Request::GetProduct(request) => products::get(facts, request),
        Request::ListProducts(request) => products::list(facts, request),
        Request::RetireProduct(request) => products::retire(facts, request),
        Request::PreviewTimeframe(request) => orders::preview(facts, request),
        Request::Apply(request) => apply::apply(facts, request),
        Request::CreateKey(request) => keys::create(facts, request),
        Request::GetKey(request) => keys::get(facts, request),
        Request::ListKeys(request) => keys::list(facts, request),
        Request::RevokeKey(request) => keys::revoke(facts, request),
        Request::PutAdminKey(request) => keys::put_admin(facts, request),
        Request::GetClock(_) => clock::get(facts),
        Request::SetClock(request) => clock::set(facts, request),

        Request::PutTenant(request) => tenants::put(facts, request),
        Request::GetTenant(_) => tenants::get(facts),
        Request::ListTenants(request) => tenants::list(facts, request),
        Request::ListEvents(request) => history::list(facts, request),
        Request::GetAttention(request) => attention::get(facts, request),
        Request::GetHistory(request) => history::story::tell(facts, request),
        Request::EraseTenant(_) => erasure::erase(facts, None),
        Request::EraseSubject(request) => erasure::erase(facts, Some(&request.id)),
        Request::PutEntitlement(request) => entitlements::put(facts, request),
        Request::GetEntitlement(request) => entitlements::get(facts, request),
        Request::ListEntitlements(request) => entitlements::list(facts, request),
        Request::RemoveEntitlement(request) => entitlements::remove(facts, request),
        Request::PutSubject(request) => subjects::put(facts, request),
        Request::GetSubject(request) => subjects::get(facts, request),
        Request::ListSubjects(request) => subjects::list(facts, request),
        Request::RemoveSubject(request) => subjects::remove(facts, request),

        Request::Grant(request) => grants::grant(facts, request),
        Request::RevokeLicense(request) => grants::revoke(facts, request),
        Request::Notify(request) => notices::notify(facts, request),
        Request::GetLicense(request) => grants::get(facts, request),
        Request::ListLicenses(request) => grants::list(facts, request),
        Request::SuspendLicense(request) => changes::suspend(facts, request),
        Request::ResumeLicense(request) => changes::resume(facts, request),
        Request::MoveLicense(request) => changes::relocate(facts, request),
        Request::RenewLicense(request) => changes::renew(facts, request),
        Request::PlaceOrder(request) => coverage::follow(facts, orders::place(facts, request)),
        Request::GetOrder(request) => orders::get(facts, request),
        Request::ListOrders(request) => orders::list(facts, request),
        Request::FindOrders(request) => order_index::find(facts, request),
        Request::CancelOrder(request) => coverage::follow(facts, amendments::cancel(facts, request)),
        Request::AmendOrder(request) => coverage::follow(facts, amendments::amend(facts, request)),
        Request::RenewOrder(request) => amendments::renew(facts, request),
        Request::MigrateOrder(request) => coverage::follow(facts, amendments::migrate(facts, request)),
        Request::GetSummary(_) => summary::get(facts),

        Request::Consume(request) => consume::consume(facts, request),
        Request::Check(request) => check::check(facts, request),
        Request::CheckAll(request) => check::check_all(facts, request),
        Request::GetBalance(request) => balances::get(facts, request),
        Request::ListBalances(request) => balances::list(facts, request),
        Request::PlaceHold(request) => holds::place(facts, request),
        Request::CommitHold(request) => holds::commit(facts, request),
        Request::ReleaseHold(request) => holds::release(facts, request),
        Request::GetHold(request) => holds::get(facts, request),
        Request::ListHolds(request) => holds::list(facts, request),
        Request::Reverse(request) => reversals::reverse(facts, request),
        Request::GetConsumption(request) => reversals::get(facts, request),
        Request::ListConsumptions(request) => reversals::list(facts, request),
        Request::GetUsage(request) => usage::get(facts, request),

        Request::TakeLease(request) => leases::take(facts, request),
        Request::RenewLease(request) => leases::renew(facts, request),
        Request::ReleaseLease(request) => leases::release(facts, request),
        Request::GetLease(request) => leases::get(facts, request),
        Request::ListLeases(request) => leases::list(facts, request),
        Request::Reserve(request) => reservations::reserve(facts, request),
        Request::Unreserve(request) => reservations::unreserve(facts, request),
        Request::GetReservation(request) => reservations::get(facts, request),
        Request::ListReservations(request) => reservations::list(facts, request),
        Request::RotateSigningKey(_) => signing_keys::rotate(facts),
        Request::RevokeSigningKey(request) => signing_keys::revoke(facts, request),
        Request::GetSigningKey(request) => signing_keys::get(facts, request),
        Request::ListSigningKeys(request) => signing_keys::list(facts, request),

        Request::CreateCodes(request) => codes::create(facts, request),
        Request::ExportCodes(request) => codes::export(facts, request),
        Request::ListCodeBatches(request) => codes::list(facts, request),
        Request::RevokeCodeBatch(request) => codes::revoke_batch(facts, request),
        Request::RevokeCode(request) => codes::revoke(facts, request),
        Request::Redeem(request) => codes::redeem(facts, request),
        Request::OrderByCode(request) => coverage::follow(facts, codes::order(facts, request)),
        Request::MarkCode(request) => marks::mark(facts, request),
        Request::ListMarks(request) => marks::list(facts, request),
        Request::ListClaimed(request) => marks::claimed(facts, request),
        Request::GetCodeBatch(GetCodeBatchRequest { id, .. })
        | Request::ListRedemptions(ListRedemptionsRequest { id, .. }) => codes::get(facts, id),

        Request::PutNode(request) => nodes::put(facts, request),
        Request::GetNode(request) => nodes::get(facts, request),
        Request::ListNodes(request) => nodes::list(facts, request),
        Request::RemoveNode(request) => nodes::remove(facts, request),
        Request::GetTree(request) => nodes::tree(facts, request),
        Request::Prefill(_) => devices::prefill(facts),
        Request::PutDeviceType(request) => devices::put_type(facts, request),
        Request::GetDeviceType(request) => devices::get_type(facts, request),
        Request::ListDeviceTypes(request) => devices::list_types(facts, request),
        Request::RemoveDeviceType(request) => devices::remove_type(facts, request),
        Request::PutDeviceGroup(request) => devices::put_group(facts, request),
        Request::GetDeviceGroup(request) => devices::get_group(facts, request),
        Request::ListDeviceGroups(request) => devices::list_groups(facts, request),
        Request::RemoveDeviceGroup(request) => devices::remove_group(facts, request),
        Request::PutCatalog(request) => catalogs::put(facts, request),
        Request::GetCatalog(request) => catalogs::get(facts, request),
        Request::GetEffectiveCatalog(request) => catalogs::effective(facts, request),
        Request::RemoveCatalog(request) => catalogs::remove(facts, request),
        Request::PutProfile(request) => profiles::put(facts, request),
        Request::GetProfile(request) => profiles::get(facts, request),
        Request::ListProfiles(request) => profiles::list(facts, request),
        Request::RetireProfile(request) => profiles::retire(facts, request),
        Request::PutSyncSource(request) => sync_sources::put(facts, request),
        Request::GetSyncSource(request) => sync_sources::get(facts, request),
        Request::ListSyncSources(request) => sync_sources::list(facts, request),
        Request::RemoveSyncSource(request) => sync_sources::remove(facts, request),
        Request::AddService(request) => subjects::add_service(facts, request),
        Request::RemoveService(request) => subjects::remove_service(facts, request),
        Request::AddDevice(request) => subjects::add_device(facts, request),
        Request::RemoveDevice(request) => subjects::remove_device(facts, request),
        Request::GetSubjectProfile(request) => compliance::profile(facts, request),
        Request::CheckSubject(request) => compliance::check(facts, request),
        Request::ListNodeSubjects(request) => reports::subjects(facts, request),
        Request::GetTotals(request) => reports::totals(facts, request),
        Request::CheckMoves(request) => reports::check_moves(facts, request),
        Request::Assess(request) => reports::assess(facts, request),

        Request::Provision(request) => provisioning::provision(facts, request),
        Request::GetProvisioning(_) => provisioning::get(facts),
        Request::ListSummaries(request) => summary::list(facts, request),
        Request::PutRule(request) => rules::put(facts, request),
        Request::GetRule(request) => rules::get(facts, request),
        Request::ListRules(request) => rules::list(facts, request),
        Request::RemoveRule(request) => rules::remove(facts, request),
        Request::PreviewRule(request) => rules::preview(facts, request),
        Request::ListRuleResults(request) => rules::list_results(facts, request),

        Request::PutAgreement(request) => agreements::put(facts, request),
        Request::GetAgreement(request) => agreements::get(facts, request),
        Request::ListAgreements(request) => agreements::list(facts, request),
        Request::RemoveAgreement(request) => agreements::remove(facts, request),
        Request::ListCoverage(request) => coverage::list_coverage(facts, request),
        Request::ListBenefits(request) => coverage::list_benefits(facts, request),
        Request::ClaimBenefit(request) => claims::claim(facts, request),
        Request::GetClaim(request) => claims::get(facts, request),
        Request::ListClaims(request) => claims::list_claims(facts, request),
        Request::RequestService(request) => claims::request_service(facts, request),
        Request::GetServiceRequest(request) => claims::get_request(facts, request),
        Request::ListServiceRequests(request) => claims::list_requests(facts, request),

        Request::PutWebhook(request) => webhooks::put(facts, request),
        Request::GetWebhook(request) => webhooks::get(facts, request),
        Request::ListWebhooks(request) => webhooks::list(facts, request),
        Request::RemoveWebhook(request) => webhooks::remove(facts, request),
        Request::RecordProgress(request) => webhooks::record(facts, request),
        Request::ListDeliveries(request) => webhooks::deliveries(facts, request),

        Request::Batch(_) | Request::ResendEvent(_) | Request::Whoami(_) | Request::MigrateOrders(_) => {
            Err(Code::InvalidRequest.because("this operation is made of others, and runs in no single stream"))
        }
    }
}

/// An event's place in its tenant's history.
#[derive(Clone, Copy, Debug)]
pub struct Stamp<'a> {
    pub tenant: &'a str,
    pub sequence: u64,
    pub time: Time,
}

/// Folds one event into the rows of its tenant, or of the definitions.
pub fn evolve(state: &mut dyn RowsMut, stamp: Stamp<'_>, event: &event::Kind) {
    use event::Kind;
    use notices::Moment;
    match event {
        Kind::FeatureSaved(feature) => features::saved(state, feature),
        Kind::ProductSaved(product) => products::saved(state, product),
        Kind::KeySaved(saved) => keys::saved(state, saved),
        Kind::SigningKeySaved(key) => signing_keys::saved(state, key),
        Kind::CodeBatchSaved(batch) => codes::saved(state, batch),
        Kind::CodeMarked(mark) => marks::marked(state, mark),

        Kind::TenantSaved(tenant) => tenants::saved(state, tenant),
        Kind::Erased(erased) => erasure::erased(state, stamp, erased),
        Kind::EntitlementSaved(entitlement) => entitlements::saved(state, entitlement),
        Kind::EntitlementRemoved(removed) => entitlements::removed(state, removed),
        Kind::SubjectSaved(subject) => subjects::saved(state, subject),
        Kind::SubjectRemoved(removed) => subjects::removed(state, removed),

        Kind::LicenseGranted(license) => grants::granted(state, stamp, license),
        Kind::LicenseEnded(ended) => grants::ended(state, stamp, ended),
        Kind::LicenseSuspended(suspended) => changes::suspended(state, stamp, suspended),
        Kind::LicenseResumed(resumed) => changes::resumed(state, stamp, resumed),
        Kind::LicenseMoved(moved) => changes::moved(state, stamp, moved),
        Kind::LicenseRenewed(renewed) => changes::renewed(state, stamp, renewed),
        Kind::OrderPlaced(placed) => orders::placed(state, stamp, placed),
        Kind::OrderAmended(amended) => amendments::amended(state, stamp, amended),
        Kind::OrderRenewed(renewed) => amendments::renewed(state, renewed),
        Kind::OrderCancelled(cancelled) => amendments::cancelled(state, stamp, cancelled),
        Kind::UsageCarried(carried) => amendments::carried(state, stamp, carried),

        Kind::Consumed(consumed) => consume::consumed(state, stamp, consumed),
        Kind::Reversed(reversed) => reversals::reversed(state, stamp, reversed),
        Kind::HoldPlaced(hold) => holds::placed(state, stamp, hold),
        Kind::HoldSettled(hold) => holds::settled(state, stamp, hold),

        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
            leases::changed(state, stamp, changed)
        }
        Kind::SeatReserved(reservation) => reservations::reserved(state, stamp, reservation),
        Kind::SeatUnreserved(reservation) => reservations::unreserved(state, stamp, reservation),

        Kind::NodeSaved(node) => nodes::saved(state, node),
        Kind::NodeRemoved(removed) => nodes::removed(state, removed),
        Kind::DeviceTypesPrefilled(types) => devices::prefilled(state, types),
        Kind::DeviceTypeSaved(kind) => devices::type_saved(state, kind),
        Kind::DeviceTypeRemoved(removed) => devices::type_removed(state, removed),
        Kind::DeviceGroupSaved(group) => devices::group_saved(state, group),
        Kind::DeviceGroupRemoved(removed) => devices::group_removed(state, removed),
        Kind::CatalogSaved(catalog) => catalogs::saved(state, catalog),
        Kind::CatalogRemoved(removed) => catalogs::removed(state, removed),
        Kind::ProfileSaved(profile) => profiles::saved(state, profile),
        Kind::SyncSourceSaved(source) => sync_sources::saved(state, source),
        Kind::SyncSourceRemoved(removed) => sync_sources::removed(state, removed),

        Kind::Provisioned(list) => provisioning::provisioned(state, list),
        Kind::RuleSaved(rule) => rules::saved(state, rule),
        Kind::RuleRemoved(removed) => rules::removed(state, removed),
        Kind::AgreementSaved(agreement) => agreements::saved(state, agreement),
        Kind::AgreementRemoved(removed) => agreements::removed(state, removed),
        Kind::AgreementCovered(coverage) => coverage::covered(state, coverage),
        Kind::BenefitClaimed(claim) => claims::claimed(state, claim),
        Kind::ServiceRequested(ticket) => claims::requested(state, ticket),
        Kind::WebhookSaved(webhook) => webhooks::saved(state, webhook),
        Kind::WebhookRemoved(removed) => webhooks::removed(state, removed),
        Kind::WebhookProgressed(progress) => webhooks::progressed(state, progress),
        Kind::ThresholdPassed(notice) => thresholds::noticed(state, stamp, notice),
        Kind::LicenseStarted(notice) => notices::noticed(state, stamp, notice, &[Moment::Start]),
        Kind::LicenseExpiring(notice) => notices::noticed(state, stamp, notice, &[Moment::NearEnd]),
        Kind::LicenseExpired(notice) => notices::noticed(state, stamp, notice, &[Moment::NearEnd, Moment::End]),

        Kind::BenefitProgressed(_) | Kind::AgreementExhausted(_) | Kind::Refused(_) | Kind::ClockSet(_) => {}
    }
}

/// Whether doing a request again changes nothing, even when its idempotency key has been forgotten.
pub fn is_safe_to_repeat(request: &Request) -> bool {
    match request {
        Request::Provision(list) => list.version.is_some(),
        Request::Grant(grant) => grant.id.is_some(),
        Request::PlaceOrder(_) | Request::CancelOrder(_) | Request::RevokeLicense(_) | Request::Redeem(_) => true,
        Request::CommitHold(_) | Request::ReleaseHold(_) | Request::Reverse(_) => true,
        other => other.operation().reads,
    }
}
