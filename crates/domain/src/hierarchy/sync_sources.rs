//! The named systems that subjects are synced from, each with the profile that it pins.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};

use super::{is_within, nodes, profiles, scope};
use crate::facts::not_found;
use crate::rows::RowsMut;
use crate::rows::tables::SYNC_SOURCES;
use crate::{Decided, Facts};

/// The source that a subject at a node names.
pub fn named(facts: &Facts<'_>, id: &str, kind: SyncKind, node: Option<&str>) -> Result<Arc<SyncSource>, Problem> {
    let serves = |source: &Arc<SyncSource>| {
        source.kind() == kind && node.is_some_and(|node| is_within(facts.definitions, node, &source.node))
    };
    let unknown = || {
        Code::UnknownSyncSource
            .because(format!("there is no {} sync source {id:?} at or above the subject's node", kind.name()))
    };
    SYNC_SOURCES.get(facts.definitions, id).filter(serves).ok_or_else(unknown)
}

pub fn put(facts: &Facts<'_>, request: &PutSyncSourceRequest) -> Result<Decided, Problem> {
    let old = SYNC_SOURCES.get(facts.state, &request.id);
    old.iter().map(|old| &old.node).chain([&request.node]).try_for_each(|node| scope::check(facts, Some(node)))?;
    nodes::named(facts, &request.node)?;
    request.profile.iter().try_for_each(|name| profiles::named(facts, Some(&request.node), name).map(drop))?;
    let PutSyncSourceRequest { id, kind, node, profile } = request.clone();
    Decided::saving(old.as_deref(), SyncSource { id, kind, node, profile }, Kind::SyncSourceSaved)
}

pub fn saved(state: &mut dyn RowsMut, source: &SyncSource) {
    SYNC_SOURCES.put(state, &source.id, source.clone());
}

pub fn remove(facts: &Facts<'_>, request: &RemoveSyncSourceRequest) -> Result<Decided, Problem> {
    Decided::new(vec![Kind::SyncSourceRemoved(Removed { id: request.id.clone() })], in_path(facts, &request.id)?)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    SYNC_SOURCES.remove(state, &removed.id);
}

pub fn get(facts: &Facts<'_>, request: &GetSyncSourceRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListSyncSourcesRequest) -> Result<Decided, Problem> {
    scope::check_list(facts)?;
    let view =
        |source: Arc<SyncSource>| scope::reaches(facts, Some(&source.node)).then(|| Arc::unwrap_or_clone(source));
    let (items, next_cursor) = SYNC_SOURCES.full_page(facts.state, (), request.page(), view)?;
    Decided::answer(SyncSourceList { items, next_cursor })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<SyncSource, Problem> {
    let source = SYNC_SOURCES.get(facts.state, id);
    scope::check(facts, source.as_ref().map(|source| source.node.as_str()))?;
    source.map(Arc::unwrap_or_clone).ok_or_else(|| not_found("sync source", id))
}
