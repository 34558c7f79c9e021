//! Subjects: the users and devices of a tenant. One that was never saved counts as a user in no group.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::Cohort;
use grantbook_schema::v1::{event::Kind, *};
use prost::Message;

use super::sorted;
use crate::facts::{invalid, not_found};
use crate::hierarchy::{compliance, is_within, nodes, profiles, sync_sources};
use crate::rows::RowsMut;
use crate::rows::tables::{COHORTS, SUBJECTS};
use crate::{Decided, Facts, seats};

const DEVICES_MAX: usize = 1000;

pub fn put(facts: &Facts<'_>, request: &PutSubjectRequest) -> Result<Decided, Problem> {
    let (home, old) = (super::node_of(facts)?, SUBJECTS.get(facts.state, &request.id));
    let request = &keeping(request.clone(), old.as_deref());
    if let Some(node) = request.node.as_ref().filter(|_| old.as_ref().is_none_or(|old| old.node != request.node)) {
        check_seat(facts, nodes::named(facts, node)?.id(), home.as_deref())?;
    }
    let mut devices = request.devices.clone();
    devices.sort_by(|one, other| one.id.cmp(&other.id));
    if let Some([twice, _]) = devices.array_windows().find(|[one, next]| one.id == next.id) {
        return Err(invalid(format!("device {:?} is listed twice", twice.id)));
    }
    let (profile_node, profile) =
        pin(facts, request, old.as_deref(), request.node.as_deref().or(home.as_deref()))?.unzip();
    let PutSubjectRequest { id, kind, name, node, .. } = request.clone();
    let subject = Subject {
        id,
        kind,
        name,
        groups: sorted(&request.groups),
        node,
        profile,
        profile_node,
        services: sorted(&request.services),
        devices,
    };
    save(facts, old.as_deref(), subject)
}

/// A request with the fields that it keeps filled in.
fn keeping(mut request: PutSubjectRequest, old: Option<&Subject>) -> PutSubjectRequest {
    let Some(old) = old else { return request };
    for field in request.keep().collect::<Vec<_>>() {
        match field {
            SubjectField::Kind => request.kind = old.kind,
            SubjectField::Name => request.name.clone_from(&old.name),
            SubjectField::Groups => request.groups.clone_from(&old.groups),
            SubjectField::Node => request.node.clone_from(&old.node),
            SubjectField::Profile if request.sync_source.is_none() => request.profile.clone_from(&old.profile),
            SubjectField::Services => request.services.clone_from(&old.services),
            SubjectField::Devices => request.devices.clone_from(&old.devices),
            SubjectField::Profile | SubjectField::Unspecified => {}
        }
    }
    request
}

fn save(facts: &Facts<'_>, old: Option<&Subject>, subject: Subject) -> Result<Decided, Problem> {
    compliance::check_change(facts, old, &subject, super::node_of(facts)?.as_deref())?;
    Decided::saving(old, subject, Kind::SubjectSaved)
}

fn check_seat(facts: &Facts<'_>, node: &str, home: Option<&str>) -> Result<(), Problem> {
    match home.is_some_and(|home| is_within(facts.definitions, node, home)) {
        true => Ok(()),
        false => {
            Err(Code::UnknownNode.because(format!("a subject's node, {node:?}, must be its tenant's node or below it")))
        }
    }
}

/// The node and name of the profile that a subject at `node` pins.
fn pin(
    facts: &Facts<'_>,
    request: &PutSubjectRequest,
    old: Option<&Subject>,
    node: Option<&str>,
) -> Result<Option<(String, String)>, Problem> {
    let pinned = old.and_then(|old| old.profile_node.clone().zip(old.profile.clone()));
    let synced = |kind| request.sync_source.as_ref().map(|id| sync_sources::named(facts, id, kind, node)).transpose();
    let source = match request.source() {
        Source::UcmSync => synced(SyncKind::Ucm)?,
        Source::LdapSync => synced(SyncKind::Ldap)?,
        _ if request.sync_source.is_some() => {
            return Err(invalid("sync_source goes with the source ucm_sync or ldap_sync"));
        }
        _ => None,
    };
    let profile = match request.profile.as_ref().or(source.as_ref().and_then(|source| source.profile.as_ref())) {
        // What it has pinned it may keep, even if that is retired. Naming it moves to a live one of that name.
        Some(name) if old.is_some_and(|old| old.profile.as_ref() == Some(name) && old.node == request.node) => {
            let is_kept = request.keep().any(|field| field == SubjectField::Profile);
            match profiles::named(facts, node, name).ok().filter(|_| !is_kept) {
                None => return Ok(pinned),
                live => live,
            }
        }
        Some(name) => Some(profiles::named(facts, node, name)?),
        None if request.keep().any(|field| field == SubjectField::Profile)
            && old.is_some_and(|old| old.node == request.node) =>
        {
            return Ok(pinned);
        }
        None if request.source() != Source::QuickAdd => None,
        None if old.is_some() => return Ok(pinned),
        None => node.and_then(|node| profiles::nearest_default(facts.definitions, node)),
    };
    Ok(profile.map(|profile| (profile.node.clone(), profile.name.clone())))
}

/// Refuses to move a tenant away from its subjects' nodes, or from the profiles that they have pinned.
pub fn check_move(facts: &Facts<'_>, home: &str) -> Result<(), Problem> {
    let stranded = COHORTS.find(facts.state, (), |cohort| {
        let pattern = cohort.pattern.as_ref()?;
        match (&pattern.node, &pattern.profile_node) {
            (Some(node), _) if !is_within(facts.definitions, node, home) => {
                Some(format!("sit at node {node:?}, which is not below"))
            }
            (seat, Some(node)) if !is_within(facts.definitions, seat.as_deref().unwrap_or(home), node) => {
                Some(format!("have pinned profile {:?}, which is not above", pattern.profile()))
            }
            _ => None,
        }
    });
    stranded.map_or(Ok(()), |why| {
        Err(Code::InUse.because(format!("some of the tenant's subjects {why} {home:?}; change them first")))
    })
}

pub fn add_service(facts: &Facts<'_>, request: &AddServiceRequest) -> Result<Decided, Problem> {
    let (old, service) = (in_path(facts, &request.id)?, service(&request.service)?);
    save(facts, Some(&old), Subject { services: sorted(&[&old.services[..], &[service]].concat()), ..old.clone() })
}

pub fn remove_service(facts: &Facts<'_>, request: &RemoveServiceRequest) -> Result<Decided, Problem> {
    let (old, service) = (in_path(facts, &request.id)?, service(&request.service)?);
    save(
        facts,
        Some(&old),
        Subject { services: old.services.iter().copied().filter(|kept| *kept != service).collect(), ..old.clone() },
    )
}

fn service(name: &str) -> Result<i32, Problem> {
    let names = || Service::NAMES.iter().map(|(_, name)| *name).collect::<Vec<_>>().join(", ");
    Service::number_of(name).ok_or_else(|| invalid(format!("service {name:?} is not one of {}", names())))
}

pub fn add_device(facts: &Facts<'_>, request: &AddDeviceRequest) -> Result<Decided, Problem> {
    let old = in_path(facts, &request.id)?;
    let (mut subject, device) = (old.clone(), Device { id: request.device.clone(), r#type: request.r#type.clone() });
    match subject.devices.binary_search_by(|known| known.id.cmp(&device.id)) {
        Ok(index) => subject.devices[index] = device,
        Err(_) if subject.devices.len() >= DEVICES_MAX => {
            return Err(Code::LimitReached.because(format!("a subject has at most {DEVICES_MAX} devices")));
        }
        Err(index) => subject.devices.insert(index, device),
    }
    save(facts, Some(&old), subject)
}

pub fn remove_device(facts: &Facts<'_>, request: &RemoveDeviceRequest) -> Result<Decided, Problem> {
    let old = in_path(facts, &request.id)?;
    let mut subject = old.clone();
    subject.devices.remove(
        old.devices
            .iter()
            .position(|device| device.id == request.device)
            .ok_or_else(|| not_found("device", &request.device))?,
    );
    save(facts, Some(&old), subject)
}

pub fn saved(state: &mut dyn RowsMut, subject: &Subject) {
    SUBJECTS.get(state, &subject.id).into_iter().for_each(|old| count(state, &old, -1));
    count(state, subject, 1);
    SUBJECTS.put(state, &subject.id, subject.clone());
}

/// Counts a subject into its cohort, or out of it.
fn count(state: &mut dyn RowsMut, subject: &Subject, change: i64) {
    let mut devices: Vec<Device> =
        subject.devices.iter().map(|device| Device { id: String::new(), r#type: device.r#type.clone() }).collect();
    devices.sort_by(|one, other| one.r#type.cmp(&other.r#type));
    let Subject { node, profile, profile_node, services, .. } = subject.clone();
    let pattern = Subject { node, profile, profile_node, services, devices, ..Subject::default() };
    let key = &blake3::hash(&pattern.encode_to_vec()).to_hex()[..24];
    let subjects = COHORTS.get(state, key).map_or(0, |cohort| cohort.subjects).saturating_add_signed(change);
    if subjects == 0 {
        COHORTS.remove(state, key)
    } else {
        COHORTS.put(state, key, Cohort { pattern: Some(pattern), subjects })
    }
}

pub fn kind_of(facts: &Facts<'_>, id: &str) -> SubjectKind {
    SUBJECTS.get(facts.state, id).map_or(SubjectKind::User, |subject| subject.kind())
}

pub fn remove(facts: &Facts<'_>, request: &RemoveSubjectRequest) -> Result<Decided, Problem> {
    let mut events = seats::free_all(facts, &request.id);
    let unsaved = Subject { id: request.id.clone(), kind: SubjectKind::User.into(), ..Subject::default() };
    let subject =
        in_path(facts, &request.id).or_else(|unknown| if events.is_empty() { Err(unknown) } else { Ok(unsaved) })?;
    events.push(Kind::SubjectRemoved(Removed { id: request.id.clone() }));
    Decided::new(events, subject)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    SUBJECTS.get(state, &removed.id).into_iter().for_each(|old| count(state, &old, -1));
    SUBJECTS.remove(state, &removed.id);
}

pub fn get(facts: &Facts<'_>, request: &GetSubjectRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListSubjectsRequest) -> Result<Decided, Problem> {
    super::in_path(facts)?;
    let is_wanted = |subject: &Arc<Subject>| {
        request.group.as_ref().is_none_or(|group| subject.groups.contains(group))
            && [SubjectKind::Unspecified, subject.kind()].contains(&request.kind())
    };
    let (items, next_cursor) =
        SUBJECTS.page(facts.state, (), request.page(), |row| Some(row).filter(is_wanted).map(Arc::unwrap_or_clone))?;
    Decided::answer(SubjectList { items, next_cursor })
}

pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Subject, Problem> {
    SUBJECTS.get(facts.state, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("subject", id))
}
