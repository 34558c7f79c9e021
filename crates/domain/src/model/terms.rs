//! Which terms fit which kind of feature.

use grantbook_schema::Quantity;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use grantbook_schema::validate::Validate;

use super::{conditions, features, values};
use crate::base::problems::invalid;

/// The terms as a license keeps them, if they fit the feature.
pub fn normalize(feature: &Feature, terms: Terms) -> Result<Terms, Problem> {
    let terms = normalize_allowing_zero(feature, terms)?;
    if terms.quantity.is_some_and(|quantity| quantity.is_zero()) {
        return Err(misfit(feature, "needs a quantity above 0; for no limit, send unlimited: true"));
    }
    Ok(terms)
}

/// Like `normalize`, but accepts a quantity of 0.
pub fn normalize_allowing_zero(feature: &Feature, mut terms: Terms) -> Result<Terms, Problem> {
    check_fields(feature, &terms)?;
    check_reset(&terms)?;
    check_overage_max(feature, &terms)?;
    check_seats(feature, &terms)?;
    fit_quantities(feature, &mut terms)?;
    normalize_seats(feature, &mut terms)?;
    terms.value = values::respell(feature, terms.value);
    if let Some(given) = terms.conditions.take() {
        let normalized = conditions::normalize(given)?;
        if normalized != Conditions::default() {
            terms.conditions = Some(normalized);
        }
    }
    Ok(terms)
}

/// Gives pure pay as you go the quantity 0, so that all usage is overage. A product keeps none: there 0 means unlimited.
pub fn fill_in_quantity(feature: &Feature, terms: &mut Terms) {
    if is_counted(feature) && !terms.unlimited {
        terms.quantity.get_or_insert(Quantity::ZERO);
    }
}

fn is_counted(feature: &Feature) -> bool {
    matches!(feature.kind(), FeatureKind::Metered | FeatureKind::Time | FeatureKind::Seats | FeatureKind::Allocated)
}

/// Refuses a field that the feature has no use for, and the lack of one that it needs.
fn check_fields(feature: &Feature, terms: &Terms) -> Result<(), Problem> {
    let has_amount = terms.quantity.is_some() || terms.unlimited;
    if has_amount && feature.unit.is_none() {
        return Err(misfit(feature, "has no unit, so it takes no quantity"));
    }
    if terms.quantity.is_some() && terms.unlimited {
        return Err(misfit(feature, "takes a quantity or unlimited: true, not both"));
    }
    if terms.reset.is_some() && !features::is_spent(feature) {
        return Err(misfit(feature, "is never spent, so it takes no reset"));
    }
    match feature.kind() {
        FeatureKind::Switch if terms.value.is_some() => Err(misfit(feature, "is on or off, so it takes no value")),
        FeatureKind::Value if !has_amount && terms.value.is_none() => {
            Err(misfit(feature, "needs a value, a quantity or both"))
        }
        _ if !has_amount && is_counted(feature) && terms.enforce() => {
            Err(misfit(feature, "needs a quantity, or unlimited: true, or enforce: false for pay as you go"))
        }
        _ => Ok(()),
    }
}

fn check_reset(terms: &Terms) -> Result<(), Problem> {
    let Some(reset) = terms.reset else { return Ok(()) };
    if reset.unit() == PeriodUnit::Minute || reset.anchor() == Anchor::FirstUse {
        return Err(invalid("the unit minute and the anchor first_use are only for budgets; cap the license with one"));
    }
    Ok(())
}

fn check_overage_max(feature: &Feature, terms: &Terms) -> Result<(), Problem> {
    if terms.overage_max.is_none() {
        return Ok(());
    }
    if !features::is_spent(feature) && feature.kind() != FeatureKind::Allocated {
        return Err(misfit(feature, "is neither spent nor allocated, so it takes no overage_max"));
    }
    if terms.enforce() || terms.unlimited {
        return Err(invalid("overage_max caps a license with enforce: false that is not unlimited; leave it out"));
    }
    Ok(())
}

fn check_seats(feature: &Feature, terms: &Terms) -> Result<(), Problem> {
    let Some(seats) = &terms.seats else { return Ok(()) };
    let is_named = seats.model() == SeatModel::Named;
    let only_binds_to_devices = seats.holder() == SubjectKind::Device && !is_named && seats.offline_seconds.is_none();
    match feature.kind() {
        FeatureKind::Switch | FeatureKind::Value | FeatureKind::Metered | FeatureKind::Allocated
            if !only_binds_to_devices =>
        {
            Err(misfit(feature, "is never leased, so it takes no seats but for {holder: device}"))
        }
        FeatureKind::Time if is_named => Err(misfit(feature, "has no seats to name; leave out seats.model")),
        _ => Ok(()),
    }
}

fn fit_quantities(feature: &Feature, terms: &mut Terms) -> Result<(), Problem> {
    if let Some(quantity) = terms.quantity {
        terms.quantity = Some(features::fit(feature, "quantity", quantity)?);
    }
    if let Some(overage_max) = terms.overage_max {
        terms.overage_max = Some(features::fit(feature, "overage_max", overage_max)?);
    }
    if let Some(reset) = &mut terms.reset
        && let Some(rollover_max) = reset.rollover_max
    {
        if terms.unlimited {
            return Err(invalid("an unlimited license has nothing to roll over; leave out reset.rollover_max"));
        }
        reset.rollover_max = Some(features::fit(feature, "reset.rollover_max", rollover_max)?);
    }
    Ok(())
}

fn normalize_seats(feature: &Feature, terms: &mut Terms) -> Result<(), Problem> {
    match feature.kind() {
        FeatureKind::Seats => {
            // Validation fills in the defaults.
            let seats = terms.seats.get_or_insert_default();
            seats.validate()?;
        }
        FeatureKind::Time => {}
        // A feature that is never leased keeps only the kind of holder.
        _ => terms.seats = terms.seats.map(|seats| Seats { holder: seats.holder, ..Seats::default() }),
    }
    Ok(())
}

fn misfit(feature: &Feature, why: &str) -> Problem {
    invalid(format!("the {} feature {:?} {why}", feature.kind().name(), feature.id))
}
