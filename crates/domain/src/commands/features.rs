//! Saves and retires features.

mod pricing;

use std::collections::BTreeSet;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};

use crate::base::lists::sorted_unique;
use crate::base::problems::invalid;
use crate::base::rows::tables::FEATURES;
use crate::base::{Decided, DecisionContext};
use crate::model::{features, values};

/// The summary keeps the results of access rules under this key.
const RESERVED_ID: &str = "summary";

pub fn put(context: &DecisionContext<'_>, request: &PutFeatureRequest) -> Result<Decided, Problem> {
    if request.id == RESERVED_ID {
        return Err(invalid("the id \"summary\" is reserved; choose another"));
    }
    let unit = unit_of(request)?;
    let is_divisible = unit.is_some() && request.kind() != FeatureKind::Seats;
    if request.decimals > 0 && !is_divisible {
        return Err(invalid("decimals need a unit that can be divided; leave them out"));
    }
    let thresholds = thresholds_of(request)?;
    check_values(request)?;
    pricing::check_dimensions(request)?;
    let mut feature = Feature {
        id: request.id.clone(),
        kind: request.kind,
        name: request.name.clone(),
        unit: unit.map(str::to_owned),
        decimals: request.decimals,
        combine: request.combine,
        retired: false,
        thresholds,
        values: request.values.clone(),
        dimensions: request.dimensions.clone(),
        required_dimensions: request.required_dimensions.clone(),
        paid_with: None,
    };
    if let Some(paid_with) = &request.paid_with {
        feature.paid_with = Some(pricing::normalize(context, &feature, paid_with.clone())?);
    }
    let old = FEATURES.get(context.rows, &feature.id);
    if let Some(old) = &old {
        check_immutable_fields(old, &feature)?;
    }
    Ok(Decided::save(old.as_deref(), feature, Kind::FeatureSaved))
}

/// The unit that a request gives, or the one that its kind implies.
fn unit_of(request: &PutFeatureRequest) -> Result<Option<&str>, Problem> {
    match (request.kind(), request.unit.as_deref()) {
        (FeatureKind::Switch, Some(_)) => Err(invalid("a switch has no unit; leave it out, or use another kind")),
        (FeatureKind::Time, None | Some("seconds")) => Ok(Some("seconds")),
        (FeatureKind::Time, Some(_)) => Err(invalid("the unit of a time feature is seconds; leave it out")),
        (FeatureKind::Seats, None) => Ok(Some("seats")),
        (FeatureKind::Metered, None) => Err(invalid("a metered feature needs a unit, such as \"calls\"")),
        (FeatureKind::Allocated, None) => Err(invalid("an allocated feature needs a unit, such as \"projects\"")),
        (_, unit) => Ok(unit),
    }
}

fn thresholds_of(request: &PutFeatureRequest) -> Result<Option<Thresholds>, Problem> {
    let Some(given) = &request.thresholds else { return Ok(None) };
    if given.percents.iter().any(|percent| !(1..=1000).contains(percent)) {
        return Err(invalid("thresholds are percentages from 1 to 1000"));
    }
    Ok(Some(Thresholds { percents: sorted_unique(&given.percents) }))
}

fn check_values(request: &PutFeatureRequest) -> Result<(), Problem> {
    let Some(FeatureValues { values: listed }) = &request.values else { return Ok(()) };
    if request.kind() != FeatureKind::Value {
        return Err(invalid("values are only for a value feature; leave them out"));
    }
    if listed.is_empty() {
        return Err(invalid("values is empty; list some, or leave it out to allow any"));
    }
    let mut seen = BTreeSet::new();
    for value in listed {
        if value.trim() != value {
            return Err(invalid(format!("values has {value:?}, with a space at one end; take it away")));
        }
        if !seen.insert(values::folded(value).collect::<String>()) {
            return Err(invalid(format!("values has {value:?} twice, since case does not count; keep one")));
        }
    }
    Ok(())
}

/// Refuses a change to the fields that give stored quantities their meaning.
fn check_immutable_fields(old: &Feature, new: &Feature) -> Result<(), Problem> {
    if old.kind == new.kind && old.unit == new.unit && old.decimals == new.decimals {
        return Ok(());
    }
    Err(Code::Immutable.because(format!(
        "feature {:?} has kind {}, unit {} and decimals {}, and these never change; define a new feature",
        old.id,
        old.kind().name(),
        old.unit.as_deref().unwrap_or("none"),
        old.decimals
    )))
}

pub fn retire(context: &DecisionContext<'_>, request: &RetireFeatureRequest) -> Result<Decided, Problem> {
    let old = features::get_or_not_found(context, &request.id)?;
    let retired = Feature { retired: true, ..Feature::clone(&old) };
    Ok(Decided::save(Some(&*old), retired, Kind::FeatureSaved))
}

#[cfg(test)]
mod tests;
