//! Profiles, and each node's default. The mark is kept with the node, so moving it is one event.

use std::sync::Arc;

use grantbook_schema::v1::{event::Kind, *};

use super::audit::Proposal;
use super::{catalogs, line, nodes};
use crate::facts::not_found;
use crate::pages::page_of;
use crate::rows::tables::{NODES, PROFILES};
use crate::rows::{Rows, RowsMut, cursor_of};
use crate::tenants::sorted;
use crate::{Decided, Facts, merge_pages};

/// The default at a node, or else the nearest above it.
pub fn nearest_default(definitions: &dyn Rows, node: &str) -> Option<Arc<Profile>> {
    line(definitions, node).find_map(|place| PROFILES.get(definitions, (place.id(), place.0.default_profile.as_ref()?)))
}

/// The profile of this name that a subject at a node can pin.
pub fn named(facts: &Facts<'_>, node: Option<&str>, name: &str) -> Result<Arc<Profile>, Problem> {
    let found = || {
        node.into_iter()
            .flat_map(|node| line(facts.definitions, node))
            .filter_map(|place| PROFILES.get(facts.definitions, (place.id(), name)))
    };
    found().find(|profile| !profile.retired).ok_or_else(|| match node {
        _ if found().next().is_some() => Code::Retired.because(format!("profile {name:?} is retired; choose another")),
        Some(node) => Code::UnknownProfile.because(format!("there is no profile {name:?} at or above node {node:?}")),
        None => Code::UnknownProfile.because("the tenant sits at no node, so it has no profiles; give it a node first"),
    })
}

pub fn put(facts: &Facts<'_>, request: &PutProfileRequest) -> Result<Decided, Problem> {
    propose(facts, request)?.decide(facts, request.dry_run)
}

pub fn propose(facts: &Facts<'_>, request: &PutProfileRequest) -> Result<Proposal, Problem> {
    nodes::in_path(facts, &request.node)?;
    let old = PROFILES.get(facts.state, (&request.node, &request.name));
    let kept = old.as_ref().filter(|_| request.merge);
    let ceiling = || catalogs::nearest(facts.state, &request.node)?.0.catalog.clone();
    let base = kept.and_then(|kept| kept.limits.clone()).or_else(ceiling).unwrap_or_default();
    let profile = Profile {
        node: request.node.clone(),
        name: request.name.clone(),
        description: request.description.clone().or_else(|| kept?.description.clone()),
        default: request.default.unwrap_or(old.as_ref().is_some_and(|old| old.default)),
        limits: Some(Limits {
            services: request.services.as_ref().map_or(base.services, |given| sorted(&given.services)),
            max_devices: request.max_devices.unwrap_or(base.max_devices),
            device_groups: request.device_groups.clone().map_or(base.device_groups, |given| given.groups),
        }),
        ..Profile::default()
    };
    Proposal::of(Decided::saving(old.as_deref(), profile, Kind::ProfileSaved), Some(&request.node))
}

pub fn retire(facts: &Facts<'_>, request: &RetireProfileRequest) -> Result<Decided, Problem> {
    propose_retirement(facts, request)?.decide(facts, request.dry_run)
}

pub fn propose_retirement(facts: &Facts<'_>, request: &RetireProfileRequest) -> Result<Proposal, Problem> {
    let old = in_path(facts, &request.node, &request.name)?;
    Proposal::of(
        Decided::saving(Some(&old), Profile { retired: true, default: false, ..old.clone() }, Kind::ProfileSaved),
        Some(&request.node),
    )
}

pub fn saved(state: &mut dyn RowsMut, profile: &Profile) {
    let unmarked = NODES.update(state, &profile.node, |row| match profile.default {
        true => row.default_profile.replace(profile.name.clone()),
        false => row.default_profile.take_if(|name| *name == profile.name),
    });
    unmarked.into_iter().for_each(|name| PROFILES.update(state, (&profile.node, name), |other| other.default = false));
    PROFILES.put(state, (&profile.node, &profile.name), profile.clone());
}

pub fn get(facts: &Facts<'_>, request: &GetProfileRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.node, &request.name)?)
}

pub fn list(facts: &Facts<'_>, request: &ListProfilesRequest) -> Result<Decided, Problem> {
    nodes::in_path(facts, &request.node)?;
    let places = line(facts.state, &request.node).take(if request.inherited { usize::MAX } else { 1 });
    let view = |row: Arc<Profile>| (row.retired == request.retired).then(|| Arc::unwrap_or_clone(row));
    if request.retired {
        let mut all = Vec::new();
        places.for_each(|place| {
            PROFILES.scan(facts.state, place.id(), (), |row| {
                all.extend(view(row));
                true
            })
        });
        let (items, next_cursor) = page_of(all, request.page(), |one| cursor_of((&one.node, &one.name)))?;
        return Decided::answer(ProfileList { items, next_cursor });
    }
    // The names of live profiles are unique along a line, so the pages of its nodes merge into one.
    let mut pages = Vec::new();
    for place in places {
        let (items, next_cursor) = PROFILES.page(facts.state, place.id(), request.page(), view)?;
        pages.push(ProfileList { items, next_cursor }.into());
    }
    Decided::answer(merge_pages(request.page(), pages))
}

fn in_path(facts: &Facts<'_>, node: &str, name: &str) -> Result<Profile, Problem> {
    nodes::in_path(facts, node)?;
    PROFILES.get(facts.state, (node, name)).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("profile", name))
}
