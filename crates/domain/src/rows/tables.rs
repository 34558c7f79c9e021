//! Every table, with the key of its rows.

use grantbook_schema::stored::*;
use grantbook_schema::v1;

use super::table::Table;

/// Numbers the tables from 1. The projector keeps 0, and those from 250 on, for itself.
macro_rules! tables {
    ($($(#[$key:meta])* $name:ident: $row:ty,)*) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Tag { $($name,)* }

        $($(#[$key])* pub(crate) const $name: Table<$row> = Table::new(Tag::$name as u8 + 1);)*
    };
}

tables! {
    // The definitions.
    /// By id.
    FEATURES: v1::Feature,
    /// The latest version, by id.
    PRODUCTS: v1::Product,
    /// By id and version.
    PRODUCT_VERSIONS: v1::Product,
    /// By id.
    KEYS: KeyRow,
    /// By the hash of the secret.
    KEYS_BY_HASH: v1::Key,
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
    /// Only one.
    RULES: RuleSet,
    /// By id.
    AGREEMENTS: v1::Agreement,
    /// By id.
    WEBHOOKS: v1::Webhook,

    // Shared by the tenants of a partition.
    /// By id.
    TENANTS: v1::Tenant,
    /// By external id, tenant and order.
    ORDERS_BY_EXTERNAL_ID: v1::FoundOrder,
    /// By product, tenant and order.
    ORDERS_BY_PRODUCT: v1::FoundOrder,
    /// By batch and serial.
    CLAIMED_CODES: v1::Redemption,
    /// By the kind of notice, its time, tenant and license.
    DUE: Due,
    /// Whoever has ever passed a threshold, by the time of that, latest first, and by tenant and feature.
    PRESSURES: Pressure,
    /// By owner. A tenant also keeps its own.
    ERASURES: ErasureRow,

    // A partition's own records.
    /// By webhook.
    DELIVERY_MARKS: Link,
    /// By webhook, tenant and sequence.
    DELIVERIES: v1::Delivery,
    /// Those that succeeded, oldest first, by webhook.
    RECENT_DELIVERIES: v1::DeliveryList,

    // One batch of codes.
    /// By serial.
    CODE_MARKS: v1::Redemption,

    // One tenant.
    /// Only one.
    TENANT: TenantRow,
    /// By id.
    ENTITLEMENTS: v1::Entitlement,
    /// By id.
    LICENSES: LicenseRow,
    /// By feature.
    PORTFOLIOS: Portfolio,
    /// The licenses that have left their portfolio, by feature, end and id.
    ENDED: Link,
    /// By meter and start, latest first.
    PERIODS: PeriodRow,
    /// By feature.
    HELD: Holds,
    /// By id.
    ORDERS: OrderRow,
    /// By id.
    SUBJECTS: v1::Subject,
    /// By the hash of the pattern.
    COHORTS: Cohort,
    /// By id.
    HOLDS: v1::Hold,
    /// By consumption.
    REVERSALS: Moment,
    /// By feature and the start of the day.
    USAGE: UsageDay,
    /// By id.
    LEASES: LeaseRow,
    /// By subject.
    HOLDERS: Holder,
    /// By meter.
    POOLS: Pool,
    /// The leases that take a seat of their own, by meter, deadline and age.
    FLOATING: Seat,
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
    /// The last notice, by feature and percentage.
    THRESHOLDS: v1::ThresholdPassed,
    /// When the last notice was, by feature.
    PRESSED: Moment,
}
