use serde_json::{Value, json};

use crate::tables::render;

/// The rows that have text, each with single spaces between its cells.
fn shown(operation: &str, answer: Value) -> Vec<String> {
    let mut rows = Vec::new();
    for row in render(operation, &answer).lines() {
        let cells: Vec<&str> = row.split_whitespace().collect();
        if !cells.is_empty() {
            rows.push(cells.join(" "));
        }
    }
    rows
}

#[test]
fn a_spend_has_a_table_of_its_lines_and_one_of_their_draws() {
    let from_wallet = json!({"license": "pack", "quantity": 4.5, "wallet": "credits"});
    let answer = json!({"id": "con_1", "lines": [
        {"feature": "tokens", "quantity": 1500, "cost": 4.5, "remaining": 500, "drawn": [from_wallet]},
        {"feature": "calls", "quantity": 1, "remaining": null, "drawn": [{"license": "all", "quantity": 1}]},
    ]});
    let expected = [
        "id con_1",
        "lines:",
        "LINE FEATURE QUANTITY COST REMAINING",
        "0 tokens 1500 4.5 500",
        "1 calls 1 unlimited",
        "drawn:",
        "LINE LICENSE QUANTITY WALLET",
        "0 pack 4.5 credits",
        "1 all 1",
    ];
    assert_eq!(shown("spend", answer), expected);
}

#[test]
fn a_verdict_explains_each_line_once() {
    let budgets = json!([{"budget": "burst", "feature": "tokens", "remaining": 2}]);
    let answer = json!({"allowed": false, "code": "over_budget", "budgets": budgets, "lines": [
        {"feature": "calls", "allowed": true},
        {"feature": "tokens", "allowed": false, "code": "over_budget", "budgets": budgets},
    ]});
    let expected = [
        "allowed no",
        "line 0:",
        "feature calls",
        "allowed yes",
        "line 1:",
        "feature tokens",
        "allowed no",
        "code over_budget",
        "budgets:",
        "BUDGET FEATURE REMAINING",
        "burst tokens 2",
    ];
    assert_eq!(shown("check", answer), expected);
}

#[test]
fn rates_are_a_table_for_one_feature_and_are_left_out_of_a_list() {
    let rates = json!([{"cost": 1.5e-11, "per": 1}, {"cost": 15, "per": 1000, "when": {"model": "large"}}]);
    let feature = json!({"id": "tokens", "paid_with": {"feature": "credits", "rates": rates}});
    assert_eq!(shown("list_features", json!({"items": [feature]})), ["ID PAID_WITH", "tokens credits"]);

    let expected = [
        "id tokens",
        "paid_with:",
        "feature credits",
        "rates:",
        "COST PER WHEN",
        "0.000000000015 1",
        "15 1000 model=large",
    ];
    assert_eq!(shown("get_feature", feature), expected);
}

#[test]
fn each_override_of_a_budget_has_a_row() {
    let budget = json!({"id": "each", "overrides": {"intern": 5, "lead": 60}, "used": 3});
    assert_eq!(shown("get_budget", budget), ["id each", "used 3", "overrides:", "intern 5", "lead 60"]);
}
