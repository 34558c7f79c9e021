//! A tenant's events in plain words, each with the balance that it left.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};

use crate::definitions::{features, keys};
use crate::facts::not_found;
use crate::licenses::Lot;
use crate::rows::{Draft, page_limit};
use crate::spending::balances;
use crate::{Decided, Facts};

/// The sequence that a request's page follows, in a history that ends at `last`.
pub fn start(request: &GetHistoryRequest, last: u64) -> Result<u64, Problem> {
    let latest = request.last.map_or(0, |count| last.saturating_sub(count.into()));
    Ok(super::start(request.page(), request.after)?.max(latest).min(last))
}

/// The facts hold the rows as they were at [`start`].
pub fn tell(facts: &Facts<'_>, request: &GetHistoryRequest) -> Result<Decided, Problem> {
    let limit = page_limit(request.page()).max(request.last() as usize);
    let mut events = facts.state.history(facts.state.sequence(), limit + 1);
    events.retain(|item| item.time() <= facts.now);
    if events.is_empty() && facts.state.sequence() == 0 {
        return Err(not_found("tenant", facts.tenant));
    }
    let next_cursor = (events.len() > limit).then(|| events[limit - 1].sequence.to_string());
    let mut draft = Draft::over(facts.state);
    let entry = |item: RecordedEvent| {
        super::fold(&mut draft, facts.tenant, &item);
        let after = Facts { now: item.time(), ..facts.with(&draft) };
        let told = item.data.and_then(|data| data.kind).and_then(|event| words(&after, &event));
        let (text, feature) = told.unwrap_or_else(|| (item.r#type.replace('_', " "), None));
        let feature = feature.and_then(|id| features::named(facts, &id).ok()).filter(|feature| feature.unit.is_some());
        HistoryEntry {
            sequence: item.sequence,
            time: item.time,
            actor_name: keys::name_of(facts, &item.actor),
            actor: item.actor,
            r#type: item.r#type,
            text,
            balance: feature.map(|feature| balances::balance(&after, &feature)),
        }
    };
    Decided::answer(History { items: events.into_iter().take(limit).map(entry).collect(), next_cursor })
}

/// What was done, and to which feature.
fn words(facts: &Facts<'_>, event: &Kind) -> Option<(String, Option<String>)> {
    let plain = |text: String| Some((text, None));
    let of = |feature: &str, text: String| Some((text, Some(feature.to_owned())));
    let license = |id: &str, text: String| of(&Lot::find(facts.state, id)?.terms().feature, text);
    let part = |word: &str, value: Option<String>| value.map(|value| format!(" {word} {value}")).unwrap_or_default();
    let whole = |time: grantbook_schema::Time| grantbook_schema::Time::from_millis(time.seconds() * 1000).to_string();
    let products = |items: &[OrderedItem]| {
        items
            .iter()
            .map(|one| format!("{} × {}", one.item().quantity(), one.item().product))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let lease = |verb: &str, lease: &Lease| {
        of(&lease.feature, format!("{verb} a lease of {} for {}", lease.feature, lease.subject))
    };
    match event {
        Kind::Consumed(used) => of(
            &used.feature,
            format!("consumed {} {}{}", used.quantity(), used.feature, part("for", used.subject.clone())),
        ),
        Kind::Refused(refused) => Some((
            format!("was refused {}: {}", refused.command.replace('_', " "), refused.detail),
            refused.feature.clone(),
        )),
        Kind::Reversed(back) => of(
            &back.consumption().feature,
            format!(
                "reversed {} {} of {}",
                back.consumption().quantity(),
                back.consumption().feature,
                back.consumption().id
            ),
        ),
        Kind::HoldPlaced(hold) => {
            of(&hold.feature, format!("held {} {} as {}", hold.quantity(), hold.feature, hold.id))
        }
        Kind::HoldSettled(hold) => of(&hold.feature, format!("{} {}", hold.status().name(), hold.id)),
        Kind::UsageCarried(carried) => {
            of(&carried.feature, format!("carried the usage of {} over to the new licenses", carried.feature))
        }
        Kind::ThresholdPassed(passed) => {
            of(&passed.feature, format!("reached {}% of {}", passed.percent, passed.feature))
        }

        Kind::LicenseGranted(granted) => {
            let terms = granted.terms();
            let amount = if terms.unlimited {
                "unlimited ".to_owned()
            } else {
                terms.quantity.map(|quantity| format!("{quantity} ")).unwrap_or_default()
            };
            let (value, end) = (part("=", terms.value.clone()), part("until", granted.ends_at.map(whole)));
            of(&terms.feature, format!("granted {amount}{}{value}{end} as {}", terms.feature, granted.id))
        }
        Kind::LicenseEnded(ended) => {
            license(&ended.license, format!("{} license {}", ended.status().name(), ended.license))
        }
        Kind::LicenseSuspended(one) => license(&one.license, format!("suspended license {}", one.license)),
        Kind::LicenseResumed(one) => license(&one.license, format!("resumed license {}", one.license)),
        Kind::LicenseMoved(one) => {
            license(&one.license, format!("moved license {} to entitlement {}", one.license, one.entitlement))
        }
        Kind::LicenseRenewed(one) => {
            license(&one.license, format!("renewed license {}{}", one.license, part("until", one.ends_at.map(whole))))
        }
        Kind::LicenseStarted(one) => of(&one.feature, format!("noted that license {} has started", one.license)),
        Kind::LicenseExpiring(one) => {
            of(&one.feature, format!("noted that license {} ends at {}", one.license, whole(one.at())))
        }
        Kind::LicenseExpired(one) => of(&one.feature, format!("noted that license {} has ended", one.license)),
        Kind::OrderPlaced(order) => plain(format!("placed order {}: {}", order.id, products(&order.items))),
        Kind::OrderAmended(order) => plain(format!("amended order {} to {}", order.id, products(&order.items))),
        Kind::OrderRenewed(order) => {
            plain(format!("renewed order {}{}", order.id, part("until", order.ends_at.map(whole))))
        }
        Kind::OrderCancelled(order) => plain(format!("cancelled order {}", order.id)),
        Kind::Provisioned(list) => {
            plain(format!("provisioned a list{}", part("at version", list.version.map(|version| version.to_string()))))
        }

        Kind::LeaseTaken(one) => lease("took", one.lease()),
        Kind::LeaseRenewed(one) => lease("renewed", one.lease()),
        Kind::LeaseReleased(one) => lease("released", one.lease()),
        Kind::SeatReserved(seat) => {
            license(&seat.license, format!("reserved a seat of {} for {}", seat.license, seat.subject))
        }
        Kind::SeatUnreserved(seat) => {
            license(&seat.license, format!("freed the seat of {} on {}", seat.subject, seat.license))
        }

        Kind::TenantSaved(tenant) => plain(format!("saved the tenant{}", part("at node", tenant.node.clone()))),
        Kind::EntitlementSaved(saved) => plain(format!("saved entitlement {}", saved.id)),
        Kind::EntitlementRemoved(removed) => plain(format!("removed entitlement {}", removed.id)),
        Kind::SubjectSaved(subject) => plain(format!("saved {} {}", subject.kind().name(), subject.id)),
        Kind::SubjectRemoved(removed) => plain(format!("removed subject {}", removed.id)),
        Kind::Erased(erasure) => plain(format!(
            "erased the personal details of {}",
            erasure.subject.as_deref().unwrap_or("the tenant and its subjects")
        )),

        Kind::AgreementCovered(coverage) => plain(format!("came under agreement {}", coverage.agreement)),
        Kind::AgreementExhausted(coverage) => plain(format!("exhausted agreement {}", coverage.agreement)),
        Kind::BenefitProgressed(one) => plain(format!(
            "{} benefit {} of {}",
            if one.earned { "earned" } else { "has yet to earn" },
            one.benefit,
            one.agreement
        )),
        Kind::BenefitClaimed(claim) => plain(format!("claimed benefit {} of {}", claim.benefit, claim.agreement)),
        Kind::ServiceRequested(ticket) => plain(format!("requested service under {}", ticket.agreement)),
        _ => None,
    }
}
