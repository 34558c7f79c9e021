//! What was granted is left, held, used or lapsed, and each counter holds what was counted in it.

use std::collections::BTreeSet;

use serde_json::json;

use super::amounts::{tenths, text};
use super::counter_book::keys_of;
use super::run::{Run, STEPS, holds};
use super::terms::{ALLOCATED, SPENT};

#[test]
fn balances_and_counters_agree_with_the_customers_books() {
    holds(agrees_with_the_books, &["rolled over", "held in a budget"]);
}

fn agrees_with_the_books(run: &mut Run) {
    for step in 1..=STEPS {
        run.step();
        if step.is_multiple_of(5) {
            check_balances(run);
            check_counters(run);
        }
    }
}

/// The books work out each present period from all that came before: what those left rolled over, or has lapsed.
pub fn check_balances(run: &mut Run) {
    let now = run.story.now;
    for feature in SPENT {
        let balance = run.story.given("get_balance", json!({"feature": feature}));
        let open_holds = run.books.open_holds(now);
        let mut expected = [0; 5];
        let mut has_rolled_over = false;
        for license in run.books.licenses.in_force(feature, now) {
            let period = run.books.licenses.periods(license, &open_holds, now).pop().unwrap();
            let figures = [period.granted, period.used, period.held, period.left(), period.overage()];
            for (sum, figure) in expected.iter_mut().zip(figures) {
                *sum += figure;
            }
            has_rolled_over |= period.granted > tenths(&license["quantity"]);
        }
        let told = ["granted", "used", "held", "remaining", "overage"].map(|name| tenths(&balance[name]));
        assert_eq!(told, expected, "{balance}");
        if has_rolled_over {
            run.reach("rolled over");
        }
    }
    let balance = run.story.given("get_balance", json!({"feature": ALLOCATED}));
    assert_eq!(tenths(&balance["used"]), run.books.allocations.values().sum::<u64>(), "{balance}");
}

pub fn check_counters(run: &mut Run) {
    let now = run.story.now;
    for (number, terms) in run.books.counters.budgets.clone().iter().enumerate() {
        let subjects = ["", "ann", "bob", "cy"];
        let keys: BTreeSet<String> = subjects.iter().flat_map(|subject| keys_of(terms, subject)).collect();
        for key in keys {
            let mut read = json!({"id": terms["id"]});
            if !key.is_empty() {
                read[text(&terms["per"])] = key.as_str().into();
            }
            let budget = run.story.given("get_budget", read);
            let window = run.books.counters.window(number, key, now, now);
            assert_eq!(tenths(&budget["used"]), run.books.counters.used(&window), "{window:?} of {budget}");
            if tenths(&budget["held"]) > 0 {
                run.reach("held in a budget");
            }
        }
    }
}
