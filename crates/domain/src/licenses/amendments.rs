//! Cancelling, amending and renewing an order, and moving it to another version of a product.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::stored::{Generation, OrderRow};
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::grants::{self, Granting};
use super::pairing::{Pairing, is_same_line};
use super::{Lot, changes, order_index, orders, succession};
use crate::definitions::{features, products};
use crate::rows::RowsMut;
use crate::rows::tables::ORDERS;
use crate::spending::meter;
use crate::tenants::entitlements;
use crate::{Decided, Facts, Stamp};

pub fn cancel(facts: &Facts<'_>, request: &CancelOrderRequest) -> Result<Decided, Problem> {
    let row = orders::in_path(facts, &request.id)?;
    let mut events = Vec::new();
    if !row.cancelled {
        let lots = orders::all_lots(facts, &row);
        events.push(Kind::OrderCancelled(OrderCancelled { id: request.id.clone(), spent: spent(facts, &row, &lots) }));
        events.extend(lots.iter().filter_map(|lot| grants::end(lot, LicenseStatus::Cancelled, facts.now)));
    }
    answer_after(facts, &request.id, events)
}

fn spent(facts: &Facts<'_>, row: &OrderRow, lots: &[Lot]) -> Vec<Spent> {
    let (mut totals, mut meters) = (BTreeMap::<&str, Quantity>::new(), BTreeSet::new());
    for lot in lots.iter().filter(|lot| meters.insert(lot.meter())) {
        if features::named(facts, &lot.terms().feature).is_ok_and(|feature| features::is_spent(&feature)) {
            *totals.entry(&lot.terms().feature).or_default() += meter::used_ever(facts.state, lot);
        }
    }
    let copied =
        |feature: &str| row.copied.iter().filter(|copied| copied.feature == feature).map(Spent::quantity).sum();
    totals
        .into_iter()
        .map(|(feature, total)| Spent { feature: feature.to_owned(), quantity: Some(total.minus(copied(feature))) })
        .collect()
}

pub fn cancelled(state: &mut dyn RowsMut, stamp: Stamp<'_>, cancelled: &OrderCancelled) {
    order_index::change(state, stamp, &cancelled.id, |row| {
        (row.cancelled, row.spent) = (true, cancelled.spent.clone())
    });
}

pub fn amend(facts: &Facts<'_>, request: &AmendOrderRequest) -> Result<Decided, Problem> {
    let row = active(facts, &request.id)?;
    replace_items(facts, &row, orders::priced(facts, &request.items)?, request.effective(), true)
}

pub fn migrate(facts: &Facts<'_>, request: &MigrateOrderRequest) -> Result<Decided, Problem> {
    let row = active(facts, &request.id)?;
    let version = request.version.unwrap_or(products::orderable(facts, &request.product)?.version);
    let before = &orders::placed_of(&row).items;
    if before.iter().all(|ordered| ordered.item().product != request.product) {
        return Err(Code::InvalidState
            .because(format!("the order has no item of product {:?}; amend it to add one", request.product)));
    }
    let mut items = before.clone();
    items
        .iter_mut()
        .filter(|ordered| ordered.item().product == request.product)
        .for_each(|ordered| ordered.product_version = version);
    if items == *before {
        Decided::answer(orders::current(facts, &row))
    } else {
        replace_items(facts, &row, items, request.effective(), false)
    }
}

/// `may_restart` lets a term that is over start anew. Moving to a new version never does that.
fn replace_items(
    facts: &Facts<'_>,
    row: &OrderRow,
    items: Vec<OrderedItem>,
    when: Effective,
    may_restart: bool,
) -> Result<Decided, Problem> {
    let (order, running) = (orders::placed_of(row), orders::all_lots(facts, row));
    let effective = if when == Effective::NextPeriod { next_period(facts, &running)? } else { facts.now };
    // An amendment that is still waiting for its period is overtaken, and has nothing to pass on.
    let latest = (row.amended_at <= Some(facts.now)).then_some(&order.licenses);
    let generations: Vec<Vec<Lot>> =
        (latest.into_iter().chain(row.earlier.iter().rev().map(|generation| &generation.licenses)))
            .map(|ids| ids.iter().filter_map(|id| Lot::find(facts.state, id)).collect())
            .collect();
    let goes_on =
        generations.iter().take(1).flatten().any(|lot| lot.license().ends_at.is_none_or(|end| end > effective));

    let mut granting = Granting::start(facts, TenantKind::Unspecified);
    let zone = running.first().map_or(&granting.tenant.time_zone, |lot| &lot.license().time_zone).clone();
    let entitlement =
        entitlements::chosen(facts, Some(&order.entitlement)).or_else(|_| entitlements::chosen(facts, None))?;
    let (mut wanted, mut taken) = (Vec::new(), BTreeSet::new());
    let lines = orders::lines(facts, order, &items)?;
    let pairing = Pairing::of(lines.iter().map(|line| &line.license));
    for line in lines {
        // The license that the same item of the same product had last.
        let is_same_item = |lot: &Lot| {
            (&lot.license().product, &lot.terms().feature) == (&line.license.product, &line.license.terms().feature)
        };
        let latest_with = |test: &dyn Fn(&Lot) -> bool| generations.iter().find(|lots| lots.iter().any(test));
        let last =
            latest_with(&|lot| is_same_line(lot.license(), &line.license)).or_else(|| latest_with(&is_same_item));
        // A revocation stays with its own item.
        let may_pass =
            |old: &License| old.status() != LicenseStatus::Revoked || old.order_item == line.license.order_item;
        let is_free = |lot: &Lot| is_same_item(lot) && may_pass(lot.license()) && !taken.contains(lot.id());
        let before = last.and_then(|lots| Some(&lots[pairing.predecessor(&line.license, lots, is_free)?]));
        taken.extend(before.map(Lot::id));
        // The term still counts from checkout, so amending gains no time.
        let (start, end) = line.window(order.placed_at(), &zone)?;
        let end = match before {
            Some(before) if has_timeframe(facts, before, line.timeframe) => before.license().ends_at,
            _ => end.map(|end| end.max(row.renewed_until.unwrap_or(end))),
        };
        let is_over = end.is_some_and(|end| end <= effective);
        let (starts_at, ends_at) = match before {
            Some(before)
                if before.license().status() == LicenseStatus::Revoked || (is_over && (goes_on || !may_restart)) =>
            {
                wanted.push(before.license().clone());
                continue;
            }
            _ if is_over && may_restart => line.window(effective, &zone)?,
            _ if is_over => (start, end),
            _ => (start.max(effective), end),
        };
        wanted.push(License { starts_at: Some(starts_at), ends_at, entitlement: entitlement.clone(), ..line.license });
    }

    let licenses = succession::replace(&mut granting, &running, &generations, wanted, effective)?;
    if (&items, &licenses) != (&order.items, &order.licenses) {
        granting.record(Kind::OrderAmended(OrderAmended {
            id: order.id.clone(),
            items,
            licenses,
            effective_at: Some(effective),
        }));
    }
    answer_after(facts, &order.id, granting.events)
}

fn has_timeframe(facts: &Facts<'_>, lot: &Lot, timeframe: Option<Timeframe>) -> bool {
    let is_it = |item: &ProductItem| item.terms().feature == lot.terms().feature && item.timeframe == timeframe;
    products::version(facts, lot.license().product(), lot.license().product_version())
        .is_ok_and(|product| product.content().items.iter().any(is_it))
}

/// The order's next reset or, if it has none, its end.
fn next_period(facts: &Facts<'_>, lots: &[Lot]) -> Result<Time, Problem> {
    let running = || {
        lots.iter().filter(|lot| lot.license().starts_at() <= facts.now && lot.end().is_none_or(|end| end > facts.now))
    };
    let reset = running()
        .filter_map(|lot| Some(lot.grid()?.period_at(facts.now).end.min(lot.end().unwrap_or(Time::MAX))))
        .min();
    reset.or_else(|| running().filter_map(Lot::end).max()).ok_or_else(|| {
        Code::InvalidState
            .because("no running license of the order resets or ends, so it has no next period; amend it now")
    })
}

pub fn amended(state: &mut dyn RowsMut, stamp: Stamp<'_>, amended: &OrderAmended) {
    order_index::change(state, stamp, &amended.id, |row| {
        let order = row.order.get_or_insert_default();
        let items = std::mem::replace(&mut order.items, amended.items.clone());
        if row.amended_at <= Some(stamp.time) {
            row.outgoing = items;
        }
        let licenses = std::mem::replace(&mut order.licenses, amended.licenses.clone());
        row.earlier.extend((row.amended_at <= Some(stamp.time)).then_some(Generation { licenses }));
        row.amended_at = amended.effective_at;
    });
}

pub fn carried(state: &mut dyn RowsMut, stamp: Stamp<'_>, carried: &UsageCarried) {
    meter::record(state, stamp.time, &carried.used, &carried.rollovers, |_, used| used);
    if let Some(order) = &carried.order {
        ORDERS.update(state, order, |row| {
            let copied = row
                .copied
                .extract_if(.., |copied| copied.feature == carried.feature)
                .map(|copied| copied.quantity())
                .sum::<Quantity>();
            row.copied.push(Spent {
                feature: carried.feature.clone(),
                quantity: Some((copied + carried.copied()).minus(carried.returned())),
            });
        });
    }
}

pub fn renew(facts: &Facts<'_>, request: &RenewOrderRequest) -> Result<Decided, Problem> {
    let row = active(facts, &request.id)?;
    let order = orders::placed_of(&row);
    let (mut events, mut ends_at) = (Vec::new(), None);
    for (id, line) in order.licenses.iter().zip(orders::lines(facts, order, &order.items)?) {
        let lot = Lot::find(facts.state, id)
            .filter(|lot| lot.license().ended_at.is_none() && lot.license().ends_at.is_some());
        let (Some(lot), Some(timeframe)) = (lot, line.timeframe) else { continue };
        let (unit, count) = match request.unit() {
            TermUnit::Unspecified => (timeframe.unit(), timeframe.duration().saturating_mul(request.count())),
            unit => (unit, request.count()),
        };
        let renewed = changes::renewal(facts, &lot, unit, count)?;
        ends_at = ends_at.max(renewed.ends_at);
        events.push(Kind::LicenseRenewed(renewed));
    }
    if events.is_empty() {
        return Err(Code::InvalidState.because("no license of the order has an end, so there is nothing to renew"));
    }
    events.push(Kind::OrderRenewed(OrderRenewed { id: request.id.clone(), ends_at }));
    answer_after(facts, &request.id, events)
}

pub fn renewed(state: &mut dyn RowsMut, renewed: &OrderRenewed) {
    ORDERS.update(state, &renewed.id, |row| row.renewed_until = renewed.ends_at);
}

fn active(facts: &Facts<'_>, id: &str) -> Result<std::sync::Arc<OrderRow>, Problem> {
    let row = orders::in_path(facts, id)?;
    if row.cancelled {
        Err(Code::InvalidState.because(format!("order {id:?} is cancelled; place a new one")))
    } else {
        Ok(row)
    }
}

fn answer_after(facts: &Facts<'_>, id: &str, events: Vec<Kind>) -> Result<Decided, Problem> {
    let after = facts.after(&events);
    let facts = facts.with(&after);
    Decided::new(events, orders::current(&facts, &*orders::in_path(&facts, id)?))
}
