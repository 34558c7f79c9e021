//! Usage reports, statements and balances tell of the same usage.

use std::collections::BTreeMap;

use serde_json::json;

use super::amounts::{list, tenths, text, time};
use super::balances::check_balances;
use super::license_book::period_number;
use super::run::{Run, STEPS, holds};
use super::terms::SPENT;

#[test]
fn usage_statements_and_balances_agree() {
    holds(reports_agree, &["overage in a statement"]);
}

fn reports_agree(run: &mut Run) {
    for step in 1..=STEPS {
        run.step();
        if step.is_multiple_of(25) {
            for feature in SPENT {
                let used = run.books.usage.get(feature).copied().unwrap_or(0);
                assert_eq!(tenths(&run.story.reported_usage(feature)), used, "the usage of {feature}");
                check_statements(run, feature);
            }
            check_balances(run);
        }
    }
}

/// Each period that paid for anything has one statement, with what it paid and how much of that was overage.
fn check_statements(run: &mut Run, feature: &str) {
    let now = run.story.now;
    let statements = run.story.given("list_statements", json!({"feature": feature, "limit": 1000}));
    let open_holds = run.books.open_holds(now);
    let mut expected = BTreeMap::new();
    let mut told = BTreeMap::new();
    for license in run.books.licenses.of_feature(feature) {
        let id = text(&license["id"]).to_owned();
        for (number, period) in run.books.licenses.periods(license, &open_holds, now).iter().enumerate() {
            if period.used > 0 {
                expected.insert((id.clone(), number as i64), (period.used, period.overage()));
            }
        }
        for statement in list(&statements["items"]) {
            if statement["license"] == license["id"] && tenths(&statement["used"]) > 0 {
                let number = period_number(license, time(&statement["period_start"]).unwrap_or(now));
                let figures = (tenths(&statement["used"]), tenths(&statement["overage"]));
                assert_eq!(told.insert((id.clone(), number), figures), None, "{statement} is listed twice");
            }
        }
    }
    assert_eq!(told, expected, "{statements}");
    if told.values().any(|(_, overage)| *overage > 0) {
        run.reach("overage in a statement");
    }
}
