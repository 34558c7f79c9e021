//! The cap on a license's overage.

use serde_json::json;

use super::catalog::{grant, priced};
use super::requests::{calls, credits, each, images, lenient_up_to, occurred};
use crate::story::Story;
use crate::story::items::{monthly, rolling, unenforced, with};

fn with_plan(quantity: u64, overage_max: u64) -> Story {
    let mut story = priced();
    grant(&mut story, "plan", lenient_up_to(overage_max, monthly(quantity)));
    story
}

#[test]
fn overage_is_capped_in_each_period() {
    let mut story = with_plan(100, 20);
    story.consume(121).then_refused_with("insufficient_balance", json!({"remaining": 100}));
    story.consume(115).then(json!({"overage": 15, "remaining": 0}));
    story.when("check", calls(6)).then(json!({"allowed": false, "resets_at": "2027-02-01T00:00:00Z"}));
    story.consume(6).then_refused("insufficient_balance");
    story.consume(5).then(json!({"overage": 5}));

    story.wait_until("2027-02-01");
    story.consume(120).then(json!({"overage": 20}));
}

#[test]
fn a_hold_takes_room_under_the_cap_and_a_reversal_makes_some() {
    let mut story = with_plan(100, 20);
    let spent = story.spend(110);
    story.set_aside(calls(10));
    story.consume(1).then_refused("insufficient_balance");

    story.give_back(&spent, 3).then_ok();
    story.consume(4).then_refused("insufficient_balance");
    story.spend(3);
}

#[test]
fn late_usage_meets_the_cap_of_its_own_period() {
    let mut story = with_plan(100, 20);
    story.spend(115);
    story.wait_until("2027-02-01T01:00:00Z");

    story.when("consume", occurred("2027-01-31T23:00:00Z", calls(6))).then_refused("insufficient_balance");
    story.when("consume", occurred("2027-01-31T23:00:00Z", calls(5))).then(json!({"overage": 5}));
    story.spend(120);
}

#[test]
fn the_cap_comes_on_top_of_what_rolled_over() {
    let mut story = priced();
    grant(&mut story, "plan", lenient_up_to(20, rolling(100, 1000)));
    story.spend(70);
    story.wait_until("2027-02-01");
    story.consume(151).then_refused("insufficient_balance");
    story.consume(150).then(json!({"overage": 20}));
}

#[test]
fn lenient_licenses_take_overage_in_spending_order_each_up_to_its_cap() {
    let mut story = priced();
    grant(&mut story, "first", lenient_up_to(3, calls(10)));
    grant(&mut story, "second", lenient_up_to(4, calls(10)));
    story.consume(28).then_refused("insufficient_balance");
    story.consume(21).then(json!({"overage": 1}));

    let drawn = json!([{"license": "first", "quantity": 2}, {"license": "second", "quantity": 3}]);
    story.consume(5).then(json!({"overage": 5, "drawn": drawn}));
    story.consume(2).then_refused("insufficient_balance");
    story.consume(1).then(json!({"drawn": [{"license": "second"}]}));
}

#[test]
fn a_license_with_no_cap_takes_what_is_past_the_caps_before_it() {
    let mut story = priced();
    grant(&mut story, "capped", lenient_up_to(3, calls(10)));
    grant(&mut story, "open", unenforced(calls(10)));
    let drawn = json!([{"license": "capped", "quantity": 13}, {"license": "open", "quantity": 987}]);
    story.consume(1000).then(json!({"overage": 980, "drawn": drawn}));
}

#[test]
fn pay_as_you_go_can_be_capped() {
    let mut story = priced();
    grant(&mut story, "metered", lenient_up_to(50, each("month", json!({"feature": "calls"}))));
    story.consume(50).then(json!({"overage": 50}));
    story.consume(1).then_refused("insufficient_balance");
}

#[test]
fn an_orders_quantity_multiplies_the_cap_as_it_does_the_allowance() {
    let mut story = priced();
    story.sell("plan", &[lenient_up_to(20, monthly(100))]);
    story.order(&["3 x plan"]);
    story.consume(361).then_refused("insufficient_balance");
    story.consume(360).then(json!({"overage": 60}));
}

#[test]
fn a_cap_of_zero_in_a_product_allows_no_overage() {
    let mut story = priced();
    story.sell("plan", &[lenient_up_to(0, monthly(100))]);
    story.order(&["plan"]);
    story.consume(101).then_refused("insufficient_balance");
}

#[test]
fn a_change_of_plan_keeps_the_overage_that_was_used() {
    let mut story = priced();
    story.sell("small", &[lenient_up_to(20, monthly(100))]);
    story.sell("roomy", &[lenient_up_to(30, monthly(100))]);
    story.order(&["small"]);
    story.spend(120);
    story.amend(&["roomy"]);
    story.consume(11).then_refused("insufficient_balance");
    story.spend(10);
}

#[test]
fn a_wallets_cap_is_in_credits() {
    let mut story = priced();
    grant(&mut story, "wallet", lenient_up_to(12, credits(10)));
    story.when("consume", images(5)).then_refused("insufficient_balance");
    story.when("consume", images(4)).then(json!({"cost": 20, "overage": 2}));
    story.then_balance("credits", json!({"overage": 10}));
}

#[test]
fn a_cap_needs_a_license_that_is_not_enforced_and_must_fit_its_feature() {
    let mut story = priced();
    story.when("grant", with(calls(10), json!({"overage_max": 5}))).then_refused("invalid_request");
    story.when("grant", with(unenforced(calls(10)), json!({"overage_max": 0.5}))).then_refused("invalid_request");
}

#[test]
fn late_usage_cannot_push_a_later_period_past_its_cap() {
    let mut story = priced();
    grant(&mut story, "plan", lenient_up_to(10, rolling(100, 100)));
    story.wait_until("2027-02-01T01:00:00Z");
    story.spend(210);

    story.consume_late("2027-01-31T23:00:00Z", 10).then_refused("insufficient_balance");
    story.then_balance("calls", json!({"overage": 10}));
}
