//! Finds orders across tenants, by external id or by product.

use std::sync::Arc;

use grantbook_schema::stored::OrderRow;
use grantbook_schema::v1::*;

use super::orders::{placed_of, status_of};
use crate::facts::invalid;
use crate::hierarchy::scope;
use crate::rows::RowsMut;
use crate::rows::tables::{ORDERS, ORDERS_BY_EXTERNAL_ID, ORDERS_BY_PRODUCT};
use crate::{Decided, Facts, Stamp};

/// Changes an order, and keeps the indexes in step.
pub fn change(state: &mut dyn RowsMut, stamp: Stamp<'_>, id: &str, change: impl FnOnce(&mut OrderRow)) {
    ORDERS.get(state, id).into_iter().for_each(|before| index(state, stamp.tenant, &before, false));
    ORDERS.update(state, id, change);
    ORDERS.get(state, id).into_iter().for_each(|after| index(state, stamp.tenant, &after, true));
}

fn index(state: &mut dyn RowsMut, tenant: &str, row: &OrderRow, is_there: bool) {
    let order = placed_of(row);
    let found = |product_version| FoundOrder {
        tenant: tenant.to_owned(),
        id: order.id.clone(),
        status: status_of(row).into(),
        placed_at: order.placed_at,
        external_id: order.external_id.clone(),
        product_version,
    };
    for external_id in order.items.iter().flat_map(|ordered| &ordered.item().external_id).chain(&order.external_id) {
        ORDERS_BY_EXTERNAL_ID.share(state, (external_id, tenant, &order.id), is_there.then(|| found(None)));
    }
    for ordered in order.items.iter().filter(|_| !row.cancelled) {
        let key = (&ordered.item().product, tenant, &order.id);
        ORDERS_BY_PRODUCT.share(state, key, is_there.then(|| found(Some(ordered.product_version))));
    }
}

/// One partition's share of a page.
pub fn find(facts: &Facts<'_>, request: &FindOrdersRequest) -> Result<Decided, Problem> {
    let (table, sought) = match (&request.external_id, &request.product) {
        (Some(external_id), None) => (ORDERS_BY_EXTERNAL_ID, external_id),
        (None, Some(product)) => (ORDERS_BY_PRODUCT, product),
        _ => return Err(invalid("give either external_id or product")),
    };
    let is_wanted = |found: &Arc<FoundOrder>| {
        request.below_version.is_none_or(|version| found.product_version < Some(version))
            && scope::reaches_tenant(facts, &found.tenant)
    };
    let view = |found| Some(found).filter(is_wanted).map(Arc::unwrap_or_clone);
    let (items, next_cursor) = match &facts.caller.tenant {
        Some(own) => table.page(facts.state, (sought, own), request.page(), view)?,
        None => table.full_page(facts.state, sought, request.page(), view)?,
    };
    Decided::answer(FoundOrderList { items, next_cursor })
}
