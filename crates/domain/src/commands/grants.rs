//! Granting a single license.

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use super::orders::default_plans;
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext};
use crate::model::licenses::StoredLicense;
use crate::model::{entitlements, features, terms, values};

pub fn grant(context: &DecisionContext<'_>, request: &GrantRequest) -> Result<Decided, Problem> {
    let feature = features::get_or_unknown(context, &request.terms().feature)?;
    let mut terms = terms::normalize(&feature, request.terms().clone())?;
    terms::fill_in_quantity(&feature, &mut terms);
    if let Some(id) = &request.id
        && let Some(existing) = StoredLicense::find(context.rows, id)
    {
        return repeat(context, request, &feature, &terms, &existing);
    }
    let starts_at = request.starts_at.unwrap_or(context.now);
    if request.ends_at.is_some_and(|end| end <= starts_at) {
        return Err(invalid(format!("ends_at must be after the license's start, {starts_at}")));
    }
    let mut granting = default_plans::start(context, request.tenant_kind(), None);
    let license = granting.grant(License {
        id: request.id.clone().unwrap_or_default(),
        terms: Some(terms),
        entitlement: entitlements::choose(context, request.entitlement.as_deref())?,
        starts_at: Some(starts_at),
        ends_at: request.ends_at,
        reference: request.reference.clone(),
        note: request.note.clone(),
        ..License::default()
    })?;
    Ok(Decided::new(granting.into_events(), license))
}

/// A grant with an id is safe to repeat: it gets the license that it made the first time, even if that has changed.
fn repeat(
    context: &DecisionContext<'_>,
    request: &GrantRequest,
    feature: &Feature,
    terms: &Terms,
    existing: &StoredLicense,
) -> Result<Decided, Problem> {
    let is_same = describes(request, feature, terms, existing.license())
        || as_granted(context, existing).is_some_and(|first| describes(request, feature, terms, &first));
    if !is_same {
        let detail = format!("license {:?} exists with other terms; use a new id", existing.id());
        return Err(Code::AlreadyExists.because(detail));
    }
    Ok(Decided::unchanged(existing.view(context.now)))
}

fn describes(request: &GrantRequest, feature: &Feature, terms: &Terms, license: &License) -> bool {
    // The feature may have listed its values since.
    let mut granted = license.terms().clone();
    granted.value = values::respell(feature, granted.value);
    granted == *terms
        && license.ends_at == request.ends_at
        && license.reference == request.reference
        && request.starts_at.is_none_or(|start| start == license.starts_at())
        && request.entitlement.as_ref().is_none_or(|id| *id == license.entitlement)
}

fn as_granted(context: &DecisionContext<'_>, license: &StoredLicense) -> Option<License> {
    let event = context.rows.history(license.row().ordinal - 1, 1).pop()?;
    match event.data?.kind? {
        Kind::LicenseGranted(license) => Some(license),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
