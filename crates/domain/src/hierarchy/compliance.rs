//! Which profile governs a subject, and whether the subject fits it.
//!
//! Nothing of this is stored: it follows from the subject and the definitions, so moving a default touches no subject.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;

use super::{catalogs, devices, profiles};
use crate::facts::invalid;
use crate::rows::Rows;
use crate::rows::tables::{DEVICE_GROUPS, PROFILES};
use crate::tenants::{self, subjects};
use crate::{Decided, Facts};

/// The profile of a subject whose tenant sits at `home`.
pub fn governing(definitions: &dyn Rows, subject: &Subject, home: Option<&str>) -> Option<Arc<Profile>> {
    let Some((node, name)) = subject.profile_node.as_ref().zip(subject.profile.as_ref()) else {
        return profiles::nearest_default(definitions, subject.node.as_deref().or(home)?);
    };
    let mut profile = PROFILES.get(definitions, (node, name))?;
    // A retired profile holds up no change to a catalog, so here it is kept below today's.
    if let Some(ceiling) = profile.retired.then(|| catalogs::nearest(definitions, node)?.0.catalog.clone()).flatten() {
        let limits = Arc::make_mut(&mut profile).limits.get_or_insert_default();
        limits.services.retain(|service| ceiling.services.contains(service));
        limits.max_devices = limits.max_devices.min(ceiling.max_devices);
        limits
            .device_groups
            .iter_mut()
            .for_each(|(id, most)| *most = ceiling.device_groups.get(id).map_or(0, |ceiling| *ceiling.min(most)));
    }
    Some(profile)
}

/// Each way in which a subject has more than a profile allows.
pub fn violations(definitions: &dyn Rows, subject: &Subject, profile: Option<&Profile>) -> Vec<String> {
    let Some(limits) = profile.map(Profile::limits) else { return Vec::new() };
    let extra = subject
        .services
        .iter()
        .filter(|service| !limits.services.contains(service))
        .filter_map(|service| Service::name_of(*service));
    let mut violations: Vec<String> = extra.map(|service| format!("the service {service} is not allowed")).collect();
    if subject.devices.len() > limits.max_devices as usize {
        violations.push(format!("{} devices are over the limit of {}", subject.devices.len(), limits.max_devices));
    }
    let mut ungrouped: Vec<&String> = subject.devices.iter().map(|device| &device.r#type).collect();
    for (id, most) in limits.device_groups.iter().filter(|_| !subject.devices.is_empty()) {
        let (group, before) = (DEVICE_GROUPS.get(definitions, id).unwrap_or_default(), ungrouped.len());
        ungrouped.retain(|kind| group.types.binary_search(kind).is_err());
        if before - ungrouped.len() > *most as usize {
            violations
                .push(format!("{} devices of group {id:?} are over the limit of {most}", before - ungrouped.len()));
        }
    }
    violations.extend(
        tenants::sorted(&ungrouped)
            .into_iter()
            .map(|kind| format!("the device type {kind:?} is in none of the profile's groups")),
    );
    violations
}

/// Refuses a subject that does not fit its profile, unless it only keeps or sheds what it had under the same one.
pub fn check_change(
    facts: &Facts<'_>,
    old: Option<&Subject>,
    new: &Subject,
    home: Option<&str>,
) -> Result<(), Problem> {
    let is_new = |device: &&Device| old.is_none_or(|old| !old.devices.contains(device));
    new.devices
        .iter()
        .filter(is_new)
        .try_for_each(|device| devices::check_type(facts, &device.r#type, new.node.as_deref().or(home)))?;
    let Some(profile) = governing(facts.definitions, new, home) else { return Ok(()) };
    let violations = violations(facts.definitions, new, Some(&profile));
    let only_sheds = |old: &Subject| {
        new.services.iter().all(|service| old.services.contains(service))
            && !new.devices.iter().any(|device| is_new(&device))
            && governing(facts.definitions, old, home).as_ref() == Some(&profile)
    };
    match violations.is_empty() || old.is_some_and(only_sheds) {
        true => Ok(()),
        false => Err(Code::ExceedsProfile.because(format!(
            "by profile {:?} at {:?}, {}",
            profile.name,
            profile.node,
            violations.join("; ")
        ))),
    }
}

pub fn profile(facts: &Facts<'_>, request: &GetSubjectProfileRequest) -> Result<Decided, Problem> {
    let (subject, home) = (subjects::in_path(facts, &request.id)?, tenants::node_of(facts)?);
    let Some(profile) = governing(facts.definitions, &subject, home.as_deref()) else {
        return Decided::answer(SubjectProfile { compliant: true, ..SubjectProfile::default() });
    };
    let violations = violations(facts.definitions, &subject, Some(&profile));
    Decided::answer(SubjectProfile {
        name: Some(profile.name.clone()),
        node: Some(profile.node.clone()),
        inherited: subject.profile.is_none(),
        compliant: violations.is_empty(),
        violations,
        retired: profile.retired,
        catalog: catalog_above(facts, &profile),
        limits: profile.limits.clone(),
    })
}

/// Answers as adding the service or the device would. A service that the profile lacks is refused even if it is there.
pub fn check(facts: &Facts<'_>, request: &CheckSubjectRequest) -> Result<Decided, Problem> {
    let (old, home) = (subjects::in_path(facts, &request.id)?, tenants::node_of(facts)?);
    let profile = governing(facts.definitions, &old, home.as_deref());
    let mut new = old.clone();
    match (request.service(), &request.device_type) {
        (Service::Unspecified, Some(kind)) => new.devices.push(Device { id: String::new(), r#type: kind.clone() }),
        (service, None) if old.services.contains(&service.into()) => {
            (new.services, new.devices) = (vec![service.into()], Vec::new())
        }
        (service, None) if service != Service::Unspecified => new.services.push(service.into()),
        _ => return Err(invalid("give either service or device_type")),
    }
    let before = Subject { services: Vec::new(), ..old };
    let refusal = check_change(facts, Some(&before), &new, home.as_deref()).err();
    Decided::answer(SubjectVerdict {
        allowed: refusal.is_none(),
        code: refusal.as_ref().map_or(0, |refusal| refusal.code),
        detail: refusal.map(|refusal| refusal.detail),
        catalog: profile.as_ref().and_then(|profile| catalog_above(facts, profile)),
        profile_node: profile.as_ref().map(|profile| profile.node.clone()),
        profile: profile.map(|profile| profile.name.clone()),
    })
}

fn catalog_above(facts: &Facts<'_>, profile: &Profile) -> Option<String> {
    catalogs::nearest(facts.definitions, &profile.node).map(|place| place.id().to_owned())
}
