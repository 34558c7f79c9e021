//! The words for each event.

use std::fmt::Display;

use grantbook_schema::Time;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};

use crate::account::draws;
use crate::base::rows::Rows;
use crate::model::holds;
use crate::model::licenses::StoredLicense;

/// What was done, and to which feature.
pub struct Sentence {
    pub text: String,
    pub feature: Option<String>,
}

impl Sentence {
    /// `rows` have the event folded in. One that has no words of its own is told by the name of its type.
    pub fn of(rows: &dyn Rows, recorded: &RecordedEvent) -> Self {
        if let Some(data) = &recorded.data
            && let Some(event) = &data.kind
            && let Some(sentence) = describe(rows, event)
        {
            return sentence;
        }
        plain(recorded.r#type.replace('_', " "))
    }
}

fn describe(rows: &dyn Rows, event: &Kind) -> Option<Sentence> {
    of_spending(event)
        .or_else(|| of_licenses(rows, event))
        .or_else(|| of_seats(rows, event))
        .or_else(|| of_orders(event).map(plain))
        .or_else(|| of_tenant(event).map(plain))
        .or_else(|| of_agreements(event).map(plain))
}

fn of_spending(event: &Kind) -> Option<Sentence> {
    let sentence = match event {
        Kind::Consumed(consumed) => of_consumed(consumed),
        Kind::Refused(refused) => {
            let text = format!("was refused {}: {}", refused.command.replace('_', " "), refused.detail);
            Sentence { text, feature: refused.feature.clone() }
        }
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
            let part = reversed.consumption();
            let refund = clause("for", credits_in(&part.drawn));
            let note = reversed.line.map(|line| format!(", line {line}")).unwrap_or_default();
            about(
                payer_of(&part.feature, &part.drawn),
                format!("reversed {} {}{refund} of {}{note}", part.quantity(), part.feature, part.id),
            )
        }
        Kind::HoldPlaced(hold) => {
            let lines: Vec<String> =
                holds::lines_of(hold).iter().map(|line| format!("{} {}", line.quantity(), line.feature)).collect();
            let cost = clause("at", credits_in(&hold.drawn));
            about(payer_of(&hold.feature, &hold.drawn), format!("held {}{cost} as {}", lines.join(", "), hold.id))
        }
        Kind::HoldExtended(hold) => about(&hold.feature, format!("extended {}{}", hold.id, until(hold.expires_at))),
        Kind::HoldsMoved(moved) => {
            about(&moved.feature, format!("moved the holds of {} to the new licenses", moved.feature))
        }
        Kind::HoldSettled(hold) => about(&hold.feature, format!("{} {}", hold.status().name(), hold.id)),
        Kind::UsageCarried(carried) => {
            about(&carried.feature, format!("carried the usage of {} over to the new licenses", carried.feature))
        }
        Kind::ThresholdPassed(passed) => {
            let budget = passed.budget.as_ref().map(|id| format!("budget {id} on ")).unwrap_or_default();
            let whose = clause("for", passed.subject.as_ref().or(passed.group.as_ref()));
            about(&passed.feature, format!("reached {}% of {budget}{}{whose}", passed.percent, passed.feature))
        }
        Kind::BudgetSaved(budget) => {
            let terms = budget.terms();
            let cap = clause("of", terms.quantity);
            about(
                &terms.feature,
                format!("saved budget {}{cap} {} per {}", budget.id, terms.feature, terms.per().name()),
            )
        }
        Kind::BudgetRemoved(budget) => about(&budget.terms().feature, format!("removed budget {}", budget.id)),
        Kind::AllocationSaved(held) => {
            about(&held.feature, format!("allocated {} {} to {}", held.quantity(), held.feature, held.key))
        }
        Kind::AllocationRemoved(held) => {
            about(&held.feature, format!("freed {} {} of {}", held.quantity(), held.feature, held.key))
        }
        _ => return None,
    };
    Some(sentence)
}

fn of_consumed(consumed: &Consumed) -> Sentence {
    let consumption = consumed.consumption();
    let mut text = format!("consumed {} {}", consumed.quantity(), consumed.feature);
    if !consumed.dimensions.is_empty() {
        let pairs: Vec<String> = consumed.dimensions.iter().map(|(name, value)| format!("{name} {value}")).collect();
        text += &format!(" ({})", pairs.join(", "));
    }
    text += &clause("for", consumed.subject.as_ref());
    text += &clause("at", credits_in(&consumption.drawn));
    if !consumption.shortfall().is_zero() {
        text += &format!(", with a shortfall of {}", consumption.shortfall());
    }
    about(payer_of(&consumed.feature, &consumption.drawn), text)
}

/// The feature whose balance an entry shows: the wallet if one paid, since its own licenses are then empty.
fn payer_of<'a>(feature: &'a str, draws: &'a [Draw]) -> &'a str {
    draws.iter().find_map(|draw| draw.wallet.as_deref()).unwrap_or(feature)
}

/// Such as "4.5 credits". `None` if no wallet paid.
fn credits_in(draws: &[Draw]) -> Option<String> {
    let mut parts = Vec::new();
    for of_one_feature in draws::by_wallet(draws) {
        if let Some(wallet) = &of_one_feature[0].wallet {
            parts.push(format!("{} {wallet}", draws::total(&of_one_feature)));
        }
    }
    if parts.is_empty() { None } else { Some(parts.join(" and ")) }
}

fn of_licenses(rows: &dyn Rows, event: &Kind) -> Option<Sentence> {
    match event {
        Kind::LicenseGranted(license) => Some(of_grant(license)),
        Kind::LicenseEnded(ended) => {
            about_license(rows, &ended.license, format!("{} license {}", ended.status().name(), ended.license))
        }
        Kind::LicenseSuspended(changed) => {
            about_license(rows, &changed.license, format!("suspended license {}", changed.license))
        }
        Kind::LicenseResumed(changed) => {
            about_license(rows, &changed.license, format!("resumed license {}", changed.license))
        }
        Kind::LicenseMoved(moved) => {
            let text = format!("moved license {} to entitlement {}", moved.license, moved.entitlement);
            about_license(rows, &moved.license, text)
        }
        Kind::LicenseRenewed(renewed) => {
            let text = format!("renewed license {}{}", renewed.license, until(renewed.ends_at));
            about_license(rows, &renewed.license, text)
        }
        Kind::LicenseRescheduled(moved) => about_license(
            rows,
            &moved.license,
            format!("rescheduled license {}{}", moved.license, until(moved.ends_at)),
        ),
        Kind::LicenseRestored(changed) => {
            about_license(rows, &changed.license, format!("called off the end of license {}", changed.license))
        }
        Kind::LicenseStarted(notice) => {
            Some(about(&notice.feature, format!("noted that license {} has started", notice.license)))
        }
        Kind::LicenseExpiring(notice) => {
            let text = format!("noted that license {} ends at {}", notice.license, whole_seconds(notice.at()));
            Some(about(&notice.feature, text))
        }
        Kind::LicenseExpired(notice) => {
            Some(about(&notice.feature, format!("noted that license {} has ended", notice.license)))
        }
        _ => None,
    }
}

fn of_grant(license: &License) -> Sentence {
    let terms = license.terms();
    let amount = if terms.unlimited {
        "unlimited ".to_owned()
    } else if let Some(quantity) = terms.quantity {
        format!("{quantity} ")
    } else {
        String::new()
    };
    let value = clause("=", terms.value.as_ref());
    let end = until(license.ends_at);
    about(&terms.feature, format!("granted {amount}{}{value}{end} as {}", terms.feature, license.id))
}

fn of_seats(rows: &dyn Rows, event: &Kind) -> Option<Sentence> {
    match event {
        Kind::LeaseTaken(changed) => Some(of_lease("took", changed.lease())),
        Kind::LeaseRenewed(changed) => Some(of_lease("renewed", changed.lease())),
        Kind::LeaseReleased(changed) => Some(of_lease("released", changed.lease())),
        Kind::SeatReserved(seat) => {
            about_license(rows, &seat.license, format!("reserved a seat of {} for {}", seat.license, seat.subject))
        }
        Kind::SeatUnreserved(seat) => {
            about_license(rows, &seat.license, format!("freed the seat of {} on {}", seat.subject, seat.license))
        }
        _ => None,
    }
}

fn of_lease(verb: &str, lease: &Lease) -> Sentence {
    about(&lease.feature, format!("{verb} a lease of {} for {}", lease.feature, lease.subject))
}

fn of_orders(event: &Kind) -> Option<String> {
    let text = match event {
        Kind::DisputeReported(report) => {
            let state = if report.open { "open" } else { "closed" };
            format!("reported a dispute over order {} as {state}", report.order)
        }
        Kind::OrderPlaced(order) => format!("placed order {}: {}", order.id, list_items(&order.items)),
        Kind::OrderAmended(order) => format!("amended order {} to {}", order.id, list_items(&order.items)),
        Kind::OrderRenewed(order) => format!("renewed order {}{}", order.id, until(order.ends_at)),
        Kind::OrderCancelled(order) if order.effective_at.is_some() => {
            format!("noted that order {} has ended, as it was cancelled", order.id)
        }
        Kind::OrderCancelled(order) => format!("cancelled order {}", order.id),
        Kind::OrderSuspended(order) => format!("suspended order {}", order.id),
        Kind::OrderResumed(order) => format!("resumed order {}", order.id),
        Kind::OrderChangeScheduled(order) => match order.cancels_at {
            Some(instant) => format!("cancelled order {} for {}", order.id, whole_seconds(instant)),
            None => format!("amended order {} to {}, from its next renewal", order.id, list_items(&order.items)),
        },
        Kind::OrderChangeWithdrawn(order) => format!("withdrew a waiting change of order {}", order.id),
        Kind::SubscriptionReported(subscription) => {
            format!("reported subscription {} as {}", subscription.id, subscription.status().name().replace('_', " "))
        }
        Kind::Provisioned(list) => format!("provisioned a list{}", clause("at version", list.version)),
        _ => return None,
    };
    Some(text)
}

fn of_tenant(event: &Kind) -> Option<String> {
    let text = match event {
        Kind::TenantSaved(tenant) => format!("saved the tenant{}", clause("at node", tenant.node.as_ref())),
        Kind::TenantRemoved(_) => "removed the tenant".to_owned(),
        Kind::EntitlementSaved(saved) => format!("saved entitlement {}", saved.id),
        Kind::EntitlementRemoved(removed) => format!("removed entitlement {}", removed.id),
        Kind::SubjectSaved(subject) => format!("saved {} {}", subject.kind().name(), subject.id),
        Kind::SubjectRemoved(removed) => format!("removed subject {}", removed.id),
        Kind::Erased(erasure) => {
            let whose = erasure.subject.as_deref().unwrap_or("the tenant and its subjects");
            format!("erased the personal details of {whose}")
        }
        _ => return None,
    };
    Some(text)
}

fn of_agreements(event: &Kind) -> Option<String> {
    let text = match event {
        Kind::AgreementCovered(coverage) => format!("came under agreement {}", coverage.agreement),
        Kind::AgreementExhausted(coverage) => format!("exhausted agreement {}", coverage.agreement),
        Kind::BenefitProgressed(progress) => {
            let verb = if progress.earned { "earned" } else { "has yet to earn" };
            format!("{verb} benefit {} of {}", progress.benefit, progress.agreement)
        }
        Kind::BenefitClaimed(claim) => format!("claimed benefit {} of {}", claim.benefit, claim.agreement),
        Kind::ServiceRequested(ticket) => format!("requested service under {}", ticket.agreement),
        _ => return None,
    };
    Some(text)
}

fn plain(text: String) -> Sentence {
    Sentence { text, feature: None }
}

fn about(feature: &str, text: String) -> Sentence {
    Sentence { text, feature: Some(feature.to_owned()) }
}

/// `None` if a repair has lost the license.
fn about_license(rows: &dyn Rows, id: &str, text: String) -> Option<Sentence> {
    let license = StoredLicense::find(rows, id)?;
    Some(about(license.feature(), text))
}

/// Such as " for alice", or nothing.
fn clause(word: &str, value: Option<impl Display>) -> String {
    match value {
        Some(value) => format!(" {word} {value}"),
        None => String::new(),
    }
}

fn until(end: Option<Time>) -> String {
    clause("until", end.map(whole_seconds))
}

fn whole_seconds(time: Time) -> Time {
    Time::from_millis(time.seconds() * 1000)
}

/// Such as "3 × pro, 1 × support".
fn list_items(items: &[OrderedItem]) -> String {
    if items.is_empty() {
        return "no items".to_owned();
    }
    let mut parts = Vec::new();
    for ordered in items {
        parts.push(format!("{} × {}", ordered.item().quantity(), ordered.item().product));
    }
    parts.join(", ")
}
