//! Nodes, and moving them.

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::Link;
use grantbook_schema::v1::{event::Kind, *};

use super::audit::Proposal;
use super::{DEPTH_MAX, Place, is_within, line, scope, subtree};
use crate::facts::{invalid, not_found};
use crate::rows::tables::{CHILDREN, DEVICE_GROUPS, DEVICE_TYPES, KEYS, NODES, PROFILES, SYNC_SOURCES};
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts};

pub fn put(facts: &Facts<'_>, request: &PutNodeRequest) -> Result<Decided, Problem> {
    let PutNodeRequest { id, kind, parent, name } = request.clone();
    let (node, old) =
        (Node { id, kind, parent, name }, Place::find(facts.state, &request.id).filter(|old| !old.0.removed));
    let moves = old.as_ref().is_none_or(|old| old.node().parent != node.parent);
    // A removed node's id stays with the part of the tree that had it.
    Place::find(facts.state, &node.id).map_or(Ok(()), |_| scope::check(facts, Some(&node.id)))?;
    scope::check(facts, if moves { node.parent.as_deref() } else { Some(&node.id) })?;
    if (node.kind() == NodeKind::Provider) != node.parent.is_none() {
        return Err(invalid("a provider has no parent, and every other node needs one"));
    }
    if let Some(old) = old.as_ref().filter(|old| old.node().kind != node.kind) {
        return Err(Code::Immutable.because(format!(
            "node {:?} is a {}, and that never changes",
            node.id,
            old.node().kind().name()
        )));
    }
    if let Some(parent) = node.parent.as_ref().filter(|_| moves) {
        check_parent(facts, &node, &named(facts, parent)?)?;
    }
    let decided = Decided::saving(old.as_ref().map(Place::node), node, Kind::NodeSaved);
    if moves { Proposal::of(decided, Some(&request.id))?.decide(facts, false) } else { decided }
}

/// Whether a request gives a node that exists another parent.
pub fn is_move(definitions: &dyn Rows, request: &PutNodeRequest) -> bool {
    Place::find(definitions, &request.id).is_some_and(|old| !old.0.removed && old.node().parent != request.parent)
}

fn check_parent(facts: &Facts<'_>, node: &Node, parent: &Place) -> Result<(), Problem> {
    let height = subtree(facts.state, &node.id, DEPTH_MAX).iter().map(|(depth, _)| *depth).max().unwrap_or(0) + 1;
    Err(match () {
        () if is_within(facts.state, parent.id(), &node.id) => {
            Code::InvalidState.because("a node cannot move below itself")
        }
        () if node.kind < parent.node().kind => {
            invalid(format!("a {} cannot be below a {}", node.kind().name(), parent.node().kind().name()))
        }
        () if line(facts.state, parent.id()).count() + height > DEPTH_MAX => {
            invalid(format!("the tree would be deeper than {DEPTH_MAX} levels"))
        }
        () => return Ok(()),
    })
}

pub fn saved(state: &mut dyn RowsMut, node: &Node) {
    unlink(state, &node.id);
    NODES.update(state, &node.id, |row| (row.node, row.removed) = (Some(node.clone()), false));
    node.parent.iter().for_each(|parent| CHILDREN.put(state, (parent, &node.id), Link { id: node.id.clone() }));
}

/// Its tenants and subjects are in other streams, and are looked for in a step before this.
pub fn remove(facts: &Facts<'_>, request: &RemoveNodeRequest) -> Result<Decided, Problem> {
    let (place, state, id) = (in_path(facts, &request.id)?, facts.state, request.id.as_str());
    scope::check(facts, place.node().parent.as_deref())?;
    let user = (CHILDREN.find(state, id, |child| Some(format!("node {:?}", child.id))))
        .or_else(|| place.0.catalog.as_ref().map(|_| "a catalog".to_owned()))
        .or_else(|| {
            PROFILES.find(state, id, |profile| (!profile.retired).then(|| format!("profile {:?}", profile.name)))
        })
        .or_else(|| {
            SYNC_SOURCES.find(state, (), |source| (source.node == id).then(|| format!("sync source {:?}", source.id)))
        })
        .or_else(|| {
            DEVICE_GROUPS.find(state, (), |group| (group.node() == id).then(|| format!("device group {:?}", group.id)))
        })
        .or_else(|| {
            DEVICE_TYPES.find(state, (), |kind| (kind.node() == id).then(|| format!("device type {:?}", kind.id)))
        })
        .or_else(|| {
            KEYS.find(state, (), |row| {
                row.key
                    .as_ref()
                    .filter(|key| key.node() == id && key.revoked_at.is_none())
                    .map(|key| format!("key {:?}", key.id))
            })
        });
    match user {
        Some(user) => Err(Code::InUse.because(format!("node {id:?} has {user}; remove that first"))),
        None => Decided::new(vec![Kind::NodeRemoved(Removed { id: id.to_owned() })], place.node().clone()),
    }
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    unlink(state, &removed.id);
    NODES.update(state, &removed.id, |row| row.removed = true);
}

fn unlink(state: &mut dyn RowsMut, id: &str) {
    if let Some(parent) = Place::find(state, id).and_then(|place| place.node().parent.clone()) {
        CHILDREN.remove(state, (parent, id));
    }
}

pub fn get(facts: &Facts<'_>, request: &GetNodeRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?.node().clone())
}

pub fn list(facts: &Facts<'_>, request: &ListNodesRequest) -> Result<Decided, Problem> {
    scope::check_list(facts)?;
    let is_listed = |node: &Node| scope::reaches(facts, Some(&node.id));
    let (items, next_cursor) = NODES.full_page(facts.state, (), request.page(), |row| {
        row.node.clone().filter(|node| !row.removed && is_listed(node))
    })?;
    Decided::answer(NodeList { items, next_cursor })
}

pub fn tree(facts: &Facts<'_>, request: &GetTreeRequest) -> Result<Decided, Problem> {
    in_path(facts, &request.id)?;
    let branch = |(depth, place): (usize, Place)| Branch {
        node: Some(place.node().clone()),
        depth: depth as u32,
        has_catalog: place.0.catalog.is_some(),
        default_profile: place.0.default_profile.clone(),
    };
    let depth_max = request.depth.map_or(DEPTH_MAX, |depth| depth as usize);
    Decided::answer(Tree { items: subtree(facts.state, &request.id, depth_max).into_iter().map(branch).collect() })
}

/// The node that a path names, if the caller reaches it.
pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Place, Problem> {
    scope::check(facts, Some(id))?;
    named(facts, id).map_err(|_| not_found("node", id))
}

/// The node that a body names.
pub fn named(facts: &Facts<'_>, id: &str) -> Result<Place, Problem> {
    let place = Place::find(facts.definitions, id).filter(|place| !place.0.removed);
    place.ok_or_else(|| {
        Code::UnknownNode.because(format!("there is no node {id:?}; define it with PUT /v1/nodes/{{id}}"))
    })
}
