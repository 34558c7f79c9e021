//! Access rules: named expressions whose results appear in every summary.

use std::collections::BTreeMap;

use grantbook_schema::v1::{event::Kind, *};

use super::expressions::{Evaluator, compiled};
use crate::facts::{invalid, not_found};
use crate::pages::page_of;
use crate::rows::tables::RULES;
use crate::rows::{RowsMut, cursor_of, ids_in, page_limit};
use crate::{Decided, Facts};

const RULES_MAX: usize = 200;

pub fn find(facts: &Facts<'_>, id: &str) -> Option<Rule> {
    RULES.get(facts.definitions, ())?.rules.iter().find(|rule| rule.id == id).cloned()
}

pub fn put(facts: &Facts<'_>, request: &PutRuleRequest) -> Result<Decided, Problem> {
    check(&request.expression)?;
    let old = find(facts, &request.id);
    if old.is_none() && RULES.get(facts.state, ()).is_some_and(|set| set.rules.len() >= RULES_MAX) {
        return Err(
            Code::LimitReached.because(format!("there are {RULES_MAX} rules; remove one, or let one give a map"))
        );
    }
    Decided::saving(
        old.as_ref(),
        Rule { id: request.id.clone(), expression: request.expression.clone() },
        Kind::RuleSaved,
    )
}

fn check(expression: &str) -> Result<(), Problem> {
    compiled(expression).map(drop).map_err(|why| invalid(format!("expression: {why}")))
}

pub fn saved(state: &mut dyn RowsMut, rule: &Rule) {
    RULES.update(state, (), |set| match set.rules.binary_search_by(|known| known.id.cmp(&rule.id)) {
        Ok(index) => set.rules[index] = rule.clone(),
        Err(index) => set.rules.insert(index, rule.clone()),
    });
}

pub fn remove(facts: &Facts<'_>, request: &RemoveRuleRequest) -> Result<Decided, Problem> {
    Decided::new(vec![Kind::RuleRemoved(Removed { id: request.id.clone() })], in_path(facts, &request.id)?)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    RULES.update(state, (), |set| set.rules.retain(|rule| rule.id != removed.id));
}

pub fn get(facts: &Facts<'_>, request: &GetRuleRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListRulesRequest) -> Result<Decided, Problem> {
    let ([after], set) = (ids_in(request.page())?, RULES.get(facts.state, ()).unwrap_or_default());
    let mut rest = set.rules.iter().filter(|rule| rule.id > after).cloned();
    let items: Vec<Rule> = rest.by_ref().take(page_limit(request.page())).collect();
    Decided::answer(RuleList { next_cursor: rest.next().and(items.last()).map(|last| cursor_of(&last.id)), items })
}

/// What each rule gives for these entitlements.
pub fn results(facts: &Facts<'_>, entitlements: &BTreeMap<String, SummaryEntry>) -> Vec<RuleResult> {
    let Some(set) = RULES.get(facts.definitions, ()).filter(|set| !set.rules.is_empty()) else { return Vec::new() };
    let evaluator = Evaluator::over(entitlements);
    set.rules.iter().map(|rule| RuleResult { rule: Some(rule.id.clone()), ..evaluator.run(&rule.expression) }).collect()
}

pub fn list_results(facts: &Facts<'_>, request: &ListRuleResultsRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) =
        page_of(results(facts, &super::entries(facts)?), request.page(), |result| cursor_of(result.rule()))?;
    Decided::answer(RuleResultList { items, next_cursor })
}

pub fn preview(facts: &Facts<'_>, request: &PreviewRuleRequest) -> Result<Decided, Problem> {
    check(&request.expression)?;
    Decided::answer(Evaluator::over(&super::entries(facts)?).run(&request.expression))
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Rule, Problem> {
    find(facts, id).ok_or_else(|| not_found("rule", id))
}
