//! Every table, with the key of its rows.

use grantbook_schema::stored::*;
use grantbook_schema::{Shaped, v1};

use super::storage::RowsMut;
use super::table::Table;

/// Raise this when a table's key changes, or `evolve` writes other rows for the same events. A test says when.
pub(crate) const ROWS_VERSION: u64 = 1;

/// Numbers the tables from 1. The projector keeps 0, and those from 250 on, for itself.
macro_rules! tables {
    ($($(#[$key:meta])* $name:ident: $row:ty,)*) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Tag { $($name,)* }

        $($(#[$key])* pub(crate) const $name: Table<$row> = Table::new(Tag::$name as u8 + 1);)*

        /// Removes all of an owner's rows.
        pub(crate) fn clear_all(rows: &mut dyn RowsMut) {
            $($name.clear(rows, (), usize::MAX);)*
        }

        /// Names this arrangement of rows. Read models that were made under another are built again.
        pub const LAYOUT: u64 = layout_of(concat!($(stringify!($name), " ",)*), &[$(<$row>::SHAPE,)*]);
    };
}

/// Hashes the version, the names of the tables and the shapes of their rows.
const fn layout_of(names: &str, shapes: &[u64]) -> u64 {
    let mut hash = ROWS_VERSION;
    let mut index = 0;
    while index < names.len() {
        hash = mix(hash, names.as_bytes()[index] as u64);
        index += 1;
    }
    index = 0;
    while index < shapes.len() {
        hash = mix(hash, shapes[index]);
        index += 1;
    }
    hash
}

const fn mix(hash: u64, value: u64) -> u64 {
    const FNV_PRIME: u64 = 0x0100_0000_01b3;
    hash.wrapping_mul(FNV_PRIME).rotate_left(7) ^ value
}

tables! {
    // The definitions.
    /// By id.
    FEATURES: v1::Feature,
    /// The features that are paid with a wallet, by that wallet.
    PAID_FEATURES: IdList,
    /// The latest version, by id.
    PRODUCTS: v1::Product,
    /// By id and version.
    PRODUCT_VERSIONS: v1::Product,
    /// Only one, once a product has had a plan.
    PLANS: PlanSet,
    /// By feature.
    BUDGETED_PRODUCTS: BudgetedProducts,
    /// By id.
    KEYS: KeyRow,
    /// By the hash of the secret.
    KEYS_BY_HASH: v1::Key,
    /// Those that are bound to a tenant and not revoked, by tenant and id.
    KEYS_BY_TENANT: Link,
    /// By id.
    SIGNING_KEYS: v1::SigningKey,
    /// Only one.
    CURRENT_SIGNING_KEY: Link,
    /// By id.
    CODE_BATCHES: v1::CodeBatch,
    /// Only one.
    LAST_CODE_BATCH: Link,
    /// By id.
    NODES: NodeRow,
    /// By parent and child.
    CHILDREN: Link,
    /// By node and name.
    PROFILES: v1::Profile,
    /// By id.
    DEVICE_TYPES: v1::DeviceType,
    /// Only one, once the first device types are there.
    PREFILLED: Link,
    /// By id.
    DEVICE_GROUPS: v1::DeviceGroup,
    /// By id.
    SYNC_SOURCES: v1::SyncSource,
    /// Of nodes, device types, device groups and sync sources, by kind, id, time and sequence.
    REMOVALS: Removal,
    /// The removal of the node that left a retired profile behind, by node and name.
    LEFT_PROFILES: Removal,
    /// Only one.
    RULES: RuleSet,
    /// By id.
    AGREEMENTS: v1::Agreement,
    /// By id.
    WEBHOOKS: v1::Webhook,
    /// By id.
    BILLING_SOURCES: v1::BillingSourceSaved,
    /// Only one, once the ledger has left its first format.
    FORMAT: v1::FormatSwitched,

    // Shared by the tenants of a partition.
    /// By id.
    TENANTS: v1::Tenant,
    /// The ids that have only been refused, by id. Each also keeps its own.
    UNKNOWN_TENANTS: v1::Tenant,
    /// By tenant. A tenant also keeps its own.
    REMOVED_TENANTS: RemovedTenant,
    /// By external id, tenant and order.
    ORDERS_BY_EXTERNAL_ID: v1::FoundOrder,
    /// By product, tenant and order.
    ORDERS_BY_PRODUCT: v1::FoundOrder,
    /// By batch and serial.
    CLAIMED_CODES: v1::Redemption,
    /// The keepers whose latest revision has not been applied, by source and object.
    UNAPPLIED_BILLING: v1::WaitingEvent,
    /// The keepers that wait, by source and object.
    WAITING_EVENTS: v1::WaitingEvent,
    /// By the kind of notice, its time, tenant and license.
    DUE_NOTICES: Due,
    /// By time, tenant and order.
    DUE_CANCELLATIONS: DueCancellation,
    /// Whoever has ever passed a threshold, by the time of that, latest first, and by tenant and feature.
    THRESHOLDS_BY_TIME: ThresholdLink,
    /// By owner. A tenant also keeps its own.
    ERASURES: ErasureRow,
    /// By owner. An owner also keeps its own.
    SKIPPED: SkippedRow,

    // A partition's own records.
    /// By webhook.
    DELIVERY_MARKS: Link,
    /// By webhook, tenant and sequence.
    DELIVERIES: v1::Delivery,
    /// Those that succeeded, oldest first, by webhook.
    RECENT_DELIVERIES: v1::DeliveryList,
    /// The webhooks that have deliveries here, by id.
    DELIVERED_WEBHOOKS: Link,

    // One batch of codes.
    /// By serial.
    CODE_MARKS: v1::Redemption,

    // The keeper of one subscription or purchase.
    /// Only one.
    BILLING_OBJECT: v1::BillingObject,
    /// Only one.
    BILLING_OUTCOME: v1::BillingOutcome,

    // One tenant.
    /// Only one.
    TENANT: TenantRow,
    /// By id.
    ENTITLEMENTS: v1::Entitlement,
    /// By id.
    LICENSES: LicenseRow,
    /// By end and id.
    LICENSES_BY_END: Link,
    /// Those of orders, by product, end and id.
    LICENSES_BY_PRODUCT: Link,
    /// By feature.
    ACCOUNTS: AccountRow,
    /// The licenses that can still pay, by feature and page.
    OPEN_LICENSES: ListingPage,
    /// The licenses that are in force and have nothing left for good, by feature and page.
    USED_UP_LICENSES: ListingPage,
    /// The licenses that have left those two lists, by feature, end and id.
    ENDED_LICENSES: Link,
    /// By meter and start, latest first.
    PERIODS: PeriodRow,
    /// The periods that were used outside UTC, by meter and start, latest first.
    PINNED_PERIODS: PinnedPeriod,
    /// The latest of those, by meter.
    LATEST_PINNED_PERIODS: PinnedPeriod,
    /// By meter, the start of the period and the sequence of the reversal.
    LATE_REFUNDS: LateRefund,
    /// The licenses that never reset, by feature, start, meter and ordinal.
    LASTING_LICENSES: Link,
    /// The others, by feature, end and id. One whose end was set in the past is also under the time of that.
    RESETTING_LICENSES: Link,
    /// What open holds have set aside, by feature and page.
    HELD: HeldPage,
    /// Those that were saved, by id and owner.
    BUDGETS: v1::Budget,
    /// Their ids, by feature.
    BUDGETS_BY_FEATURE: IdList,
    /// Their ids, by series and owner.
    BUDGETS_BY_SERIES: Link,
    /// The counters that are of no subject or group, by series.
    SHARED_COUNTERS: CounterRow,
    /// The others, by the start of the page.
    COUNTER_PAGES: CounterPage,
    /// Only one, once there is a second page.
    COUNTER_DIRECTORY: CounterDirectory,
    /// By feature and key.
    ALLOCATIONS: v1::Allocation,
    /// By id.
    ORDERS: OrderRow,
    /// The orders that were amended, by when the latest amendment takes effect, and id.
    AMENDMENTS: Link,
    /// By id.
    BASKETS: Basket,
    /// By basket, the time of placing and order.
    PURCHASES: Purchase,
    /// By basket and the start of the day.
    PURCHASE_DAYS: PurchaseDay,
    /// By id.
    SUBJECTS: v1::Subject,
    /// By the hash of the pattern.
    COHORTS: Cohort,
    /// By id.
    HOLDS: HoldRow,
    /// Those that are not settled, by deadline and id.
    HOLDS_BY_DEADLINE: Link,
    /// By consumption.
    REVERSALS: ReversalRow,
    /// By feature and the start of the day.
    USAGE: UsageDay,
    /// By feature, the start of the usage's quarter, and that of the quarter in which it was recorded.
    LATE_USAGE: LateUsage,
    /// By feature, the start of the day, hour and facet.
    USAGE_TALLIES: UsageTally,
    /// By tally and index, oldest first.
    USAGE_RUNS: UsageRun,
    /// By id.
    LEASES: LeaseRow,
    /// Those that are not released, by deadline and id.
    LEASES_BY_DEADLINE: Link,
    /// By subject.
    HOLDERS: Holder,
    /// By meter.
    SEAT_POOLS: Pool,
    /// The leases that take a seat of their own, by meter, deadline and age.
    FLOATING_SEATS: Seat,
    /// By meter and subject.
    RESERVATIONS: ReservationRow,
    /// Only one.
    PROVISIONING: ProvisioningRow,
    /// By agreement.
    AGREEMENT_USES: AgreementUse,
    /// By id.
    CLAIMS: v1::Claim,
    /// By id.
    SERVICE_REQUESTS: v1::ServiceRequest,
    /// The last report, by order.
    DISPUTES: v1::DisputeReported,
    /// The last notice, by feature and percentage.
    THRESHOLDS: v1::ThresholdPassed,
    /// When the last notice was, by feature.
    LAST_THRESHOLD_TIMES: Moment,
    /// The index of events: the run that is being filled. Only one.
    INDEX_OPEN_RUN: OpenRun,
    /// The runs before it in its segment, by number.
    INDEX_RUNS: IndexPage,
    /// The shards of earlier segments, by number.
    INDEX_SHARDS: IndexPage,
    /// By segment.
    INDEX_TIMES: SegmentTimes,
}
