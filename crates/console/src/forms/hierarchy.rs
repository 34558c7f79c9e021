//! The forms for nodes, catalogs, profiles and devices.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1;

use super::choices::Source::{Listed, Profiles, Words};
use super::inputs::Kind::*;
use super::inputs::Need::*;
use super::inputs::{Input, input};
use super::outcomes::Preview;
use super::{Form, form};

const ID: &[&str] = &["id"];
const NODE: &[&str] = &["hierarchy", "$id"];
const AT: &[&str] = &["node"];
const ITS_NODE: &[&str] = &["hierarchy", "$node"];
const DEVICES: &[&str] = &["devices"];

const LIMITS: &[Input] = &[
    input(Required, "max_devices", "Most devices for a subject", Whole),
    input(Optional, "services", "Services", Many(Words(v1::Service::NAMES))),
    input(Optional, "device_groups", "Most devices of each group", Counts(Listed("list_device_groups")))
        .hint("A group with no number is not allowed."),
];
const OWNER: Input =
    input(Optional, "node", "Owned by the node", One(Listed("list_nodes"))).hint("It can be used there and below.");

pub const FORMS: &[Form] = &[
    Form {
        editing: "Edit the node",
        load: "get_node",
        inputs: &[&[
            input(Key, "id", "Node id", Text),
            input(Optional, "name", "Name", Text),
            input(Required, "kind", "Kind", One(Words(v1::NodeKind::NAMES))),
            input(Optional, "parent", "Parent", One(Listed("list_nodes"))).hint("Only a provider has none."),
        ]],
        ..form("put_node", "New node", "The node is saved.", NODE)
    },
    form("remove_node", "Remove the node", "The node is removed.", &["hierarchy"])
        .confirming(ID, "Nothing may sit at it or below it."),
    Form {
        given: AT,
        editing: "Edit the catalog",
        load: "get_catalog",
        about: "A catalog is the ceiling of every catalog and profile at its node and below.",
        inputs: &[LIMITS],
        preview: Some(Preview::Impact),
        ..form("put_catalog", "New catalog", "The catalog is saved.", ITS_NODE)
    },
    Form {
        preview: Some(Preview::Impact),
        ..form("remove_catalog", "Remove the catalog", "The catalog is removed.", ITS_NODE)
            .confirming(AT, "The nearest catalog above becomes the ceiling here.")
    },
    Form {
        given: AT,
        editing: "Edit the profile",
        load: "get_profile",
        inputs: &[
            &[input(Key, "name", "Profile name", Text), input(Optional, "description", "Description", Text)],
            LIMITS,
            &[input(Optional, "default", "The default at this node", Flag(false))],
        ],
        preview: Some(Preview::Impact),
        ..form("put_profile", "New profile", "The profile is saved.", ITS_NODE)
    },
    Form {
        preview: Some(Preview::Impact),
        ..form("retire_profile", "Retire the profile", "The profile is retired.", ITS_NODE)
            .confirming(&["node", "name"], "No subject can be given it again. It still governs those that have it.")
    },
    Form {
        editing: "Edit the device type",
        load: "get_device_type",
        inputs: &[&[input(Key, "id", "Type id", Text), input(Optional, "name", "Name", Text), OWNER]],
        ..form("put_device_type", "New device type", "The device type is saved.", DEVICES)
    },
    form("remove_device_type", "Remove the device type", "The device type is removed.", DEVICES)
        .confirming(ID, "No group may hold it."),
    Form {
        editing: "Edit the device group",
        load: "get_device_group",
        inputs: &[&[
            input(Key, "id", "Group id", Text),
            OWNER,
            input(Optional, "types", "Device types", Many(Listed("list_device_types"))),
        ]],
        preview: Some(Preview::Impact),
        ..form("put_device_group", "New device group", "The device group is saved.", DEVICES)
    },
    form("remove_device_group", "Remove the device group", "The device group is removed.", DEVICES)
        .confirming(ID, "No catalog or profile may name it."),
    Form {
        editing: "Edit the sync source",
        load: "get_sync_source",
        inputs: &[&[
            input(Key, "id", "Source id", Text),
            input(Required, "kind", "Kind", One(Words(v1::SyncKind::NAMES))),
            input(Required, "node", "Node", One(Listed("list_nodes"))),
            input(Optional, "profile", "Profile for its subjects", Suggested(Profiles)),
        ]],
        ..form("put_sync_source", "New sync source", "The sync source is saved.", DEVICES)
    },
    form("remove_sync_source", "Remove the sync source", "The sync source is removed.", DEVICES)
        .confirming(ID, "Its subjects keep their profiles."),
];
