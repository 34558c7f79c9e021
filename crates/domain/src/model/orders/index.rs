//! The rows that find orders: across tenants by external id or by product, and those that have something due.

use grantbook_schema::Time;
use grantbook_schema::stored::{DueCancellation, DueHandover, OrderRow};
use grantbook_schema::v1::{FoundOrder, OrderPlaced};

use super::stored::{order_in, status_at};
use crate::base::lists;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::{DUE_CANCELLATIONS, ORDERS_BY_EXTERNAL_ID, ORDERS_BY_PRODUCT, TENANT};

/// A cancelled order is found by its external ids, but not by its products.
pub fn add(rows: &mut dyn RowsMut, tenant: &str, row: &OrderRow) {
    let order = order_in(row);
    let found = FoundOrder {
        tenant: tenant.to_owned(),
        id: order.id.clone(),
        status: status_at(row, Time::MIN).into(),
        placed_at: order.placed_at,
        external_id: order.external_id.clone(),
        product_version: None,
        cancels_at: row.cancels_at,
    };
    add_due(rows, tenant, row);
    add_products(rows, order);
    for external_id in external_ids(order) {
        ORDERS_BY_EXTERNAL_ID.share(rows, (external_id, tenant, &order.id), found.clone());
    }
    if row.cancelled || row.is_cancellation_noticed {
        return;
    }
    for ordered in &order.items {
        let with_version = FoundOrder { product_version: Some(ordered.product_version), ..found.clone() };
        ORDERS_BY_PRODUCT.share(rows, (&ordered.item().product, tenant, &order.id), with_version);
    }
}

/// Removes what [`add`] wrote for this row.
pub fn remove(rows: &mut dyn RowsMut, tenant: &str, row: &OrderRow) {
    let order = order_in(row);
    if let Some(at) = row.cancels_at {
        DUE_CANCELLATIONS.unshare(rows, (at, tenant, &order.id));
    }
    if !row.handovers.is_empty() {
        remove_handover(rows, &order.id);
    }
    for external_id in external_ids(order) {
        ORDERS_BY_EXTERNAL_ID.unshare(rows, (external_id, tenant, &order.id));
    }
    if row.cancelled || row.is_cancellation_noticed {
        return;
    }
    for ordered in &order.items {
        ORDERS_BY_PRODUCT.unshare(rows, (&ordered.item().product, tenant, &order.id));
    }
}

/// They stay when the order goes, so the list is of those that the tenant may have.
fn add_products(rows: &mut dyn RowsMut, order: &OrderPlaced) {
    for ordered in &order.items {
        let product = &ordered.item().product;
        if TENANT.get(rows, ()).is_some_and(|tenant| tenant.products.binary_search(product).is_err()) {
            TENANT.update(rows, (), |tenant| lists::insert_sorted(&mut tenant.products, product));
        }
    }
}

fn add_due(rows: &mut dyn RowsMut, tenant: &str, row: &OrderRow) {
    let id = &order_in(row).id;
    if let Some(at) = row.cancels_at
        && !row.is_cancellation_noticed
    {
        let due = DueCancellation { tenant: tenant.to_owned(), order: id.clone(), at: Some(at) };
        DUE_CANCELLATIONS.share(rows, (at, tenant, id), due);
    }
    if !row.handovers.is_empty() {
        TENANT.update(rows, (), |tenant| {
            let index = tenant.handovers.partition_point(|due| due.at <= row.amended_at);
            tenant.handovers.insert(index, DueHandover { order: id.clone(), at: row.amended_at });
        });
    }
}

pub fn remove_handover(rows: &mut dyn RowsMut, order: &str) {
    TENANT.update(rows, (), |tenant| tenant.handovers.retain(|due| due.order != order));
}

/// Those of the items, then the order's own.
fn external_ids(order: &OrderPlaced) -> Vec<&str> {
    let mut ids: Vec<&str> = order.items.iter().filter_map(|ordered| ordered.item().external_id.as_deref()).collect();
    if let Some(id) = &order.external_id {
        ids.push(id);
    }
    ids
}
