//! Provisioning: an upstream system's whole list, which replaces the one before it.

use grantbook_schema::v1::{event::Kind, *};

use super::grants::Granting;
use super::{Lot, succession, terms};
use crate::definitions::features;
use crate::facts::{invalid, not_found, within};
use crate::rows::RowsMut;
use crate::rows::tables::PROVISIONING;
use crate::tenants::entitlements;
use crate::{Decided, Facts};

const PRIORITY: u32 = 50;

pub fn provision(facts: &Facts<'_>, request: &ProvisionRequest) -> Result<Decided, Problem> {
    let row = PROVISIONING.get(facts.state, ()).unwrap_or_default();
    let last = row.provisioning.clone().unwrap_or_default();
    if request.version.is_some() && request.version <= last.version {
        return Decided::answer(Provisioning { applied: false, ..last });
    }
    let mut entitlements = request.entitlements.clone().unwrap_or_default().entitlements;
    entitlements.sort_by(|one, other| one.name.cmp(&other.name));
    let mut granting = Granting::start(facts, TenantKind::Unspecified);
    let licenses = match entitlements == last.entitlements {
        true => last.licenses.clone(),
        false => {
            let generations = [&last.licenses, &row.former]
                .map(|ids| ids.iter().filter_map(|id| Lot::find(facts.state, id)).collect::<Vec<Lot>>());
            let mut revoked: Vec<&License> =
                generations[0].iter().map(Lot::license).filter(|old| old.status() == LicenseStatus::Revoked).collect();
            let mut wanted = Vec::new();
            for entry in &entitlements {
                let Some(new) = license(facts, entry).map_err(within(format!("{:?}", entry.name)))? else { continue };
                // A revocation lasts until its own entry changes.
                let same = revoked.iter().position(|old| old.terms == new.terms);
                wanted.push(same.map_or(new, |index| revoked.remove(index).clone()));
            }
            succession::replace(&mut granting, &generations[0], &generations, wanted, facts.now)?
        }
    };
    let provisioning =
        Provisioning { applied: true, version: request.version.or(last.version), entitlements, licenses };
    if provisioning != last {
        granting.record(Kind::Provisioned(provisioning.clone()));
    }
    Decided::new(granting.events, provisioning)
}

/// `None` for an entry that gives nothing.
fn license(facts: &Facts<'_>, entry: &Provisioned) -> Result<Option<License>, Problem> {
    let feature = features::named(facts, &entry.name)?;
    if let Some(unit) = entry
        .quantity
        .as_ref()
        .and_then(|amount| amount.unit.as_ref())
        .filter(|unit| feature.unit.as_ref() != Some(unit))
    {
        return Err(invalid(format!("the unit is {unit:?}, and the feature's is {:?}", feature.unit())));
    }
    let given = entry.quantity.as_ref().map(Amount::value);
    let (quantity, value) = (given.filter(|quantity| !quantity.is_zero()), entry.value.clone());
    // With 0, pay as you go is all overage, and a value must not lose its limit.
    let is_zero = given.is_some() && quantity.is_none();
    let gives_nothing = match feature.kind() {
        FeatureKind::Value => quantity.is_none() && value.is_none(),
        _ => is_zero && !(features::is_spent(&feature) && entry.enforce_quantity == Some(false)),
    };
    if gives_nothing {
        return Ok(None);
    }
    let terms = Terms {
        feature: feature.id.clone(),
        quantity: given.filter(|_| !is_zero || feature.unit.is_some()),
        value,
        enforce: entry.enforce_quantity,
        priority: Some(PRIORITY),
        ..Terms::default()
    };
    let (terms, entitlement) =
        (Some(terms::settle_allowing_zero(&feature, terms)?), entitlements::chosen(facts, None)?);
    Ok(Some(License { terms, entitlement, starts_at: Some(facts.now), provisioned: Some(true), ..License::default() }))
}

pub fn provisioned(state: &mut dyn RowsMut, provisioning: &Provisioning) {
    let old = PROVISIONING.get(state, ()).unwrap_or_default();
    let feature_of = |id: &String| Lot::find(state, id).map(|lot| lot.terms().feature.clone());
    let present: Vec<Option<String>> = provisioning.licenses.iter().map(feature_of).collect();
    let earlier = old.provisioning.iter().flat_map(|last| &last.licenses).chain(&old.former);
    let former = earlier.filter(|id| !present.contains(&feature_of(id))).cloned().collect();
    PROVISIONING.update(state, (), |row| (row.provisioning, row.former) = (Some(provisioning.clone()), former));
}

pub fn get(facts: &Facts<'_>) -> Result<Decided, Problem> {
    let last = PROVISIONING.get(facts.state, ()).and_then(|row| row.provisioning.clone());
    Decided::answer(last.ok_or_else(|| not_found("provisioning list for", facts.tenant))?)
}
