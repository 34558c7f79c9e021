//! When a tenant has a product: while any license of an order's item is in force, or else while the order stands.

use grantbook_schema::Time;
use grantbook_schema::stored::Link;
use grantbook_schema::v1::License;

use crate::base::rows::tables::LICENSES_BY_PRODUCT;
use crate::base::rows::{After, Rows, RowsMut};
use crate::base::spans::Spans;
use crate::model::licenses::StoredLicense;
use crate::model::orders::{self, baskets};

/// One order item of a product, in one entitlement.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TierId {
    pub entitlement: String,
    pub order: String,
    pub order_item: Option<String>,
    pub product: String,
}

impl TierId {
    pub(super) fn of(license: &License) -> Self {
        Self {
            entitlement: license.entitlement.clone(),
            order: license.order().to_owned(),
            order_item: license.order_item.clone(),
            product: license.product().to_owned(),
        }
    }
}

/// One license of an order item, or the item itself if its product has no items.
pub struct Holding {
    pub tier: TierId,
    pub version: u32,
    pub in_force: Spans,
    pub license: Option<StoredLicense>,
    /// The license's anchor, or else the checkout.
    pub anchor: Time,
}

/// The licenses of a product that had not ended by an instant.
pub fn licensed(rows: &dyn Rows, product: &str, since: Time) -> Vec<Holding> {
    let mut ids = Vec::new();
    LICENSES_BY_PRODUCT.scan(rows, product, After(since), |link| {
        ids.push(link.id.clone());
        true
    });
    let mut holdings = Vec::new();
    for license in StoredLicense::find_all(rows, &ids) {
        holdings.push(Holding {
            tier: TierId::of(license.license()),
            version: license.license().product_version(),
            in_force: license.in_force(),
            anchor: license.anchor(),
            license: Some(license),
        });
    }
    holdings
}

/// The order items of a product's versions that have no items of their own, from an instant on.
pub fn unlicensed(rows: &dyn Rows, product: &str, empty_versions: &[u32], since: Time) -> Vec<Holding> {
    let mut holdings = Vec::new();
    if empty_versions.is_empty() {
        return holdings;
    }
    // An order may have the product only until an amendment takes effect.
    let mut order_rows = baskets::standing_with(rows, product);
    order_rows.extend(baskets::waiting_at(rows, since).into_iter().map(|(_, row)| row));
    for row in order_rows {
        let order = orders::order_in(&row);
        let amended_at = row.amended_at.unwrap_or(Time::MIN);
        let before = orders::items_in_force(&row, Time::MIN);
        for (items, other_time) in [(order.items.as_slice(), Time::MIN..amended_at), (before, amended_at..Time::MAX)] {
            let mut in_force = orders::standing_time(&row);
            in_force.remove(other_time);
            for ordered in items {
                if ordered.item().product != product || !empty_versions.contains(&ordered.product_version) {
                    continue;
                }
                let tier = TierId {
                    entitlement: order.entitlement.clone(),
                    order: order.id.clone(),
                    order_item: ordered.item().external_id.clone(),
                    product: product.to_owned(),
                };
                let version = ordered.product_version;
                holdings.push(Holding {
                    tier,
                    version,
                    in_force: in_force.clone(),
                    license: None,
                    anchor: order.placed_at(),
                });
            }
        }
    }
    holdings
}

/// Keeps a license findable by its product. Every one is, since a product can be given a plan at any time.
pub fn index_license(rows: &mut dyn RowsMut, license: &StoredLicense, before: Option<&StoredLicense>) {
    let Some(product) = &license.license().product else { return };
    if let Some(before) = before {
        LICENSES_BY_PRODUCT.remove(rows, (product, before.end().unwrap_or(Time::MAX), before.id()));
    }
    let key = (product, license.end().unwrap_or(Time::MAX), license.id());
    LICENSES_BY_PRODUCT.put(rows, key, Link { id: license.id().to_owned() });
}
