//! A proposal, laid over the definitions of every instant that a backtest covers.
//!
//! It is applied to today's definitions, as `apply` would. So say that `pro` had version 1 in January and has 2 now.
//! A proposed `pro` is version 3 throughout, and the real edit in between undoes nothing.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{ApplyRequest, Code, Feature, Problem, Product, RecordedEvent, StartBacktestRequest};
use grantbook_schema::{FIRST_FORMAT, Request, RowOwner, Time};

use super::environment::Environment;
use super::timeline::{DOUBT_SECONDS, Timeline};
use crate::account::ResidentAccounts;
use crate::base::problems::invalid;
use crate::base::rows::Rows;
use crate::base::rows::tables::{FEATURES, PRODUCTS};
use crate::decide::decide;
use crate::evolve::PendingEvents;
use crate::model::format::ledger_format;

pub struct Proposal {
    from: Time,
    to: Option<Time>,
    started_at: Time,
    named: Named,
    pub(super) timeline: Timeline,
    /// The definitions as they were, with nothing laid over them.
    pub(super) real_timeline: Timeline,
}

/// The features and products of a proposal, as `apply` would leave them. No other definition bears on spending.
#[derive(Default)]
struct Named {
    features: BTreeMap<String, Feature>,
    products: BTreeMap<String, Product>,
    /// The other features that those refer to. They may not have been defined yet when the backtest starts.
    needed: Vec<Feature>,
    warnings: Vec<String>,
}

/// What a backtest needs of the history of the definitions.
#[derive(Default)]
struct Edits {
    events: Vec<(Time, Kind)>,
    first_at: Option<Time>,
    switched_at: Option<Time>,
}

impl Proposal {
    /// `present` are today's definitions. `history` gives some of their events after a sequence, and none at the end.
    pub fn new(
        environment: Environment<'_>,
        present: &dyn Rows,
        history: &dyn Fn(u64) -> Vec<RecordedEvent>,
        request: &StartBacktestRequest,
        now: Time,
    ) -> Result<Self, Problem> {
        if request.from.zip(request.to).is_some_and(|(from, to)| to <= from) {
            return Err(invalid("to must be later than from"));
        }
        if ledger_format(present, environment.settings) == FIRST_FORMAT {
            return Err(Code::UpgradeRequired
                .because("format 1 does not record what a refused request asked for; run `grantbook upgrade` first"));
        }
        // Read first, so that no version in it can be as high as a proposed one that differs from it.
        let edits = Edits::read(history);
        let named = match &request.proposal {
            Some(proposal) => Named::by(environment, present, proposal, now)?,
            None => Named::default(),
        };
        let mut from = request.from.or(edits.first_at).unwrap_or(now);
        if environment.settings.first_format == FIRST_FORMAT {
            from = from.max(edits.switched_at.unwrap_or(now));
        }
        let timeline = named.laid_over(&edits, from);
        let real_timeline = Named::default().laid_over(&edits, from);
        Ok(Self { from, to: request.to, started_at: now, named, timeline, real_timeline })
    }

    /// The first instant that is covered.
    pub fn start(&self) -> Time {
        self.from
    }

    pub fn end(&self) -> Time {
        self.to.unwrap_or(Time::MAX).min(self.started_at).max(self.from)
    }

    /// One for each feature and product that is new, since a mistyped id would read as a change with no impact.
    pub fn warnings(&self) -> &[String] {
        &self.named.warnings
    }

    pub(super) fn is_past_end(&self, time: Time) -> bool {
        time > self.started_at || self.to.is_some_and(|to| time >= to)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.named.features.is_empty() && self.named.products.is_empty()
    }

    /// The version that every order of a product is to have, if the proposal names it.
    pub(super) fn version_of(&self, product: &str) -> Option<u32> {
        Some(self.named.products.get(product)?.version)
    }

    pub(super) fn has_default_plan(&self) -> bool {
        self.named.products.values().any(|product| product.content().plan.as_ref().is_some_and(|plan| plan.default))
    }
}

impl Edits {
    fn read(history: &dyn Fn(u64) -> Vec<RecordedEvent>) -> Self {
        let mut edits = Self::default();
        let mut sequence = 0;
        loop {
            let events = history(sequence);
            let Some(last) = events.last() else { return edits };
            sequence = last.sequence;
            for event in events {
                edits.add(event);
            }
        }
    }

    fn add(&mut self, event: RecordedEvent) {
        let time = event.time();
        self.first_at.get_or_insert(time);
        let Some(kind) = event.data.and_then(|data| data.kind) else { return };
        match kind {
            Kind::FormatSwitched(_) => {
                self.switched_at.get_or_insert(time);
            }
            Kind::FeatureSaved(_) | Kind::ProductSaved(_) | Kind::SigningKeySaved(_) => {}
            _ => return,
        }
        self.events.push((time, kind));
    }
}

impl Named {
    fn by(
        environment: Environment<'_>,
        present: &dyn Rows,
        proposal: &ApplyRequest,
        now: Time,
    ) -> Result<Self, Problem> {
        let context = environment.context(RowOwner::STREAM, present, present, now);
        let decided = decide(&context, &mut ResidentAccounts::default(), &Request::Apply(proposal.clone()))?;
        let applied = PendingEvents::of(&context, decided.events);
        let after = applied.context();

        let mut named = Self::default();
        for put in &proposal.features {
            let feature = FEATURES.get_or_not_found(after.rows, "feature", &put.id)?;
            named.features.insert(put.id.clone(), Feature::clone(&feature));
            if FEATURES.get(present, &put.id).is_none() {
                named.warnings.push(warning_of_new("feature", &put.id));
            }
        }
        for put in &proposal.products {
            let product = PRODUCTS.get_or_not_found(after.rows, "product", &put.id)?;
            named.products.insert(put.id.clone(), Product::clone(&product));
            if PRODUCTS.get(present, &put.id).is_none() {
                named.warnings.push(warning_of_new("product", &put.id));
            }
        }
        named.needed = named.referred_to(after.rows);
        Ok(named)
    }

    fn referred_to(&self, definitions: &dyn Rows) -> Vec<Feature> {
        let mut pending: Vec<String> = self.features.keys().cloned().collect();
        for product in self.products.values() {
            pending.extend(product.content().items.iter().map(|item| item.terms().feature.clone()));
            pending.extend(product.content().budgets.iter().map(|budget| budget.terms().feature.clone()));
        }
        let mut seen = BTreeSet::new();
        let mut found = Vec::new();
        while let Some(id) = pending.pop() {
            if !seen.insert(id.clone()) {
                continue;
            }
            let Some(feature) = FEATURES.get(definitions, &id) else { continue };
            if let Some(paid_with) = &feature.paid_with {
                pending.push(paid_with.feature.clone());
            }
            if !self.features.contains_key(&id) {
                found.push(Feature::clone(&feature));
            }
        }
        found
    }

    fn laid_over(&self, edits: &Edits, from: Time) -> Timeline {
        let mut timeline = Timeline::new();
        let features = self.needed.iter().chain(self.features.values());
        let mut proposed: Vec<Kind> = features.cloned().map(Kind::FeatureSaved).collect();
        proposed.extend(self.products.values().cloned().map(Kind::ProductSaved));
        timeline.add(Time::MIN, &proposed);

        let settled_before = from.plus_seconds(-DOUBT_SECONDS);
        for (time, edit) in &edits.events {
            let proposed_product = match edit {
                Kind::FeatureSaved(feature) if self.features.contains_key(&feature.id) => continue,
                Kind::ProductSaved(product) => self.products.get(&product.id),
                _ => None,
            };
            // The real version must exist, for the orders that have had it.
            let mut events = vec![edit.clone()];
            events.extend(proposed_product.cloned().map(Kind::ProductSaved));
            timeline.add(if *time < settled_before { Time::MIN } else { *time }, &events);
        }
        timeline
    }
}

fn warning_of_new(kind: &str, id: &str) -> String {
    format!("{kind} {id:?} is new; if you meant to change one that exists, check its id, which is case-sensitive")
}
