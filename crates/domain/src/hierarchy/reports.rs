//! What one partition has at a node and below it. Subjects are judged a cohort at a time.

use std::collections::BTreeMap;

use grantbook_schema::Quantity;
use grantbook_schema::steps::{AssessRequest, CheckMovesRequest, assess_request::Change};
use grantbook_schema::v1::*;

use super::compliance::{governing, violations};
use super::{catalogs, devices, is_within, nodes, profiles};
use crate::definitions::features;
use crate::facts::{invalid, within};
use crate::rows::tables::{COHORTS, SUBJECTS, TENANT, TENANTS};
use crate::rows::{Rows, cursor_of, ids_in, page_limit};
use crate::spending::balances;
use crate::tenants::subjects::check_move;
use crate::{Decided, Facts};

pub const EXAMPLES_MAX: usize = 1000;

fn standing(definitions: &dyn Rows, tenant: &Tenant, subject: &Subject) -> SubjectStanding {
    let profile = governing(definitions, subject, tenant.node.as_deref());
    let violations = violations(definitions, subject, profile.as_deref());
    SubjectStanding {
        tenant: tenant.id.clone(),
        id: subject.id.clone(),
        node: subject.node.clone().or_else(|| tenant.node.clone()),
        inherited: profile.is_some() && subject.profile.is_none(),
        profile: profile.map(|profile| profile.name.clone()),
        compliant: violations.is_empty(),
        violations,
    }
}

/// Visits the tenants that can have subjects at `top` or below, from an id on, and that the caller reaches.
fn each_tenant(facts: &Facts<'_>, top: Option<&str>, from: &str, mut visit: impl FnMut(&Tenant, &Facts<'_>) -> bool) {
    let is_related = |home: &str| {
        top.is_none_or(|top| is_within(facts.definitions, home, top) || is_within(facts.definitions, top, home))
    };
    let mut homes: BTreeMap<Option<String>, bool> = BTreeMap::new();
    TENANTS.scan(facts.state, (), from, |tenant| {
        let judge =
            || tenant.node.as_deref().is_some_and(is_related) && super::scope::reaches(facts, tenant.node.as_deref());
        !*homes.entry(tenant.node.clone()).or_insert_with(judge)
            || facts.about(&tenant.id, |facts| visit(&tenant, facts))
    });
}

fn sits_within(facts: &Facts<'_>, tenant: &Tenant, subject: &Subject, top: &str) -> bool {
    is_within(facts.definitions, subject.node.as_deref().unwrap_or(tenant.node()), top)
}

pub fn subjects(facts: &Facts<'_>, request: &ListNodeSubjectsRequest) -> Result<Decided, Problem> {
    nodes::in_path(facts, &request.id)?;
    let [from_tenant, after] = ids_in(request.page())?;
    let mut items = Vec::new();
    each_tenant(facts, Some(&request.id), &from_tenant, |tenant, facts| {
        let wanted = |subject: &Subject| {
            Some(standing(facts.definitions, tenant, subject)).filter(|standing| {
                sits_within(facts, tenant, subject, &request.id)
                    && request.compliant.is_none_or(|compliant| compliant == standing.compliant)
                    && (request.profile.is_none() || request.profile == standing.profile)
            })
        };
        if COHORTS.find(facts.state, (), |cohort| wanted(cohort.pattern.as_ref()?)).is_some() {
            let after = if tenant.id == from_tenant { after.as_str() } else { "" };
            SUBJECTS.scan(facts.state, (), after, |subject| {
                items.extend(wanted(&subject).filter(|_| subject.id != after));
                items.len() <= page_limit(request.page())
            });
        }
        items.len() <= page_limit(request.page())
    });
    let has_more = items.len() > page_limit(request.page());
    items.truncate(page_limit(request.page()));
    let next_cursor = items.last().filter(|_| has_more).map(|last| cursor_of((&last.tenant, &last.id)));
    Decided::answer(SubjectStandingList { items, next_cursor })
}

pub fn totals(facts: &Facts<'_>, request: &GetTotalsRequest) -> Result<Decided, Problem> {
    nodes::in_path(facts, &request.id)?;
    let mut parts = Vec::new();
    each_tenant(facts, Some(&request.id), "", |tenant, facts| {
        let mut part =
            Totals { tenants: is_within(facts.definitions, tenant.node(), &request.id).into(), ..Totals::default() };
        COHORTS.scan(facts.state, (), (), |cohort| {
            if let Some(pattern) =
                cohort.pattern.as_ref().filter(|pattern| sits_within(facts, tenant, pattern, &request.id))
            {
                let profile = governing(facts.definitions, pattern, tenant.node.as_deref());
                let non_compliant = if violations(facts.definitions, pattern, profile.as_deref()).is_empty() {
                    0
                } else {
                    cohort.subjects
                };
                let (name, node) = profile.map(|profile| (profile.name.clone(), profile.node.clone())).unzip();
                part.profiles.push(ProfileTotal { name, node, subjects: cohort.subjects, non_compliant });
            }
            true
        });
        let held = (part.tenants > 0 && !request.without_features)
            .then(|| TENANT.get(facts.state, ()))
            .flatten()
            .unwrap_or_default();
        for feature in held
            .features
            .iter()
            .filter_map(|id| features::named(facts, id).ok())
            .filter(|feature| feature.unit.is_some())
        {
            let Balance { feature, granted, used, remaining, overage, .. } = balances::balance(facts, &feature);
            part.features.push(FeatureTotal { feature, granted, used, remaining, overage });
        }
        parts.push(part);
        true
    });
    Decided::answer(sum(parts))
}

pub fn sum(parts: Vec<Totals>) -> Totals {
    let (mut tenants, mut profiles, mut features) = (0, BTreeMap::new(), BTreeMap::new());
    for part in parts {
        tenants += part.tenants;
        for ProfileTotal { name, node, subjects, non_compliant } in part.profiles {
            let total = profiles.entry((name.clone(), node.clone())).or_insert(ProfileTotal {
                name,
                node,
                ..ProfileTotal::default()
            });
            (total.subjects, total.non_compliant) = (total.subjects + subjects, total.non_compliant + non_compliant);
        }
        for one in part.features {
            let total: &mut [Quantity; 4] = features.entry(one.feature.clone()).or_default();
            total
                .iter_mut()
                .zip([one.granted(), one.used(), one.remaining(), one.overage()])
                .for_each(|(total, more)| *total += more);
        }
    }
    let feature = |(feature, total): (String, [Quantity; 4])| {
        let [granted, used, remaining, overage] = total.map(Some);
        FeatureTotal { feature, granted, used, remaining, overage }
    };
    let (subjects, non_compliant) =
        profiles.values().fold((0, 0), |(all, bad), one| (all + one.subjects, bad + one.non_compliant));
    Totals {
        tenants,
        subjects,
        non_compliant,
        profiles: profiles.into_values().collect(),
        features: features.into_iter().map(feature).collect(),
    }
}

pub fn check_moves(facts: &Facts<'_>, request: &CheckMovesRequest) -> Result<Decided, Problem> {
    let among_definitions = Facts { state: facts.definitions, ..*facts };
    let mut changed = among_definitions.after(&[]);
    for node in &request.nodes {
        // One that is refused is refused again by the command itself, with its own cause.
        let events =
            nodes::put(&among_definitions.with(&changed), node).map(|decided| decided.events).unwrap_or_default();
        among_definitions.fold(&mut changed, &events);
    }
    let mut found = Decided::answer(Impact::default());
    each_tenant(facts, None, "", |tenant, facts| {
        if let (Ok(()), Err(stranded)) =
            (check_move(facts, tenant.node()), check_move(&Facts { definitions: &changed, ..*facts }, tenant.node()))
        {
            found = Err(within(format!("tenant {:?}", tenant.id))(stranded));
        }
        found.is_ok()
    });
    found
}

/// The subjects that comply now, and would not after a change.
pub fn assess(facts: &Facts<'_>, request: &AssessRequest) -> Result<Decided, Problem> {
    let among_definitions = Facts { state: facts.definitions, ..*facts };
    let proposal = match request.change.as_ref().ok_or_else(|| invalid("no change is given"))? {
        Change::PutCatalog(change) => catalogs::propose(&among_definitions, change),
        Change::RemoveCatalog(change) => catalogs::propose_removal(&among_definitions, change),
        Change::PutProfile(change) => profiles::propose(&among_definitions, change),
        Change::RetireProfile(change) => profiles::propose_retirement(&among_definitions, change),
        Change::PutDeviceGroup(change) => devices::propose_group(&among_definitions, change),
    }?;
    let (changed, mut impact) = (among_definitions.after(&proposal.events), Impact::default());
    each_tenant(facts, None, "", |tenant, facts| {
        let harmed = |subject: &Subject| {
            Some(standing(&changed, tenant, subject))
                .filter(|after| !after.compliant && standing(facts.definitions, tenant, subject).compliant)
        };
        let before = impact.subjects;
        COHORTS.scan(facts.state, (), (), |cohort| {
            impact.subjects += cohort.pattern.as_ref().and_then(harmed).map_or(0, |_| cohort.subjects);
            true
        });
        if impact.subjects > before && impact.examples.len() < EXAMPLES_MAX {
            SUBJECTS.scan(facts.state, (), (), |subject| {
                impact.examples.extend(harmed(&subject));
                impact.examples.len() < EXAMPLES_MAX
            });
        }
        true
    });
    Decided::answer(impact)
}
