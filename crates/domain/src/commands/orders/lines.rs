//! Turns an order's items into lines: one for each license that they call for.

use grantbook_schema::Time;
use grantbook_schema::stored::OrderRow;
use grantbook_schema::v1::*;

use crate::base::problems::{invalid, within};
use crate::base::{DecisionContext, calendar};
use crate::model::timeframes::{self, Term};
use crate::model::{features, orders, products, terms, values};

/// More would not fit a record, and this finds that out before the work is done.
const LICENSES_MAX: usize = 10_000;

/// One license that an order's items call for, before it has a term.
#[derive(Clone, Default)]
pub struct Line {
    pub license: License,
    /// Without `renews`, so that equal times compare as equal.
    pub timeframe: Option<Timeframe>,
    /// The place of its item in the order.
    pub item: usize,
    /// It is given once, and renewing the order skips it.
    pub is_introductory: bool,
    /// It has an end, and another line of its item resets for ever. That one, and not this, is what is paid for.
    pub is_beside_endless: bool,
    /// Its product's.
    pub grace_days: Option<u32>,
}

/// Where a line with no end stands when its product's last line is looked for.
#[derive(Clone, Copy, PartialEq)]
pub enum Billing {
    /// It is passed over.
    ByTerm,
    /// It is the last.
    BySubscription,
}

impl Billing {
    pub fn of(row: &OrderRow) -> Self {
        if row.subscription.is_some() { Self::BySubscription } else { Self::ByTerm }
    }
}

impl Line {
    /// The license's term, for a checkout at this instant.
    pub fn term(&self, checkout: Time, time_zone: &str) -> Result<Term, Problem> {
        timeframes::term_of(self.timeframe, checkout, time_zone, self.license.product())
    }

    pub fn has_end(&self) -> bool {
        self.timeframe.is_some_and(|timeframe| timeframe.duration.is_some())
    }

    /// Its license for a term, with the grace that follows that.
    pub fn license_for(&self, term: Term) -> License {
        let grace_days = self.grace_days.filter(|days| *days > 0 && !self.is_introductory);
        License {
            starts_at: Some(term.start),
            ends_at: term.end,
            grace_ends_at: term.end.zip(grace_days).map(|(end, days)| calendar::plus_days(end, days)),
            ..self.license.clone()
        }
    }
}

/// Pins each item to the version that it names, or else to one that `order` has or had, or else to the latest.
pub fn pin_versions(
    context: &DecisionContext<'_>,
    order: Option<&OrderRow>,
    items: &[OrderItem],
) -> Result<Vec<OrderedItem>, Problem> {
    let mut pinned = Vec::new();
    for (index, item) in items.iter().enumerate() {
        let is_count = item.quantity().as_whole().is_some_and(|count| count > 0) && !item.quantity().is_duration();
        if !is_count {
            return Err(invalid(format!("items[{index}].quantity must be a whole number above 0")));
        }
        // An order may keep a product that has been retired.
        let usual_version = match order.and_then(|row| version_in(row, item, context.now)) {
            Some(version) => version,
            None => products::get_orderable(context, &item.product)?.version,
        };
        let product_version = item.product_version.unwrap_or(usual_version);
        pinned.push(OrderedItem { item: Some(OrderItem { product_version: None, ..item.clone() }), product_version });
    }
    Ok(pinned)
}

/// The version of an item's product that an order has, or waits to have, or had last.
fn version_in(row: &OrderRow, item: &OrderItem, now: Time) -> Option<u32> {
    let present = [orders::items_in_force(row, now), &orders::order_in(row).items];
    let earlier = row.earlier.iter().rev().map(|generation| generation.items.as_slice());
    for items in present.into_iter().chain(earlier) {
        let mut of_product = items.iter().filter(|ordered| ordered.item().product == item.product);
        let same_item = of_product.clone().find(|ordered| ordered.item().external_id == item.external_id);
        if let Some(ordered) = same_item.or_else(|| of_product.next()) {
            return Some(ordered.product_version);
        }
    }
    None
}

/// The lines of these items, in the order of the items and then of each product's items.
///
/// An item of 3 × a product with 100 exports and 2 seats has two lines: 300 exports, and 6 seats.
pub fn expand(
    context: &DecisionContext<'_>,
    order: &OrderPlaced,
    items: &[OrderedItem],
    billing: Billing,
) -> Result<Vec<Line>, Problem> {
    let mut lines = Vec::new();
    for (index, ordered) in items.iter().enumerate() {
        let product = products::get_version(context, &ordered.item().product, ordered.product_version)?;
        let product_items = &product.content().items;
        let ends = ends_of(&product, order.placed_at())?;
        let has_endless = ends.contains(&None);
        let has_endless_allowance =
            product_items.iter().zip(&ends).any(|(item, end)| end.is_none() && item.terms().reset.is_some());
        let mut last_end = ends.iter().copied().flatten().max();
        if has_endless && billing == Billing::BySubscription {
            last_end = Some(Time::MAX);
        }
        for (product_item, end) in product_items.iter().zip(ends) {
            let license = license_of(context, order, ordered, product_item)
                .map_err(|problem| within(format!("items[{index}]"), problem))?;
            let renews = product_item.timeframe.and_then(|timeframe| timeframe.renews);
            lines.push(Line {
                license,
                timeframe: product_item.timeframe.map(|timeframe| Timeframe { renews: None, ..timeframe }),
                item: index,
                is_introductory: end.is_some() && !renews.unwrap_or(end == last_end),
                is_beside_endless: end.is_some() && has_endless_allowance,
                grace_days: product.content().grace_days,
            });
        }
        if lines.len() > LICENSES_MAX {
            return Err(Code::TooLarge.because(format!("the order would grant over {LICENSES_MAX} licenses; split it")));
        }
    }
    Ok(lines)
}

/// Where each of a product's items would end. They are only compared, so the time zone does not matter.
fn ends_of(product: &Product, checkout: Time) -> Result<Vec<Option<Time>>, Problem> {
    let items = product.content().items.iter();
    items.map(|item| Ok(timeframes::term_of(item.timeframe, checkout, "UTC", &product.id)?.end)).collect()
}

fn license_of(
    context: &DecisionContext<'_>,
    order: &OrderPlaced,
    ordered: &OrderedItem,
    product_item: &ProductItem,
) -> Result<License, Problem> {
    let item = ordered.item();
    let feature = features::get_or_unknown(context, &product_item.terms().feature)?;
    let mut terms = multiply(&feature, product_item.terms(), item.quantity().floor())?;
    terms.value = values::respell(&feature, terms.value);
    terms::fill_in_quantity(&feature, &mut terms);
    Ok(License {
        terms: Some(terms),
        entitlement: order.entitlement.clone(),
        order: Some(order.id.clone()),
        product: Some(item.product.clone()),
        product_version: Some(ordered.product_version),
        order_item: item.external_id.clone(),
        product_item: product_item.id.clone(),
        ..License::default()
    })
}

/// The terms for `count` purchases: that many times the quantity, the most overage and the most that rolls over.
fn multiply(feature: &Feature, terms: &Terms, count: u64) -> Result<Terms, Problem> {
    let mut terms = terms.clone();
    if let Some(quantity) = &mut terms.quantity {
        *quantity = features::fit(feature, "the total", quantity.times(count))?;
    }
    if let Some(overage_max) = &mut terms.overage_max {
        *overage_max = features::fit(feature, "the total", overage_max.times(count))?;
    }
    if let Some(reset) = &mut terms.reset
        && let Some(rollover_max) = &mut reset.rollover_max
    {
        *rollover_max = features::fit(feature, "the total", rollover_max.times(count))?;
    }
    Ok(terms)
}
