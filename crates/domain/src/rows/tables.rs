//! Every table, with the key of its rows.

use grantbook_schema::stored::*;
use grantbook_schema::v1;

use super::table::Table;

/// Numbers the tables from 1. The projector keeps 0 for itself.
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

    // Shared by the tenants of a partition.
    /// By id.
    TENANTS: v1::Tenant,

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
}
