//! Access rules: named expressions whose results appear in every summary.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use grantbook_schema::stored::RuleSet;
use grantbook_schema::v1::{event::Kind, *};
use prost::Message;
use quick_cache::sync::Cache;

use super::expressions::{Evaluator, compiled};
use crate::facts::{invalid, not_found};
use crate::pages::page_of;
use crate::rows::tables::RULES;
use crate::rows::{RowsMut, cursor_of, ids_in, page_limit};
use crate::{Decided, Facts};

const RULES_MAX: usize = 200;
const RESULTS_KEPT: usize = 16_000;
const RESULT_KEPT_BYTES_MAX: usize = 2048;

/// What a set of rules gave.
type Results = Arc<(Arc<RuleSet>, Vec<RuleResult>)>;

/// By entitlements. Rules are a pure function of those, so this changes no answer.
static RESULTS: LazyLock<Cache<Vec<u8>, Results>> = LazyLock::new(|| Cache::new(RESULTS_KEPT));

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
    let key = Summary { features: entitlements.clone(), ..Summary::default() }.encode_to_vec();
    if let Some(known) = RESULTS.get(&key).filter(|known| Arc::ptr_eq(&known.0, &set)) {
        return known.1.clone();
    }
    let evaluator = Evaluator::over(entitlements);
    let results: Vec<RuleResult> = set
        .rules
        .iter()
        .map(|rule| RuleResult { rule: Some(rule.id.clone()), ..evaluator.run(&rule.expression) })
        .collect();
    if key.len() + results.iter().map(Message::encoded_len).sum::<usize>() <= RESULT_KEPT_BYTES_MAX {
        RESULTS.insert(key, Arc::new((set, results.clone())));
    }
    results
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
