//! Many definitions in one step. Each is decided by its own rule, against those before it.

use std::collections::BTreeSet;

use grantbook_schema::Request;
use grantbook_schema::v1::*;

use crate::facts::{invalid, within};
use crate::rows::tables::*;
use crate::{Decided, Facts, decide};

pub fn apply(facts: &Facts<'_>, request: &ApplyRequest) -> Result<Decided, Problem> {
    macro_rules! listed {
        ($kind:literal, $list:ident, |$put:ident| $exists:expr) => {
            request.$list.iter().map(|$put| ($kind, $put.id.clone(), $exists, Request::from($put.clone())))
        };
    }
    let state = facts.state;
    let catalog = |put: &PutCatalogRequest| {
        let exists = NODES.get(state, &put.node).is_some_and(|row| row.catalog.is_some());
        ("catalog", put.node.clone(), exists, Request::from(put.clone()))
    };
    let profile = |put: &PutProfileRequest| {
        (
            "profile",
            format!("{} at {}", put.name, put.node),
            PROFILES.get(state, (&put.node, &put.name)).is_some(),
            Request::from(put.clone()),
        )
    };
    let all = listed!("feature", features, |put| FEATURES.get(state, &put.id).is_some())
        .chain(listed!("product", products, |put| PRODUCTS.get(state, &put.id).is_some()))
        .chain(listed!("node", nodes, |put| NODES.get(state, &put.id).is_some_and(|row| !row.removed)))
        .chain(listed!("device type", device_types, |put| DEVICE_TYPES.get(state, &put.id).is_some()))
        .chain(listed!("device group", device_groups, |put| DEVICE_GROUPS.get(state, &put.id).is_some()))
        .chain(request.catalogs.iter().map(catalog))
        .chain(request.profiles.iter().map(profile))
        .chain(listed!("sync source", sync_sources, |put| SYNC_SOURCES.get(state, &put.id).is_some()))
        .chain(listed!("rule", rules, |put| crate::summary::rules::find(facts, &put.id).is_some()))
        .chain(listed!("agreement", agreements, |put| AGREEMENTS.get(state, &put.id).is_some()));

    let (mut draft, mut seen) = (facts.after(&[]), BTreeSet::new());
    let (mut events, mut items) = (Vec::new(), Vec::new());
    for (kind, id, exists, put) in all {
        if put.is_dry_run() {
            return Err(invalid(format!("{kind} {id:?}: dry_run is for the whole file; leave it out here")));
        }
        if !seen.insert((kind, id.clone())) {
            return Err(invalid(format!("{kind} {id:?} is listed twice; keep one")));
        }
        let decided = decide(&facts.with(&draft), &put).map_err(within(format!("{kind} {id:?}")))?;
        let change = match () {
            () if decided.events.is_empty() => Change::Unchanged,
            () if exists => Change::Updated,
            () => Change::Created,
        };
        items.push(AppliedItem { kind: kind.to_owned(), id, change: change.into() });
        facts.fold(&mut draft, &decided.events);
        events.extend(decided.events);
    }
    Decided::new(events, Applied { items, dry_run: request.dry_run })
}
