//! Which terms fit which kind of feature.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use grantbook_schema::validate::Validate;

use super::conditions;
use crate::definitions::features::{fit, is_spent};
use crate::facts::invalid;

/// The terms as a license keeps them, if they fit the feature.
pub fn settle(feature: &Feature, terms: Terms) -> Result<Terms, Problem> {
    let terms = settle_allowing_zero(feature, terms)?;
    match terms.quantity.is_some_and(|quantity| quantity.is_zero()) {
        true => Err(misfit(feature, "needs a quantity above 0; for no limit, send unlimited: true")),
        false => Ok(terms),
    }
}

fn misfit(feature: &Feature, why: &str) -> Problem {
    invalid(format!("the {} feature {:?} {why}", feature.kind().name(), feature.id))
}

pub fn settle_allowing_zero(feature: &Feature, mut terms: Terms) -> Result<Terms, Problem> {
    let kind = feature.kind();
    let has_amount = terms.quantity.is_some() || terms.unlimited;
    let why = match kind {
        _ if has_amount && feature.unit.is_none() => Some("has no unit, so it takes no quantity"),
        _ if terms.quantity.is_some() && terms.unlimited => Some("takes a quantity or unlimited: true, not both"),
        _ if terms.reset.is_some() && !is_spent(feature) => Some("is never spent, so it takes no reset"),
        FeatureKind::Switch if terms.value.is_some() => Some("is on or off, so it takes no value"),
        FeatureKind::Value if !has_amount && terms.value.is_none() => Some("needs a value, a quantity or both"),
        FeatureKind::Metered | FeatureKind::Time | FeatureKind::Seats if !has_amount => {
            Some("needs a quantity, or unlimited: true")
        }
        FeatureKind::Switch | FeatureKind::Value | FeatureKind::Metered
            if terms.seats.is_some_and(|seats| {
                seats.holder() != SubjectKind::Device
                    || seats.model() == SeatModel::Named
                    || seats.offline_seconds.is_some()
            }) =>
        {
            Some("is never leased, so it takes no seats but for {holder: device}")
        }
        FeatureKind::Time if terms.seats.is_some_and(|seats| seats.model() == SeatModel::Named) => {
            Some("has no seats to name; leave out seats.model")
        }
        _ => None,
    };
    if let Some(why) = why {
        return Err(misfit(feature, why));
    }

    terms.quantity = terms.quantity.map(|quantity| fit(feature, "quantity", quantity)).transpose()?;
    if let Some(reset) = &mut terms.reset {
        if reset.rollover_max.is_some() && terms.unlimited {
            return Err(invalid("an unlimited license has nothing to roll over; leave out reset.rollover_max"));
        }
        reset.rollover_max = reset.rollover_max.map(|max| fit(feature, "reset.rollover_max", max)).transpose()?;
    }
    match kind {
        FeatureKind::Seats => terms.seats.get_or_insert_default().validate()?,
        FeatureKind::Time => {}
        _ => terms.seats = terms.seats.map(|seats| Seats { holder: seats.holder, ..Seats::default() }),
    }
    terms.conditions =
        terms.conditions.map(conditions::settle).transpose()?.filter(|set| *set != Conditions::default());
    Ok(terms)
}
