//! Device types and device groups. One with an owner can be used at that node and below it.

use std::sync::Arc;

use grantbook_schema::stored::Link;
use grantbook_schema::v1::{event::Kind, *};

use super::audit::Proposal;
use super::{is_within, nodes, scope};
use crate::facts::not_found;
use crate::rows::tables::{DEVICE_GROUPS, DEVICE_TYPES, PREFILLED};
use crate::rows::{Rows, RowsMut};
use crate::tenants::sorted;
use crate::{Decided, Facts};

const PHONES: [&str; 17] = [
    "6901", "7811", "7821", "7832", "7841", "7861", "8811", "8821", "8832", "8841", "8845", "8851", "8861", "8865",
    "8875", "9841", "9861",
];
const OTHERS: [(&str, &str); 9] = [
    ("analog-phone", "Analog phone"),
    ("cisco-ata-191", "Cisco ATA 191"),
    ("cisco-ip-communicator", "Cisco IP Communicator"),
    ("cisco-jabber-android", "Cisco Jabber for Android"),
    ("cisco-jabber-desktop", "Cisco Jabber for desktop"),
    ("cisco-jabber-iphone", "Cisco Jabber for iPhone"),
    ("cisco-jabber-tablet", "Cisco Jabber for tablet"),
    ("cisco-webex-app", "Cisco Webex App"),
    ("third-party-sip", "Third-party SIP device"),
];

pub fn is_usable_at(definitions: &dyn Rows, owner: &Option<String>, node: Option<&str>) -> bool {
    owner.as_ref().is_none_or(|owner| node.is_some_and(|node| is_within(definitions, node, owner)))
}

/// Refuses a type that cannot be used at a node.
pub fn check_type(facts: &Facts<'_>, id: &str, node: Option<&str>) -> Result<(), Problem> {
    match DEVICE_TYPES.get(facts.definitions, id).is_some_and(|kind| is_usable_at(facts.definitions, &kind.node, node))
    {
        true => Ok(()),
        false => Err(Code::UnknownDeviceType
            .because(format!("there is no device type {id:?} here; GET /v1/device-types lists them"))),
    }
}

/// A key sees what it can use, and what is owned below it.
fn is_visible(facts: &Facts<'_>, owner: &Option<String>) -> bool {
    scope::reaches(facts, owner.as_deref()) || is_usable_at(facts.definitions, owner, facts.caller.node.as_deref())
}

/// The owner that a thing gets: the one given, else the one it has, else the caller's node.
fn owner(facts: &Facts<'_>, given: &Option<String>, old: Option<&Option<String>>) -> Result<Option<String>, Problem> {
    old.map_or(Ok(()), |old| scope::check(facts, old.as_deref()))?;
    let owner = given.clone().or_else(|| old.unwrap_or(&facts.caller.node).clone());
    scope::check(facts, owner.as_deref())?;
    owner.iter().try_for_each(|owner| nodes::named(facts, owner).map(drop)).map(|()| owner)
}

pub fn prefill(facts: &Facts<'_>) -> Result<Decided, Problem> {
    if is_prefilled(facts.state) {
        return Decided::answer(DeviceTypeList::default());
    }
    let phones = PHONES.iter().map(|model| (format!("cisco-{model}"), format!("Cisco {model}")));
    let all = phones
        .chain(OTHERS.map(|(id, name)| (id.to_owned(), name.to_owned())))
        .filter(|(id, _)| DEVICE_TYPES.get(facts.state, id).is_none());
    let types = DeviceTypeList {
        items: all.map(|(id, name)| DeviceType { id, name: Some(name), node: None }).collect(),
        next_cursor: None,
    };
    Decided::new(vec![Kind::DeviceTypesPrefilled(types.clone())], types)
}

pub fn is_prefilled(definitions: &dyn Rows) -> bool {
    PREFILLED.get(definitions, ()).is_some()
}

pub fn prefilled(state: &mut dyn RowsMut, types: &DeviceTypeList) {
    types.items.iter().for_each(|kind| type_saved(state, kind));
    PREFILLED.put(state, (), Link::default());
}

pub fn put_type(facts: &Facts<'_>, request: &PutDeviceTypeRequest) -> Result<Decided, Problem> {
    let old = DEVICE_TYPES.get(facts.state, &request.id);
    let node = owner(facts, &request.node, old.as_ref().map(|old| &old.node))?;
    check_unused(facts, &request.id, |group| !is_usable_at(facts.state, &node, group.node.as_deref()))?;
    Decided::saving(
        old.as_deref(),
        DeviceType { id: request.id.clone(), name: request.name.clone(), node },
        Kind::DeviceTypeSaved,
    )
}

pub fn type_saved(state: &mut dyn RowsMut, kind: &DeviceType) {
    DEVICE_TYPES.put(state, &kind.id, kind.clone());
}

/// Subjects keep the devices that they have of it.
pub fn remove_type(facts: &Facts<'_>, request: &RemoveDeviceTypeRequest) -> Result<Decided, Problem> {
    let kind = type_in_path(facts, &request.id)?;
    scope::check(facts, kind.node.as_deref())?;
    check_unused(facts, &kind.id, |_| true)?;
    Decided::new(vec![Kind::DeviceTypeRemoved(Removed { id: kind.id.clone() })], kind)
}

pub fn type_removed(state: &mut dyn RowsMut, removed: &Removed) {
    DEVICE_TYPES.remove(state, &removed.id);
}

fn check_unused(facts: &Facts<'_>, kind: &String, matters: impl Fn(&DeviceGroup) -> bool) -> Result<(), Problem> {
    let user = DEVICE_GROUPS
        .find(facts.state, (), |group| (group.types.contains(kind) && matters(&group)).then(|| group.id.clone()));
    user.map_or(Ok(()), |group| {
        Err(Code::InUse.because(format!("device group {group:?} holds this type; take it out of there first")))
    })
}

pub fn get_type(facts: &Facts<'_>, request: &GetDeviceTypeRequest) -> Result<Decided, Problem> {
    Decided::answer(type_in_path(facts, &request.id)?)
}

pub fn list_types(facts: &Facts<'_>, request: &ListDeviceTypesRequest) -> Result<Decided, Problem> {
    scope::check_list(facts)?;
    let (items, next_cursor) = DEVICE_TYPES.full_page(facts.state, (), request.page(), |kind| {
        is_visible(facts, &kind.node).then(|| Arc::unwrap_or_clone(kind))
    })?;
    Decided::answer(DeviceTypeList { items, next_cursor })
}

fn type_in_path(facts: &Facts<'_>, id: &str) -> Result<DeviceType, Problem> {
    scope::check_list(facts)?;
    DEVICE_TYPES
        .get(facts.state, id)
        .filter(|kind| is_visible(facts, &kind.node))
        .map(Arc::unwrap_or_clone)
        .ok_or_else(|| not_found("device type", id))
}

pub fn put_group(facts: &Facts<'_>, request: &PutDeviceGroupRequest) -> Result<Decided, Problem> {
    propose_group(facts, request)?.decide(facts, request.dry_run)
}

pub fn propose_group(facts: &Facts<'_>, request: &PutDeviceGroupRequest) -> Result<Proposal, Problem> {
    let old = DEVICE_GROUPS.get(facts.state, &request.id);
    let node = owner(facts, &request.node, old.as_ref().map(|old| &old.node))?;
    request.types.iter().try_for_each(|kind| check_type(facts, kind, node.as_deref()))?;
    let top = old.as_ref().map_or(&node, |old| &old.node).clone();
    let group = DeviceGroup { id: request.id.clone(), types: sorted(&request.types), node, impact: None };
    Proposal::of(Decided::saving(old.as_deref(), group, Kind::DeviceGroupSaved), top.as_deref())
}

pub fn group_saved(state: &mut dyn RowsMut, group: &DeviceGroup) {
    DEVICE_GROUPS.put(state, &group.id, group.clone());
}

pub fn remove_group(facts: &Facts<'_>, request: &RemoveDeviceGroupRequest) -> Result<Decided, Problem> {
    let group = group_in_path(facts, &request.id)?;
    scope::check(facts, group.node.as_deref())?;
    let removal = Decided::new(vec![Kind::DeviceGroupRemoved(Removed { id: group.id.clone() })], group.clone());
    Proposal::of(removal, group.node.as_deref())?
        .decide(facts, false)
        .map_err(|breach| Code::InUse.because(breach.detail))
}

pub fn group_removed(state: &mut dyn RowsMut, removed: &Removed) {
    DEVICE_GROUPS.remove(state, &removed.id);
}

pub fn get_group(facts: &Facts<'_>, request: &GetDeviceGroupRequest) -> Result<Decided, Problem> {
    Decided::answer(group_in_path(facts, &request.id)?)
}

pub fn list_groups(facts: &Facts<'_>, request: &ListDeviceGroupsRequest) -> Result<Decided, Problem> {
    scope::check_list(facts)?;
    let (items, next_cursor) = DEVICE_GROUPS.full_page(facts.state, (), request.page(), |group| {
        is_visible(facts, &group.node).then(|| Arc::unwrap_or_clone(group))
    })?;
    Decided::answer(DeviceGroupList { items, next_cursor })
}

fn group_in_path(facts: &Facts<'_>, id: &str) -> Result<DeviceGroup, Problem> {
    scope::check_list(facts)?;
    DEVICE_GROUPS
        .get(facts.state, id)
        .filter(|group| is_visible(facts, &group.node))
        .map(Arc::unwrap_or_clone)
        .ok_or_else(|| not_found("device group", id))
}
