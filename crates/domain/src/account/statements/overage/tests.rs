use serde_json::{Value, json};

use crate::story::Story;
use crate::story::items::{lasting, monthly, term, unenforced, with};

fn yearly(quantity: u64) -> Value {
    with(lasting(quantity), json!({"reset": {"unit": "year"}}))
}

/// Uses 120 of one item, and on 10 January amends the order to others.
fn amended(before: Value, after: &[Value]) -> Story {
    let mut story = Story::new();
    story.sell("before", &[before]);
    story.sell("after", after);
    story.order(&["before"]);
    story.spend(120);
    story.wait_until("2027-01-10");
    story.amend(&["after"]);
    story
}

#[test]
fn a_change_of_terms_neither_invents_overage_nor_loses_it() {
    for (before, after, overage) in [
        (unenforced(monthly(100)), unenforced(monthly(300)), 0),
        (unenforced(monthly(100)), monthly(110), 10),
        (unenforced(monthly(100)), monthly(50), 20),
        (unenforced(monthly(300)), unenforced(monthly(100)), 20),
        (unenforced(monthly(300)), with(unenforced(monthly(100)), json!({"overage_max": 5})), 5),
        (unenforced(monthly(300)), monthly(100), 0),
        (monthly(300), monthly(100), 0),
        (monthly(300), unenforced(monthly(100)), 0),
    ] {
        amended(before, &[after]).then_statements(json!([{"used": 120, "overage": overage}]));
    }
}

#[test]
fn after_a_downgrade_of_an_enforced_license_only_new_usage_is_overage() {
    let mut story = amended(monthly(300), &[unenforced(monthly(100))]);
    story.spend(7);
    story.then_statements(json!([{"granted": 100, "used": 127, "overage": 7}]));
}

#[test]
fn overage_that_is_copied_to_another_meter_is_billed_once() {
    let mut story = amended(unenforced(monthly(100)), &[unenforced(yearly(200))]);
    story.spend(100);
    story.then_statements(json!([{"used": 120, "overage": 20}, {"used": 100, "overage": 0}]));
    story.spend(3);
    story.then_statements(json!([{"used": 120, "overage": 20}, {"used": 103, "overage": 3}]));
}

#[test]
fn going_to_another_meter_and_back_changes_no_overage() {
    let mut story = amended(unenforced(monthly(100)), &[unenforced(yearly(200))]);
    story.wait_until("2027-01-20");
    story.amend(&["before"]);
    story.spend(5);
    story.then_statements(json!([{"used": 125, "overage": 25}, {"used": 0, "overage": 0}]));
}

#[test]
fn a_line_that_is_split_has_the_overage_of_the_balance() {
    let halves = ["a", "b"].map(|id| with(unenforced(monthly(50)), json!({"id": id})));
    let mut story = amended(unenforced(monthly(100)), &halves);
    story.then_balance("calls", json!({"granted": 100, "used": 120, "overage": 20}));
    story.then_statements(json!([
        {"granted": 50, "used": 120, "carried_out": 50, "overage": 20},
        {"granted": 50, "used": 0, "carried_in": 50, "overage": 0},
    ]));
}

#[test]
fn a_late_renewal_leaves_the_statement_of_the_grace_as_it_was() {
    let mut story = Story::new();
    story.sell_with("plan", &[term(unenforced(monthly(100)), 1, "month")], json!({"grace_days": 7}));
    story.order(&["plan"]);
    story.wait_until("2027-02-03");
    story.spend(130);
    story.wait_until("2027-06-10");
    let grace = json!({"used": 130, "overage": 30, "final": true});
    story.then_statements(json!([{"used": 0}, grace]));

    story.renew();
    story.spend(4);
    story.then_statements(json!([{"used": 0}, grace, {"used": 4, "carried_in": 130, "overage": 4}]));
}
