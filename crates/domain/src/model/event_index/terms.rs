//! What each event can be found by.

use grantbook_schema::v1::Draw;
use grantbook_schema::v1::event::Kind;

const FNV_OFFSET: u32 = 0x811c_9dc5;
const FNV_PRIME: u32 = 0x0100_0193;
/// Room for the terms of nearly any event.
const USUAL_TERMS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term<'a> {
    Type(&'a str),
    Feature(&'a str),
    Subject(&'a str),
    Reference(&'a str),
}

impl Term<'_> {
    /// The 32-bit FNV-1a hash. Rows hold it, so it is the same on every node.
    pub fn stable_hash(self) -> u32 {
        let (kind, text) = match self {
            Self::Type(text) => (b't', text),
            Self::Feature(text) => (b'f', text),
            Self::Subject(text) => (b's', text),
            Self::Reference(text) => (b'r', text),
        };
        let mut hash = (FNV_OFFSET ^ u32::from(kind)).wrapping_mul(FNV_PRIME);
        for byte in text.bytes() {
            hash = (hash ^ u32::from(byte)).wrapping_mul(FNV_PRIME);
        }
        hash
    }
}

/// The terms that an event holds itself, perhaps with repeats. It also has the feature of [`license_of`].
pub fn terms_of(event: &Kind) -> Vec<Term<'_>> {
    let mut terms = Vec::with_capacity(USUAL_TERMS);
    terms.push(Term::Type(event.name()));
    add_features(&mut terms, event);
    if let Some(subject) = subject_of(event) {
        terms.push(Term::Subject(subject));
    }
    if let Some(reference) = reference_of(event) {
        terms.push(Term::Reference(reference));
    }
    terms
}

/// The license that an event is about, if it does not say the feature of that.
pub fn license_of(event: &Kind) -> Option<&str> {
    match event {
        Kind::LicenseEnded(ended) => Some(&ended.license),
        Kind::LicenseSuspended(changed) | Kind::LicenseResumed(changed) | Kind::LicenseRestored(changed) => {
            Some(&changed.license)
        }
        Kind::LicenseMoved(moved) => Some(&moved.license),
        Kind::LicenseRenewed(renewed) => Some(&renewed.license),
        Kind::LicenseRescheduled(rescheduled) => Some(&rescheduled.license),
        Kind::SeatReserved(seat) | Kind::SeatUnreserved(seat) => Some(&seat.license),
        _ => None,
    }
}

fn add_features<'a>(terms: &mut Vec<Term<'a>>, event: &'a Kind) {
    match event {
        Kind::Consumed(consumed) => {
            terms.push(Term::Feature(&consumed.feature));
            add_wallets(terms, &consumed.consumption().drawn);
        }
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
            terms.push(Term::Feature(&reversed.consumption().feature));
            add_wallets(terms, &reversed.consumption().drawn);
        }
        Kind::Refused(refused) => {
            if let Some(feature) = &refused.feature {
                terms.push(Term::Feature(feature));
            }
            for line in &refused.lines {
                terms.push(Term::Feature(&line.feature));
            }
        }
        Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) | Kind::HoldSettled(hold) => {
            terms.push(Term::Feature(&hold.feature));
            for line in &hold.lines {
                terms.push(Term::Feature(&line.feature));
            }
            add_wallets(terms, &hold.drawn);
        }
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
            terms.push(Term::Feature(&changed.lease().feature));
            add_wallets(terms, &changed.drawn);
            add_wallets(terms, &changed.returned);
        }
        Kind::LicenseGranted(license) => terms.push(Term::Feature(&license.terms().feature)),
        Kind::LicenseStarted(notice) | Kind::LicenseExpiring(notice) | Kind::LicenseExpired(notice) => {
            terms.push(Term::Feature(&notice.feature));
        }
        Kind::UsageCarried(carried) => terms.push(Term::Feature(&carried.feature)),
        Kind::HoldsMoved(moved) => terms.push(Term::Feature(&moved.feature)),
        Kind::ThresholdPassed(passed) => terms.push(Term::Feature(&passed.feature)),
        Kind::BudgetSaved(budget) | Kind::BudgetRemoved(budget) => terms.push(Term::Feature(&budget.terms().feature)),
        Kind::AllocationSaved(allocation) | Kind::AllocationRemoved(allocation) => {
            terms.push(Term::Feature(&allocation.feature));
        }
        _ => {}
    }
}

fn add_wallets<'a>(terms: &mut Vec<Term<'a>>, draws: &'a [Draw]) {
    for draw in draws {
        if let Some(wallet) = &draw.wallet {
            terms.push(Term::Feature(wallet));
        }
    }
}

fn subject_of(event: &Kind) -> Option<&str> {
    match event {
        Kind::Consumed(consumed) => consumed.subject.as_deref(),
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => reversed.consumption().subject.as_deref(),
        Kind::Refused(refused) => refused.subject.as_deref(),
        Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) | Kind::HoldSettled(hold) => hold.subject.as_deref(),
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
            Some(&changed.lease().subject)
        }
        Kind::SeatReserved(seat) | Kind::SeatUnreserved(seat) => Some(&seat.subject),
        Kind::ThresholdPassed(passed) => passed.subject.as_deref(),
        Kind::AllocationSaved(allocation) | Kind::AllocationRemoved(allocation) => allocation.subject.as_deref(),
        Kind::SubjectSaved(subject) => Some(&subject.id),
        Kind::SubjectRemoved(removed) => Some(&removed.id),
        Kind::Erased(erasure) => erasure.subject.as_deref(),
        _ => None,
    }
}

fn reference_of(event: &Kind) -> Option<&str> {
    match event {
        Kind::Consumed(consumed) => consumed.reference.as_deref(),
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => reversed.consumption().reference.as_deref(),
        Kind::Refused(refused) => refused.reference.as_deref(),
        Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) | Kind::HoldSettled(hold) => hold.reference.as_deref(),
        Kind::LicenseGranted(license) => license.reference.as_deref(),
        _ => None,
    }
}
