//! Statements agree with the balance and with the usage report, and a final one changes only by an adjustment.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::answers::{DAY, amount, list, text, time};
use super::cases::{Case, Step};
use super::run::{Run, fail};
use super::search::holds;
use super::twins::Twins;
use crate::account::listings;
use crate::story::Dice;

#[test]
fn statements_bill_each_unit_once() {
    holds(statements_agree, &[("final", 30), ("carried_in", 5), ("overage", 2)]);
}

fn statements_agree(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    let is_enforced = dice.one_in(2);
    for step in &case.before {
        let _ = twins.send_to_plain(&with_enforcement(step, is_enforced));
    }
    let mut invoiced = BTreeMap::new();
    for step in &case.after {
        let _ = twins.send_to_plain(&with_enforcement(step, is_enforced));
        let statements = read_all(&mut twins.plain, 1000);
        check_against_usage(&mut twins.plain, &statements);
        check_against_balance(&mut twins.plain, &statements);
        check_against_invoices(&mut invoiced, &statements);
        if is_enforced {
            check_equal("the overage of enforced licenses", total(&statements, "overage"), 0);
        }
        for field in ["carried_in", "overage"] {
            if total(&statements, field) > 0 {
                twins.reach(field);
            }
        }
    }
    if !invoiced.is_empty() {
        twins.reach("final");
    }
    if read_all(&mut twins.plain, 7) != read_all(&mut twins.plain, 1000) {
        fail("small pages give other statements than large ones".to_owned());
    }
}

fn with_enforcement(step: &Step, is_enforced: bool) -> Step {
    let mut step = step.clone();
    if step.operation == "put_product" {
        for item in step.fields["items"].as_array_mut().unwrap() {
            item["enforce"] = is_enforced.into();
        }
    }
    step
}

fn read_all(run: &mut Run, limit: u32) -> Vec<Value> {
    let mut statements = Vec::new();
    let mut request = json!({"feature": "calls", "limit": limit});
    loop {
        let page = run.read("list_statements", request.clone());
        statements.extend_from_slice(list(&page["items"]));
        if page["next_cursor"].is_null() {
            return statements;
        }
        request["cursor"] = page["next_cursor"].clone();
    }
}

fn total(statements: &[Value], field: &str) -> u64 {
    statements.iter().map(|statement| amount(&statement[field])).sum()
}

fn check_equal(what: &str, found: u64, expected: u64) {
    if found != expected {
        fail(format!("{what} is {found} in the statements, and should be {expected}"));
    }
}

fn check_against_usage(run: &mut Run, statements: &[Value]) {
    let to = run.story.now.plus_seconds(DAY).to_string();
    let usage =
        run.read("get_usage", json!({"feature": "calls", "from": "2026-12-01T00:00:00Z", "to": to, "step": "year"}));
    check_equal("all usage", total(statements, "used"), amount(&usage["total"]));
}

fn check_against_balance(run: &mut Run, statements: &[Value]) {
    let now = run.story.now;
    let counting: BTreeSet<String> = run.story.with_context(|context| {
        listings::in_force(context, "calls").iter().map(|license| license.id().to_owned()).collect()
    });
    let mut current = statements.to_vec();
    current.retain(|each| counting.contains(&text(&each["license"])));
    current.retain(|each| time(&each["period_end"]).is_none_or(|end| now < end));

    let balance = run.read("get_balance", json!({"feature": "calls"}));
    let counted = total(&current, "used") + total(&current, "carried_in") - total(&current, "carried_out");
    check_equal("what is granted now", total(&current, "granted"), amount(&balance["granted"]));
    check_equal("what is used now", counted, amount(&balance["used"]));
    if run.story.events("usage_carried").is_empty() {
        check_equal("the overage now", total(&current, "overage"), amount(&balance["overage"]));
    }
}

/// `invoiced` has each final statement's usage, as it was before any adjustment.
fn check_against_invoices(invoiced: &mut BTreeMap<String, u64>, statements: &[Value]) {
    for statement in statements {
        let id = text(&statement["id"]);
        if statement["final"] != true {
            invoiced.remove(&id);
            continue;
        }
        let before_adjustments = amount(&statement["used"]) + amount(&statement["adjusted"]);
        let expected = *invoiced.entry(id).or_insert(before_adjustments);
        check_equal(&format!("the invoiced usage of {statement}"), before_adjustments, expected);
    }
}
