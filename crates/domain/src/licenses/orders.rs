//! Placing and reading orders.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use data_encoding::HEXLOWER;
use grantbook_schema::stored::OrderRow;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Personal, Request, Time};

use super::grants::Granting;
use super::{Lot, order_index};
use crate::calendar::{self, Grid};
use crate::definitions::{features, products};
use crate::facts::{invalid, not_found, within};
use crate::rows::RowsMut;
use crate::rows::tables::ORDERS;
use crate::tenants::{self, entitlements, erasure::Owner};
use crate::{Decided, Facts, Stamp};

/// More would not fit a record, and this finds that out before the work is done.
const LICENSES_MAX: usize = 10_000;

/// One license that an order's items call for, before it has a window.
pub struct Line {
    pub license: License,
    pub timeframe: Option<Timeframe>,
}

impl Line {
    /// The license's window, for a checkout at this instant.
    pub fn window(&self, checkout: Time, time_zone: &str) -> Result<(Time, Option<Time>), Problem> {
        let Some(timeframe) = &self.timeframe else { return Ok((checkout, None)) };
        let grid = Grid::of_term(checkout, calendar::zone(time_zone), timeframe.unit());
        let first = i64::from(timeframe.begins_from()) - 1;
        let (start, end) =
            (grid.boundary(first), timeframe.duration.map(|count| grid.boundary(first + i64::from(count))));
        match end.unwrap_or(start) == Time::MAX {
            true => {
                Err(invalid(format!("a timeframe of product {:?} runs past the year 9999", self.license.product())))
            }
            false => Ok((start, end)),
        }
    }
}

pub fn preview(facts: &Facts<'_>, request: &PreviewTimeframeRequest) -> Result<Decided, Problem> {
    let zone = request.time_zone.as_deref().map_or(Ok("UTC"), calendar::zone_named)?;
    let line = Line { license: License::default(), timeframe: request.timeframe };
    let (starts_at, ends_at) = line.window(request.placed_at.unwrap_or(facts.now), zone)?;
    Decided::answer(Window { starts_at: Some(starts_at), ends_at })
}

/// Pins each item to the latest version of its product.
pub fn priced(facts: &Facts<'_>, items: &[OrderItem]) -> Result<Vec<OrderedItem>, Problem> {
    let priced = |(index, item): (usize, &OrderItem)| {
        if item.quantity().as_whole().is_none_or(|count| count == 0) || item.quantity().is_duration() {
            return Err(invalid(format!("items[{index}].quantity must be a whole number above 0")));
        }
        Ok(OrderedItem {
            item: Some(item.clone()),
            product_version: products::orderable(facts, &item.product)?.version,
        })
    };
    items.iter().enumerate().map(priced).collect()
}

/// Multiplies the terms of the items' products by the ordered quantities.
pub fn lines(facts: &Facts<'_>, order: &OrderPlaced, items: &[OrderedItem]) -> Result<Vec<Line>, Problem> {
    let mut lines = Vec::new();
    for (index, ordered) in items.iter().enumerate() {
        let count = ordered.item().quantity().floor();
        let product = products::version(facts, &ordered.item().product, ordered.product_version)?;
        for part in &product.content().items {
            let mut terms = part.terms().clone();
            let feature = features::named(facts, &terms.feature)?;
            let rollover = terms.reset.as_mut().and_then(|reset| reset.rollover_max.as_mut());
            for quantity in terms.quantity.iter_mut().chain(rollover) {
                *quantity = features::fit(&feature, "the total", quantity.times(count))
                    .map_err(within(format!("items[{index}]")))?;
            }
            let license = License {
                terms: Some(terms),
                entitlement: order.entitlement.clone(),
                order: Some(order.id.clone()),
                product: Some(product.id.clone()),
                product_version: Some(product.version),
                order_item: ordered.item().external_id.clone(),
                product_item: part.id.clone(),
                ..License::default()
            };
            lines.push(Line { license, timeframe: part.timeframe });
        }
        if lines.len() > LICENSES_MAX {
            return Err(Code::TooLarge.because(format!("the order would grant over {LICENSES_MAX} licenses; split it")));
        }
    }
    Ok(lines)
}

pub fn place(facts: &Facts<'_>, request: &PlaceOrderRequest) -> Result<Decided, Problem> {
    let mut anonymous = request.clone();
    anonymous.anonymize();
    let fingerprint = HEXLOWER.encode(&Request::from(anonymous).fingerprint());
    if let Some(existing) = ORDERS.get(facts.state, &request.id) {
        return repeated(facts, request, &existing, &fingerprint);
    }
    let mut order = OrderPlaced {
        id: request.id.clone(),
        placed_at: Some(request.placed_at.unwrap_or(facts.now)),
        external_id: request.external_id.clone(),
        properties: request.properties.clone(),
        entitlement: entitlements::chosen(facts, request.entitlement.as_deref())?,
        fingerprint,
        ..OrderPlaced::default()
    };
    let items = priced(facts, &request.items)?;
    let lines = lines(facts, &order, &items)?;

    // The order comes before its licenses in the history, but names them, so it is completed afterwards.
    let mut granting = Granting::start(facts, request.tenant_kind());
    let place = granting.events.len();
    granting.record(Kind::OrderPlaced(OrderPlaced::default()));
    let mut licenses = Vec::new();
    for line in lines {
        let (starts_at, ends_at) = line.window(order.placed_at(), &granting.tenant.time_zone)?;
        licenses.push(granting.grant(License { starts_at: Some(starts_at), ends_at, ..line.license })?);
    }
    (order.items, order.licenses) = (items, licenses.iter().map(|license| license.id.clone()).collect());
    granting.events[place] = Kind::OrderPlaced(order.clone());
    Decided::new(granting.events, view(order, OrderStatus::Active, licenses))
}

/// The same order again gets the first result, whatever has happened to it since.
fn repeated(
    facts: &Facts<'_>,
    request: &PlaceOrderRequest,
    existing: &OrderRow,
    fingerprint: &str,
) -> Result<Decided, Problem> {
    let events =
        |after: u64, count: usize| facts.state.history(after, count).into_iter().filter_map(|item| item.data?.kind);
    // Equal properties are sealed alike, until an erasure. After it there is nothing left to compare.
    let is_erased = Owner::of(facts.tenant, None).erased_at(facts.state) > existing.sequence;
    let describes = |order: &OrderPlaced| {
        let (mut request, mut order) = (request.clone(), order.clone());
        if is_erased {
            request.anonymize();
            order.anonymize();
        }
        describes(&request, &order)
    };
    match events(existing.sequence - 1, 1).next() {
        Some(Kind::OrderPlaced(order)) if order.fingerprint == fingerprint && describes(&order) => {
            let granted = |event| if let Kind::LicenseGranted(license) = event { Some(license) } else { None };
            let licenses = events(existing.sequence, order.licenses.len()).filter_map(granted).collect();
            Decided::answer(view(order, OrderStatus::Active, licenses))
        }
        _ if describes(placed_of(existing)) => Decided::answer(current(facts, existing)),
        _ => Err(Code::AlreadyExists
            .because("the tenant has an order with this id and other content; amend it, or use a new id")),
    }
}

/// Whether a request spells out an order, as an export of it does.
fn describes(request: &PlaceOrderRequest, order: &OrderPlaced) -> bool {
    request.placed_at.is_none_or(|time| time == order.placed_at())
        && request.entitlement.as_ref().is_none_or(|id| *id == order.entitlement)
        && (&request.external_id, &request.properties) == (&order.external_id, &order.properties)
        && request.items.iter().eq(order.items.iter().map(OrderedItem::item))
}

pub fn placed(state: &mut dyn RowsMut, stamp: Stamp<'_>, order: &OrderPlaced) {
    order_index::change(state, stamp, &order.id, |row| {
        (row.order, row.sequence) = (Some(order.clone()), stamp.sequence)
    });
}

fn view(order: OrderPlaced, status: OrderStatus, licenses: Vec<License>) -> Order {
    let OrderPlaced { id, placed_at, external_id, properties, entitlement, items, .. } = order;
    Order {
        id,
        status: status.into(),
        placed_at,
        external_id,
        properties,
        entitlement,
        items,
        licenses,
        ..Order::default()
    }
}

pub fn placed_of(row: &OrderRow) -> &OrderPlaced {
    static LOST: LazyLock<OrderPlaced> = LazyLock::new(OrderPlaced::default);
    row.order.as_ref().unwrap_or_else(|| &LOST)
}

pub fn status_of(row: &OrderRow) -> OrderStatus {
    if row.cancelled { OrderStatus::Cancelled } else { OrderStatus::Active }
}

/// Every license that an order has had, the latest amendment's first.
pub fn all_lots(facts: &Facts<'_>, row: &OrderRow) -> Vec<Lot> {
    let mut seen = BTreeSet::new();
    let ids =
        placed_of(row).licenses.iter().chain(row.earlier.iter().rev().flat_map(|generation| &generation.licenses));
    ids.filter(|id| seen.insert(*id)).filter_map(|id| Lot::find(facts.state, id)).collect()
}

/// An order as it stands. While an amendment waits for its period, the licenses that run until then come last.
pub fn current(facts: &Facts<'_>, row: &OrderRow) -> Order {
    let order = placed_of(row);
    let lots = all_lots(facts, row).into_iter().enumerate();
    let shown =
        lots.filter(|(index, lot)| *index < order.licenses.len() || lot.end().is_none_or(|end| end > facts.now));
    let licenses = shown.map(|(_, lot)| lot.view(facts.now)).collect();
    Order { amended_at: row.amended_at, spent: row.spent.clone(), ..view(order.clone(), status_of(row), licenses) }
}

pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Arc<OrderRow>, Problem> {
    ORDERS.get(facts.state, id).ok_or_else(|| not_found("order", id))
}

pub fn get(facts: &Facts<'_>, request: &GetOrderRequest) -> Result<Decided, Problem> {
    Decided::answer(current(facts, &*in_path(facts, &request.id)?))
}

pub fn list(facts: &Facts<'_>, request: &ListOrdersRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let (items, next_cursor) = ORDERS.page(facts.state, (), request.page(), |row| Some(current(facts, &row)))?;
    Decided::answer(OrderList { items, next_cursor })
}
