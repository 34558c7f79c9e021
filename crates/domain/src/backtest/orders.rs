//! Turns the events of an order back into their command, and moves orders to the proposed versions of their products.

use std::collections::BTreeMap;

use grantbook_schema::stored::OrderRow;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Request, Time};

use super::licenses::RecordedLicenses;
use super::proposal::Proposal;
use super::state::kinds;
use crate::account::ResidentAccounts;
use crate::base::DecisionContext;
use crate::base::rows::tables::ORDERS;
use crate::decide::decide;
use crate::model::orders;

const RENEWAL_COUNT_MAX: u32 = 100_000;

/// What one decision says of one order.
#[derive(Default)]
struct Recorded<'a> {
    placed: Option<&'a OrderPlaced>,
    subscription: Option<&'a Subscription>,
    amended: Vec<&'a OrderAmended>,
    renewed: Option<&'a OrderRenewed>,
    cancelled: Option<&'a OrderCancelled>,
    is_suspended: bool,
    is_resumed: bool,
    items_for_renewal: &'a [OrderedItem],
    is_cancelled_for_later: bool,
    withdrawn: Vec<&'a OrderChangeWithdrawn>,
}

/// One order of one decision, beside the run's rows.
struct Rebuilder<'a> {
    context: &'a DecisionContext<'a>,
    proposal: &'a Proposal,
    licenses: &'a RecordedLicenses,
    events: &'a [Event],
    id: &'a str,
}

/// The migrations that a proposal starts with.
pub fn migrations(context: &DecisionContext<'_>, proposal: &Proposal) -> Vec<Request> {
    let mut requests = Vec::new();
    for row in ORDERS.all(context.rows, ()) {
        if !orders::is_cancelled(&row, context.now) {
            requests.extend(migrations_of(context, &row, Effective::Now, |product| proposal.version_of(product)));
        }
    }
    requests
}

/// One for each product of which an order has, or waits for, another version than `wanted`.
fn migrations_of(
    context: &DecisionContext<'_>,
    row: &OrderRow,
    effective: Effective,
    wanted: impl Fn(&str) -> Option<u32>,
) -> Vec<Request> {
    let order = orders::order_in(row);
    let mut versions = BTreeMap::new();
    for ordered in orders::items_in_force(row, context.now).iter().chain(&order.items).chain(&row.items_for_renewal) {
        let product = ordered.item().product.as_str();
        if let Some(version) = wanted(product).filter(|version| *version != ordered.product_version) {
            versions.insert(product, version);
        }
    }
    let mut requests = Vec::new();
    for (product, version) in versions {
        requests.push(Request::MigrateOrder(MigrateOrderRequest {
            tenant: context.tenant().to_owned(),
            id: order.id.clone(),
            product: product.to_owned(),
            version: Some(version),
            effective: effective.into(),
            dry_run: false,
        }));
    }
    requests
}

/// `None` for a decision that changes no order. The default plans of a new tenant are not among them.
pub fn requests_of(
    context: &DecisionContext<'_>,
    proposal: &Proposal,
    licenses: &RecordedLicenses,
    events: &[Event],
) -> Option<Vec<Request>> {
    let mut by_order = recorded_in(events);
    // Only a default plan and a subscription are placed with no request of their own to tell them by.
    by_order.retain(|_, recorded| {
        recorded.subscription.is_some() || recorded.placed.is_none_or(|placed| !placed.fingerprint.is_empty())
    });
    if by_order.is_empty() {
        return None;
    }
    let mut requests = Vec::new();
    for (id, recorded) in by_order {
        let rebuilder = Rebuilder { context, proposal, licenses, events, id };
        if let Some(subscription) = recorded.subscription {
            requests.push(rebuilder.report(&recorded, subscription));
            continue;
        }
        requests.extend(recorded.placed.map(|placed| rebuilder.placing(placed)));
        requests.extend(rebuilder.changes(&recorded));
    }
    Some(requests)
}

fn recorded_in(events: &[Event]) -> BTreeMap<&str, Recorded<'_>> {
    let mut by_order: BTreeMap<&str, Recorded<'_>> = BTreeMap::new();
    for kind in kinds(events) {
        match kind {
            Kind::OrderPlaced(event) => by_order.entry(&event.id).or_default().placed = Some(event),
            Kind::SubscriptionReported(event) => by_order.entry(&event.id).or_default().subscription = Some(event),
            Kind::OrderAmended(event) => by_order.entry(&event.id).or_default().amended.push(event),
            Kind::OrderRenewed(event) => by_order.entry(&event.id).or_default().renewed = Some(event),
            Kind::OrderCancelled(event) => by_order.entry(&event.id).or_default().cancelled = Some(event),
            Kind::OrderSuspended(event) => by_order.entry(&event.id).or_default().is_suspended = true,
            Kind::OrderResumed(event) => by_order.entry(&event.id).or_default().is_resumed = true,
            Kind::OrderChangeScheduled(event) if event.cancels_at.is_some() => {
                by_order.entry(&event.id).or_default().is_cancelled_for_later = true;
            }
            Kind::OrderChangeScheduled(event) => {
                by_order.entry(&event.id).or_default().items_for_renewal = &event.items
            }
            Kind::OrderChangeWithdrawn(event) => by_order.entry(&event.id).or_default().withdrawn.push(event),
            _ => {}
        }
    }
    by_order
}

impl Rebuilder<'_> {
    fn tenant(&self) -> String {
        self.context.tenant().to_owned()
    }

    fn version_for(&self, ordered: &OrderedItem) -> u32 {
        self.proposal.version_of(&ordered.item().product).unwrap_or(ordered.product_version)
    }

    fn items(&self, items: &[OrderedItem]) -> Vec<OrderItem> {
        let pinned =
            |each: &OrderedItem| OrderItem { product_version: Some(self.version_for(each)), ..each.item().clone() };
        items.iter().map(pinned).collect()
    }

    fn placing(&self, placed: &OrderPlaced) -> Request {
        Request::PlaceOrder(PlaceOrderRequest {
            tenant: self.tenant(),
            id: placed.id.clone(),
            placed_at: placed.placed_at,
            entitlement: Some(placed.entitlement.clone()),
            items: self.items(&placed.items),
            ..PlaceOrderRequest::default()
        })
    }

    /// A report that changed no item had those that were in force.
    fn report(&self, recorded: &Recorded<'_>, subscription: &Subscription) -> Request {
        let now = self.context.now;
        let items = if let Some(placed) = recorded.placed {
            self.items(&placed.items)
        } else if let Some(amended) = recorded.amended.iter().find(|amended| amended.effective_at() <= now) {
            self.items(&amended.items)
        } else {
            let row = ORDERS.get(self.context.rows, self.id).unwrap_or_default();
            self.items(orders::items_in_force(&row, now))
        };
        Request::PutSubscription(PutSubscriptionRequest {
            tenant: self.tenant(),
            id: subscription.id.clone(),
            version: Some(subscription.version),
            status: subscription.status,
            items,
            anchor: subscription.anchor,
            ends_at: subscription.ends_at,
            since: subscription.since,
        })
    }

    /// A command can leave the events of those that are further down here, but not the other way round.
    fn changes(&self, recorded: &Recorded<'_>) -> Vec<Request> {
        let tenant = self.tenant();
        let id = self.id.to_owned();
        let row = ORDERS.get(self.context.rows, self.id).unwrap_or_default();
        let request: Request = if let Some(renewed) = recorded.renewed {
            self.renewal(renewed.ends_at)
        } else if recorded.is_resumed {
            let extend = kinds(self.events).any(|kind| matches!(kind, Kind::LicenseRescheduled(_)));
            ResumeOrderRequest { tenant, id, extend }.into()
        } else if recorded.is_suspended {
            SuspendOrderRequest { tenant, id }.into()
        } else if let Some(cancelled) = recorded.cancelled {
            if cancelled.effective_at.is_some() {
                return Vec::new();
            }
            CancelOrderRequest { tenant, id, effective: Effective::Now.into() }.into()
        } else if let (Some(first), Some(last)) = (recorded.amended.first(), recorded.amended.last()) {
            let effective = effective_of(first, self.context.now);
            if self.is_migration(&row, last) {
                return migrations_of(self.context, &row, effective, |product| self.version_in(recorded, product));
            }
            self.amendment(&last.items, effective)
        } else if !recorded.items_for_renewal.is_empty() {
            self.amendment(recorded.items_for_renewal, Effective::Renewal)
        } else if recorded.is_cancelled_for_later {
            CancelOrderRequest { tenant, id, effective: Effective::PeriodEnd.into() }.into()
        } else if recorded.withdrawn.is_empty() {
            return Vec::new();
        } else if row.cancels_at.is_some() && !recorded.withdrawn.iter().any(|withdrawn| withdrawn.cancellation) {
            // An amendment to the same items withdraws all but a cancellation.
            self.amendment(orders::items_in_force(&row, self.context.now), Effective::Renewal)
        } else {
            WithdrawPendingRequest { tenant, id }.into()
        };
        vec![request]
    }

    fn amendment(&self, items: &[OrderedItem], effective: Effective) -> Request {
        Request::AmendOrder(AmendOrderRequest {
            tenant: self.tenant(),
            id: self.id.to_owned(),
            items: self.items(items),
            effective: effective.into(),
            dry_run: false,
        })
    }

    fn version_in(&self, recorded: &Recorded<'_>, product: &str) -> Option<u32> {
        let mut items = recorded.amended.iter().flat_map(|amended| &amended.items);
        Some(self.version_for(items.find(|ordered| ordered.item().product == product)?))
    }

    /// A migration keeps the items, and replaces a product's licenses with those of another version.
    fn is_migration(&self, row: &OrderRow, amended: &OrderAmended) -> bool {
        let own_items = orders::order_in(row).items.iter().map(OrderedItem::item);
        if !own_items.eq(amended.items.iter().map(OrderedItem::item)) {
            return false;
        }
        let mut ended: Vec<License> = Vec::new();
        for kind in kinds(self.events) {
            match kind {
                Kind::LicenseEnded(event) => ended.extend(self.licenses.find(self.context.rows, &event.license)),
                Kind::LicenseGranted(new) if ended.iter().any(|old| is_other_version(old, new)) => return true,
                _ => {}
            }
        }
        false
    }

    /// The log has the end that a renewal reached. It is for the terms, months or days that reach it, or else one term.
    fn renewal(&self, ends_at: Option<Time>) -> Request {
        let usual = self.renewal_by(TermUnit::Unspecified, 1);
        if self.end_after(&usual) == ends_at {
            return usual;
        }
        for unit in [TermUnit::Unspecified, TermUnit::Month, TermUnit::Day] {
            let mut low = 1;
            let mut high = RENEWAL_COUNT_MAX;
            while low <= high {
                let count = low + (high - low) / 2;
                let request = self.renewal_by(unit, count);
                match self.end_after(&request) {
                    Some(end) if Some(end) == ends_at => return request,
                    Some(end) if Some(end) < ends_at => low = count + 1,
                    _ => high = count - 1,
                }
            }
        }
        usual
    }

    fn renewal_by(&self, unit: TermUnit, count: u32) -> Request {
        RenewOrderRequest { tenant: self.tenant(), id: self.id.to_owned(), unit: unit.into(), count: Some(count) }
            .into()
    }

    fn end_after(&self, renewal: &Request) -> Option<Time> {
        let decided = decide(self.context, &mut ResidentAccounts::default(), renewal).ok()?;
        decided.events.iter().find_map(|event| match event {
            Kind::OrderRenewed(renewed) => renewed.ends_at,
            _ => None,
        })
    }
}

fn is_other_version(old: &License, new: &License) -> bool {
    old.product == new.product && old.product_version != new.product_version
}

fn effective_of(amended: &OrderAmended, now: Time) -> Effective {
    if amended.effective() == Effective::PeriodEnd {
        Effective::PeriodEnd
    } else if amended.effective_at() > now {
        Effective::NextPeriod
    } else {
        Effective::Now
    }
}
