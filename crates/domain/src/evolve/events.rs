//! Sends each event to its fold.

use grantbook_schema::v1::event::Kind;

use super::removal;
use crate::account::{Account, BalanceChange, allocations, budgets, license_changes, seat_changes, thresholds, usage};
use crate::base::Stamp;
use crate::base::rows::RowsMut;
use crate::model::billing::{keepers, sources};
use crate::model::hierarchy::{catalogs, devices, nodes, profiles, sync_sources};
use crate::model::notices::{self, NoticeKind};
use crate::model::{
    agreements, codes, entitlements, erasure, event_index, features, format, keys, orders, products, provisioning,
    rules, signing_keys, subjects, tenants, unknown_tenants, webhooks,
};

/// Folds one event into the rows of its owner. It cannot fail.
pub fn evolve(rows: &mut dyn RowsMut, stamp: Stamp<'_>, event: &Kind) {
    event_index::add(rows, stamp, event);
    usage::record(rows, stamp, event);
    apply(rows, stamp, event);
}

/// All of the fold but the index of events and the rows of usage, which no later step of a command reads.
pub fn apply(rows: &mut dyn RowsMut, stamp: Stamp<'_>, event: &Kind) {
    match event {
        Kind::FeatureSaved(feature) => features::saved(rows, feature),
        Kind::ProductSaved(product) => products::saved(rows, product),
        Kind::KeySaved(saved) => keys::saved(rows, saved),
        Kind::SigningKeySaved(key) => signing_keys::saved(rows, key),
        Kind::CodeBatchSaved(batch) => codes::saved(rows, batch),
        Kind::CodeMarked(mark) => codes::marked(rows, mark),
        Kind::FormatSwitched(switched) => format::switched(rows, switched),

        Kind::TenantSaved(tenant) => tenants::saved(rows, tenant),
        Kind::TenantRemoved(_) => removal::tenant_removed(rows, stamp),
        Kind::Refused(_) => unknown_tenants::refused(rows, stamp),
        Kind::Erased(erased) => erasure::erased(rows, stamp, erased),
        Kind::EntitlementSaved(entitlement) => entitlements::saved(rows, entitlement),
        Kind::EntitlementRemoved(removed) => entitlements::removed(rows, removed),
        Kind::SubjectSaved(subject) => subjects::saved(rows, subject),
        Kind::SubjectRemoved(removed) => subjects::removed(rows, removed),

        Kind::LicenseGranted(license) => license_changes::granted(rows, stamp, license),
        Kind::LicenseEnded(ended) => license_changes::ended(rows, stamp, ended),
        Kind::LicenseSuspended(suspended) => license_changes::suspended(rows, stamp, suspended),
        Kind::LicenseResumed(resumed) => license_changes::resumed(rows, stamp, resumed),
        Kind::LicenseMoved(moved) => license_changes::moved(rows, stamp, moved),
        Kind::LicenseRenewed(renewed) => license_changes::renewed(rows, stamp, renewed),
        Kind::LicenseRescheduled(rescheduled) => license_changes::rescheduled(rows, stamp, rescheduled),
        Kind::LicenseRestored(restored) => license_changes::restored(rows, stamp, restored),
        Kind::LicenseStarted(notice) => notices::noticed(rows, stamp, notice, NoticeKind::Start),
        Kind::LicenseExpiring(notice) => notices::noticed(rows, stamp, notice, NoticeKind::NearEnd),
        Kind::LicenseExpired(notice) => notices::noticed(rows, stamp, notice, NoticeKind::End),

        Kind::OrderPlaced(placed) => orders::placed(rows, stamp, placed),
        Kind::OrderAmended(amended) => orders::amended(rows, stamp, amended),
        Kind::OrderRenewed(renewed) => orders::renewed(rows, stamp, renewed),
        Kind::OrderCancelled(cancelled) => orders::cancelled(rows, stamp, cancelled),
        Kind::OrderSuspended(suspended) => orders::suspended(rows, stamp, suspended),
        Kind::OrderResumed(resumed) => orders::resumed(rows, stamp, resumed),
        Kind::OrderChangeScheduled(scheduled) => orders::change_scheduled(rows, stamp, scheduled),
        Kind::OrderChangeWithdrawn(withdrawn) => orders::change_withdrawn(rows, stamp, withdrawn),
        Kind::SubscriptionReported(subscription) => orders::subscription_reported(rows, stamp, subscription),
        Kind::Provisioned(list) => provisioning::provisioned(rows, list),
        Kind::UsageCarried(carried) => {
            Account::apply(rows, stamp, BalanceChange::UsageCarried(carried));
            orders::usage_carried(rows, stamp, carried);
        }

        Kind::Consumed(consumed) => Account::apply(rows, stamp, BalanceChange::Consumed(consumed)),
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
            Account::apply(rows, stamp, BalanceChange::Reversed(reversed))
        }
        Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) => {
            Account::apply(rows, stamp, BalanceChange::HoldPlaced(hold))
        }
        Kind::HoldSettled(hold) => Account::apply(rows, stamp, BalanceChange::HoldSettled(hold)),
        Kind::HoldsMoved(moved) => Account::apply(rows, stamp, BalanceChange::HoldsMoved(moved)),
        Kind::ThresholdPassed(notice) => thresholds::noticed(rows, stamp, notice),
        Kind::BudgetSaved(budget) => budgets::changes::budget_saved(rows, budget),
        Kind::BudgetRemoved(budget) => budgets::changes::budget_removed(rows, budget),
        Kind::AllocationSaved(allocation) => allocations::saved(rows, allocation),
        Kind::AllocationRemoved(allocation) => allocations::removed(rows, allocation),

        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
            seat_changes::lease_changed(rows, stamp, changed)
        }
        Kind::SeatReserved(reservation) => seat_changes::reserved(rows, stamp, reservation),
        Kind::SeatUnreserved(reservation) => seat_changes::unreserved(rows, stamp, reservation),

        Kind::NodeSaved(node) => nodes::saved(rows, node),
        Kind::NodeRemoved(removed) => nodes::removed(rows, stamp, removed),
        Kind::DeviceTypesPrefilled(types) => devices::prefilled(rows, types),
        Kind::DeviceTypeSaved(kind) => devices::type_saved(rows, kind),
        Kind::DeviceTypeRemoved(removed) => devices::type_removed(rows, stamp, removed),
        Kind::DeviceGroupSaved(group) => devices::group_saved(rows, group),
        Kind::DeviceGroupRemoved(removed) => devices::group_removed(rows, stamp, removed),
        Kind::CatalogSaved(catalog) => catalogs::saved(rows, catalog),
        Kind::CatalogRemoved(removed) => catalogs::removed(rows, removed),
        Kind::ProfileSaved(profile) => profiles::saved(rows, profile),
        Kind::SyncSourceSaved(source) => sync_sources::saved(rows, source),
        Kind::SyncSourceRemoved(removed) => sync_sources::removed(rows, stamp, removed),

        Kind::RuleSaved(rule) => rules::saved(rows, rule),
        Kind::RuleRemoved(removed) => rules::removed(rows, removed),
        Kind::AgreementSaved(agreement) => agreements::saved(rows, agreement),
        Kind::AgreementRemoved(removed) => agreements::removed(rows, removed),
        Kind::AgreementCovered(coverage) => agreements::covered(rows, coverage),
        Kind::BenefitClaimed(claim) => agreements::claimed(rows, claim),
        Kind::ServiceRequested(ticket) => agreements::requested(rows, ticket),
        Kind::WebhookSaved(webhook) => webhooks::saved(rows, webhook),
        Kind::WebhookRemoved(removed) => webhooks::removed(rows, removed),
        Kind::WebhookProgressed(progress) => webhooks::progressed(rows, progress),

        Kind::BillingSourceSaved(saved) => sources::saved(rows, saved),
        Kind::BillingSourceRemoved(removed) => sources::removed(rows, removed),
        Kind::BillingObjectSaved(object) => keepers::object_saved(rows, object),
        Kind::BillingOutcomeNoted(outcome) => keepers::outcome_noted(rows, outcome),
        Kind::DisputeReported(report) => keepers::dispute_reported(rows, report),

        // These are only for the history and for other systems.
        Kind::BenefitProgressed(_) | Kind::AgreementExhausted(_) | Kind::ClockSet(_) => {}
    }
}
