//! The rules that hold after every change. A change is tried on a draft, and all that it touches is checked there.

use std::collections::BTreeMap;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{answer, event::Kind, *};

use super::{DEPTH_MAX, Place, devices, line, subtree};
use crate::rows::Rows;
use crate::rows::tables::{DEVICE_GROUPS, NODES, PROFILES};
use crate::{Decided, Facts};

const BREACHES_MAX: usize = 1000;
const BREACHES_NAMED: usize = 5;

/// A change that has not been checked against the rest of the hierarchy.
pub struct Proposal {
    pub events: Vec<Kind>,
    /// The top of what it touches. `None` is every tree.
    pub top: Option<String>,
    pub answer: answer::Kind,
}

impl Proposal {
    pub fn of(decided: Result<Decided, Problem>, top: Option<&str>) -> Result<Self, Problem> {
        decided.map(|Decided { events, answer }| Self { events, top: top.map(str::to_owned), answer })
    }

    /// Refuses it if it breaks a rule. A dry run lists what it breaks instead.
    pub fn decide(mut self, facts: &Facts<'_>, is_dry_run: bool) -> Result<Decided, Problem> {
        let breaches =
            if self.events.is_empty() { Vec::new() } else { breaches(&facts.after(&self.events), self.top.as_deref()) };
        if let Some(impact) = impact_of(&mut self.answer).filter(|_| is_dry_run) {
            *impact = Some(Impact { breaches, ..Impact::default() });
        } else if let Some(first) = breaches.first() {
            let named: Vec<&str> = breaches.iter().take(BREACHES_NAMED).map(|breach| breach.detail.as_str()).collect();
            let more = if breaches.len() > named.len() { "; and more, which a dry run lists" } else { "" };
            return Err(first.code().because(format!("{}{more}", named.join("; "))));
        }
        Ok(Decided { events: self.events, answer: self.answer })
    }
}

/// Where an answer says what its dry run would do.
pub fn impact_of(answer: &mut answer::Kind) -> Option<&mut Option<Impact>> {
    match answer {
        answer::Kind::Catalog(Catalog { impact, .. })
        | answer::Kind::Profile(Profile { impact, .. })
        | answer::Kind::DeviceGroup(DeviceGroup { impact, .. }) => Some(impact),
        _ => None,
    }
}

fn breaches(definitions: &dyn Rows, top: Option<&str>) -> Vec<Breach> {
    let mut places: Vec<Place> =
        top.map(|top| subtree(definitions, top, DEPTH_MAX)).into_iter().flatten().map(|(_, place)| place).collect();
    NODES.scan(definitions, (), (), |row| {
        places.extend((top.is_none() && !row.removed && row.node.is_some()).then_some(Place(row)));
        top.is_none()
    });
    places.iter().flat_map(|place| breaches_at(definitions, place)).take(BREACHES_MAX).collect()
}

fn breaches_at(definitions: &dyn Rows, place: &Place) -> Vec<Breach> {
    let (id, above) = (place.id(), line(definitions, place.id()).skip(1).collect::<Vec<Place>>());
    let mut breaches = Vec::new();
    let mut report = |profile: Option<&str>, (code, what): (Code, String)| {
        let subject = profile.map_or(format!("the catalog at {id:?}"), |name| format!("profile {name:?} at {id:?}"));
        breaches.push(Breach {
            code: code.into(),
            node: id.to_owned(),
            profile: profile.map(str::to_owned),
            detail: format!("{subject} {what}"),
        });
    };
    let ceiling_above = above.iter().find(|place| place.0.catalog.is_some());
    if let Some(own) = &place.0.catalog {
        if let Some(provider) = above.last().filter(|provider| provider.0.catalog.is_none()) {
            report(None, (Code::ExceedsCatalog, format!("would have no catalog at its provider {:?}", provider.id())));
        }
        unusable_groups(definitions, id, own)
            .chain(ceiling_above.and_then(|ceiling| excess(own, ceiling)))
            .for_each(|breach| report(None, breach));
    }
    let ceiling = Some(place).filter(|place| place.0.catalog.is_some()).or(ceiling_above);
    PROFILES.scan(definitions, id, (), |profile| {
        let (name, limits) = (profile.name.as_str(), profile.limits());
        let over = ceiling
            .map_or(Some((Code::ExceedsCatalog, "would have no catalog at or above it".to_owned())), |ceiling| {
                excess(limits, ceiling)
            });
        let namesake = above
            .iter()
            .find(|place| PROFILES.get(definitions, (place.id(), name)).is_some_and(|other| !other.retired));
        let namesake = namesake
            .map(|place| (Code::AlreadyExists, format!("would share its name with a profile at {:?}", place.id())));
        let all =
            unusable_groups(definitions, id, limits).chain(over).chain(overlap(definitions, limits)).chain(namesake);
        all.filter(|_| !profile.retired).for_each(|breach| report(Some(name), breach));
        true
    });
    breaches
}

fn unusable_groups<'a>(
    definitions: &'a dyn Rows,
    node: &'a str,
    limits: &'a Limits,
) -> impl Iterator<Item = (Code, String)> + 'a {
    let is_usable = move |id: &&String| {
        DEVICE_GROUPS
            .get(definitions, id)
            .is_some_and(|group| devices::is_usable_at(definitions, &group.node, Some(node)))
    };
    let unusable = limits.device_groups.keys().filter(move |id| !is_usable(id));
    unusable.map(|id| {
        (Code::UnknownDeviceGroup, format!("names the device group {id:?}, which would not be defined at or above it"))
    })
}

fn excess(limits: &Limits, ceiling: &Place) -> Option<(Code, String)> {
    let most = ceiling.0.catalog.as_ref()?;
    let service = limits
        .services
        .iter()
        .find(|service| !most.services.contains(service))
        .and_then(|service| Service::name_of(*service));
    let group =
        limits.device_groups.iter().find(|(id, count)| most.device_groups.get(*id).is_none_or(|most| most < count));
    let what = match (service, group) {
        (Some(service), _) => format!("the service {service}"),
        _ if limits.max_devices > most.max_devices => format!("{} devices", limits.max_devices),
        (_, Some((id, count))) => format!("{count} devices of group {id:?}"),
        _ => return None,
    };
    Some((Code::ExceedsCatalog, format!("allows {what}, which the catalog at {:?} would not", ceiling.id())))
}

fn overlap(definitions: &dyn Rows, limits: &Limits) -> Option<(Code, String)> {
    let mut homes = BTreeMap::new();
    limits.device_groups.keys().find_map(|id| {
        let (kind, other) = DEVICE_GROUPS
            .get(definitions, id)?
            .types
            .iter()
            .find_map(|kind| Some((kind.clone(), homes.insert(kind.clone(), id)?)))?;
        Some((Code::OverlappingGroups, format!("would have the device type {kind:?} in both {other:?} and {id:?}")))
    })
}
