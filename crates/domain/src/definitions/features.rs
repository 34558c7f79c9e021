//! Features, and which quantities fit one.

use std::sync::Arc;

use grantbook_schema::Quantity;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::{invalid, not_found};
use crate::rows::tables::FEATURES;
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts};

/// The summary keeps the results of access rules under this key.
const RESERVED_ID: &str = "summary";

pub fn put(facts: &Facts<'_>, request: &PutFeatureRequest) -> Result<Decided, Problem> {
    if request.id == RESERVED_ID {
        return Err(invalid("the id \"summary\" is reserved; choose another"));
    }
    let unit = match (request.kind(), request.unit.as_deref()) {
        (FeatureKind::Switch, Some(_)) => {
            return Err(invalid("a switch has no unit; leave it out, or use another kind"));
        }
        (FeatureKind::Time, None | Some("seconds")) => Some("seconds"),
        (FeatureKind::Time, Some(_)) => return Err(invalid("the unit of a time feature is seconds; leave it out")),
        (FeatureKind::Seats, None) => Some("seats"),
        (FeatureKind::Metered, None) => return Err(invalid("a metered feature needs a unit, such as \"calls\"")),
        (_, unit) => unit,
    };
    if request.decimals > 0 && (unit.is_none() || request.kind() == FeatureKind::Seats) {
        return Err(invalid("decimals need a unit that can be divided; leave them out"));
    }
    if request.thresholds.iter().flat_map(|given| &given.percents).any(|percent| !(1..=1000).contains(percent)) {
        return Err(invalid("thresholds are percentages from 1 to 1000"));
    }
    let feature = Feature {
        id: request.id.clone(),
        kind: request.kind,
        name: request.name.clone(),
        unit: unit.map(str::to_owned),
        decimals: request.decimals,
        combine: request.combine,
        retired: false,
        thresholds: request
            .thresholds
            .as_ref()
            .map(|given| Thresholds { percents: crate::tenants::sorted(&given.percents) }),
    };
    let old = FEATURES.get(facts.state, &feature.id);
    if let Some(old) = &old
        && (old.kind, &old.unit, old.decimals) != (feature.kind, &feature.unit, feature.decimals)
    {
        return Err(Code::Immutable.because(format!(
            "feature {:?} has kind {}, unit {} and decimals {}, and these never change; define a new feature",
            old.id,
            old.kind().name(),
            old.unit.as_deref().unwrap_or("none"),
            old.decimals
        )));
    }
    Decided::saving(old.as_deref(), feature, Kind::FeatureSaved)
}

pub fn retire(facts: &Facts<'_>, request: &RetireFeatureRequest) -> Result<Decided, Problem> {
    let old = in_path(facts, &request.id)?;
    Decided::saving(Some(&*old), Feature { retired: true, ..Feature::clone(&old) }, Kind::FeatureSaved)
}

pub fn saved(state: &mut dyn RowsMut, feature: &Feature) {
    FEATURES.put(state, &feature.id, feature.clone());
}

pub fn get(facts: &Facts<'_>, request: &GetFeatureRequest) -> Result<Decided, Problem> {
    Decided::answer(Arc::unwrap_or_clone(in_path(facts, &request.id)?))
}

pub fn list(facts: &Facts<'_>, request: &ListFeaturesRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) = FEATURES.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(FeatureList { items, next_cursor })
}

/// Whether these definitions know a feature.
pub fn is_defined(definitions: &dyn Rows, id: &str) -> bool {
    FEATURES.get(definitions, id).is_some()
}

/// The feature that a path names.
pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    FEATURES.get(facts.definitions, id).ok_or_else(|| not_found("feature", id))
}

/// The feature that a body names.
pub fn named(facts: &Facts<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    FEATURES.get(facts.definitions, id).ok_or_else(|| {
        Code::UnknownFeature.because(format!("there is no feature {id:?}; define it with PUT /v1/features/{{id}}"))
    })
}

/// The feature that a body names, if it can still be granted.
pub fn grantable(facts: &Facts<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let feature = named(facts, id)?;
    match feature.retired {
        true => Err(Code::Retired.because(format!("feature {id:?} is retired; save it again to grant it"))),
        false => Ok(feature),
    }
}

pub fn is_spent(feature: &Feature) -> bool {
    matches!(feature.kind(), FeatureKind::Metered | FeatureKind::Time)
}

/// The quantity, if the feature can hold it exactly.
pub fn fit(feature: &Feature, field: &str, quantity: Quantity) -> Result<Quantity, Problem> {
    let Feature { id, decimals, .. } = feature;
    Err(invalid(match () {
        () if quantity.is_duration() && feature.kind() != FeatureKind::Time => {
            format!("{field} is a duration, but {id:?} is no time feature; give a number")
        }
        () if quantity.decimals() > *decimals => {
            format!("{field} {quantity} is too precise: feature {id:?} has {decimals} decimals")
        }
        () if !quantity.fits(*decimals) => {
            format!(
                "{field} {quantity} is too large: it has more than 15 digits with the {decimals} decimals of {id:?}"
            )
        }
        () => return Ok(quantity.plain()),
    }))
}
