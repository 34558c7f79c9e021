//! Features, and which quantities fit one.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Code, Feature, FeatureKind, Problem};
use grantbook_schema::{Quantity, Request};

use super::asked::Asked;
use super::dimensions::{self, Dimensions};
use crate::base::problems::invalid;
use crate::base::rows::tables::{FEATURES, PAID_FEATURES};
use crate::base::rows::{Rows, RowsMut};
use crate::base::{DecisionContext, lists};

/// Whether these definitions know every feature that a request names, with the dimensions that it gives.
pub fn are_all_known(definitions: &dyn Rows, request: &Request) -> bool {
    let knows = |id: &str, given: Option<&Dimensions>| {
        let Some(feature) = FEATURES.get(definitions, id) else { return false };
        given.is_none_or(|given| given.keys().all(|name| feature.dimensions.contains(name)))
    };
    let asked = Asked::of(request);
    request.feature().is_none_or(|id| knows(id, asked.dimensions))
        && asked.lines.iter().all(|line| knows(&line.feature, Some(&line.dimensions)))
}

/// The feature that a path names.
pub fn get_or_not_found(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    FEATURES.get_or_not_found(context.definitions, "feature", id)
}

/// The feature that a body names.
pub fn get_or_unknown(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let Some(feature) = FEATURES.get(context.definitions, id) else {
        let detail = format!("there is no feature {id:?}; define it with PUT /v1/features/{{id}}");
        return Err(Code::UnknownFeature.because(detail));
    };
    Ok(feature)
}

/// The feature that a body names, if it can still be granted.
pub fn get_grantable(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let feature = get_or_unknown(context, id)?;
    if feature.retired {
        return Err(Code::Retired.because(format!("feature {id:?} is retired; save it again to grant it")));
    }
    Ok(feature)
}

/// The feature that a body names, if it is of a kind that is spent.
pub fn get_spendable(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let feature = get_or_unknown(context, id)?;
    if !is_spent(&feature) {
        if feature.kind() == FeatureKind::Allocated {
            return Err(invalid(format!("{id:?} is an allocated feature, which is never spent; put an allocation")));
        }
        return Err(invalid(format!("{}, which is never spent; use a check", describe_kind(&feature))));
    }
    Ok(feature)
}

/// Such as `"projects" is an allocated feature`.
pub fn describe_kind(feature: &Feature) -> String {
    let article = if feature.kind() == FeatureKind::Allocated { "an" } else { "a" };
    format!("{:?} is {article} {} feature", feature.id, feature.kind().name())
}

/// Whether using the feature lowers a balance.
pub fn is_spent(feature: &Feature) -> bool {
    matches!(feature.kind(), FeatureKind::Metered | FeatureKind::Time)
}

/// The quantity, if the feature can hold it exactly. `field` is what the refusal calls it.
pub fn fit(feature: &Feature, field: &str, quantity: Quantity) -> Result<Quantity, Problem> {
    let id = &feature.id;
    let decimals = feature.decimals;
    if quantity.is_duration() && feature.kind() != FeatureKind::Time {
        return Err(invalid(format!("{field} is a duration, but {id:?} is no time feature; give a number")));
    }
    if quantity.decimals() > decimals {
        return Err(invalid(format!("{field} {quantity} is too precise: feature {id:?} has {decimals} decimals")));
    }
    if !quantity.fits(decimals) {
        return Err(invalid(format!(
            "{field} {quantity} is too large: it has more than 15 digits with the {decimals} decimals of {id:?}"
        )));
    }
    Ok(quantity.plain())
}

/// The feature that a path names, if it is of the kind that is allocated.
pub fn get_allocated(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let feature = get_or_not_found(context, id)?;
    if feature.kind() != FeatureKind::Allocated {
        return Err(invalid(format!("{}; only an allocated one has allocations", describe_kind(&feature))));
    }
    Ok(feature)
}

/// The ids of the features that a wallet pays for.
pub fn paid_with(definitions: &dyn Rows, wallet: &str) -> Vec<String> {
    PAID_FEATURES.get(definitions, wallet).map(|list| list.ids.clone()).unwrap_or_default()
}

/// Refuses a name that no usage of a feature can have. A wallet's has those of the features that it pays for.
pub fn check_dimension_name(context: &DecisionContext<'_>, feature: &Feature, name: &str) -> Result<(), Problem> {
    let mut known = feature.dimensions.clone();
    for id in paid_with(context.definitions, &feature.id) {
        for dimension in &get_or_unknown(context, &id)?.dimensions {
            if !known.contains(dimension) {
                known.push(dimension.clone());
            }
        }
    }
    dimensions::check_among(feature, name, &known)
}

pub fn saved(rows: &mut dyn RowsMut, feature: &Feature) {
    if let Some(old) = FEATURES.get(rows, &feature.id)
        && let Some(paid_with) = &old.paid_with
    {
        PAID_FEATURES.update(rows, &paid_with.feature, |list| list.ids.retain(|id| *id != feature.id));
    }
    if let Some(paid_with) = &feature.paid_with {
        PAID_FEATURES.update(rows, &paid_with.feature, |list| lists::insert_sorted(&mut list.ids, &feature.id));
    }
    FEATURES.put(rows, &feature.id, feature.clone());
}
