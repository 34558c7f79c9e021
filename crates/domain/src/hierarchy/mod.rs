//! The hierarchy: trees of nodes, with the catalogs and profiles that limit what their subjects may have.

pub mod audit;
pub mod catalogs;
pub mod compliance;
pub mod devices;
pub mod nodes;
pub mod profiles;
pub mod reports;
pub mod scope;
pub mod sync_sources;

use std::sync::Arc;

use grantbook_schema::stored::NodeRow;
use grantbook_schema::v1::Node;

use crate::rows::Rows;
use crate::rows::tables::{CHILDREN, NODES};

pub const DEPTH_MAX: usize = 32;

/// A node as it is kept.
#[derive(Clone)]
pub struct Place(pub Arc<NodeRow>);

impl Place {
    /// Finds a removed node too.
    pub fn find(definitions: &dyn Rows, id: &str) -> Option<Self> {
        NODES.get(definitions, id).filter(|row| row.node.is_some()).map(Self)
    }

    pub fn node(&self) -> &Node {
        self.0.node.as_ref().expect("`find` checks this")
    }

    pub fn id(&self) -> &str {
        &self.node().id
    }
}

/// A node, then each one above it.
pub fn line<'a>(definitions: &'a dyn Rows, id: &str) -> impl Iterator<Item = Place> + use<'a> {
    let parent = |place: &Place| Place::find(definitions, place.node().parent.as_ref()?);
    std::iter::successors(Place::find(definitions, id), parent).take(DEPTH_MAX + 1)
}

/// Whether a node is `top`, or below it.
pub fn is_within(definitions: &dyn Rows, id: &str, top: &str) -> bool {
    line(definitions, id).any(|place| place.id() == top)
}

/// A node and those below it, each before its children and with its depth.
pub fn subtree(definitions: &dyn Rows, id: &str, depth_max: usize) -> Vec<(usize, Place)> {
    let (mut found, mut pending) = (Vec::new(), vec![(0, id.to_owned())]);
    while let Some((depth, id)) = pending.pop() {
        let first_child = pending.len();
        CHILDREN.scan(definitions, &id, (), |child| {
            pending.extend((depth < depth_max).then(|| (depth + 1, child.id.clone())));
            depth < depth_max
        });
        pending[first_child..].reverse();
        found.extend(Place::find(definitions, &id).map(|place| (depth, place)));
    }
    found
}
