//! Many definitions in one step. Each is decided by its own rule, against those before it.

use std::collections::BTreeSet;

use grantbook_schema::Request;
use grantbook_schema::v1::*;

use crate::facts::{invalid, within};
use crate::rows::tables::{FEATURES, PRODUCTS};
use crate::{Decided, Facts, decide};

pub fn apply(facts: &Facts<'_>, request: &ApplyRequest) -> Result<Decided, Problem> {
    let features = request
        .features
        .iter()
        .map(|put| ("feature", &put.id, FEATURES.get(facts.state, &put.id).is_some(), Request::from(put.clone())));
    let products = request
        .products
        .iter()
        .map(|put| ("product", &put.id, PRODUCTS.get(facts.state, &put.id).is_some(), Request::from(put.clone())));

    let (mut draft, mut seen) = (facts.after(&[]), BTreeSet::new());
    let (mut events, mut items) = (Vec::new(), Vec::new());
    for (kind, id, exists, put) in features.chain(products) {
        if !seen.insert((kind, id)) {
            return Err(invalid(format!("{kind} {id:?} is listed twice; keep one")));
        }
        let decided = decide(&facts.with(&draft), &put).map_err(within(format!("{kind} {id:?}")))?;
        let change = match () {
            () if decided.events.is_empty() => Change::Unchanged,
            () if exists => Change::Updated,
            () => Change::Created,
        };
        items.push(AppliedItem { kind: kind.to_owned(), id: id.clone(), change: change.into() });
        facts.fold(&mut draft, &decided.events);
        events.extend(decided.events);
    }
    Decided::new(events, Applied { items, dry_run: request.dry_run })
}
