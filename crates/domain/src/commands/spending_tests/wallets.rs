//! Which licenses pay for a feature that has a wallet.

use serde_json::json;

use super::catalog::{grant, price, priced, with_calls, with_credits};
use super::requests::{by, credits, each, images, lenient_up_to, occurred, tokens};
use crate::story::items::{under, unenforced, with};

#[test]
fn the_wallet_alone_gives_access_and_its_usage_is_in_the_line_that_it_paid_for() {
    let mut story = with_credits(100);
    let drawn = json!([{"license": "wallet", "wallet": "credits", "quantity": 15}]);
    story.when("consume", images(3)).then(json!({"cost": 15, "remaining": 17, "overage": 0, "drawn": drawn}));

    story.then_published("consumed", json!([{"feature": "images", "quantity": 3, "cost": 15}]));
    story.then_balance("credits", json!({"used": 15, "remaining": 85}));
    assert_eq!(story.reported_usage("images"), 3);
    assert_eq!(story.reported_usage("credits"), 15);
}

#[test]
fn with_no_license_for_the_feature_or_its_wallet_nobody_is_entitled() {
    let mut story = with_calls(10);
    story.when("consume", images(1)).then_refused("not_entitled");

    grant(&mut story, "included", images(2));
    story.when("consume", images(3)).then_refused_with("insufficient_balance", json!({"remaining": 2}));
}

#[test]
fn included_units_go_first() {
    let mut story = with_credits(100);
    grant(&mut story, "included", images(2));
    story.when("check", images(1)).then(json!({"remaining": 22, "cost": 0}));
    story.when("consume", images(1)).then(json!({"remaining": 21, "cost": 0}));

    let drawn = json!([{"license": "included", "quantity": 1, "wallet": null}, {"license": "wallet", "quantity": 10}]);
    story.when("consume", images(3)).then(json!({"remaining": 18, "cost": 10, "drawn": drawn}));
    story.then_balance("images", json!({"granted": 2, "used": 2, "remaining": 0}));
}

#[test]
fn own_licenses_pay_and_then_the_wallets_and_then_own_overage_and_then_the_wallets() {
    let mut story = priced();
    grant(&mut story, "included", lenient_up_to(1, images(1)));
    grant(&mut story, "wallet", lenient_up_to(5, credits(5)));
    for (license, cost, overage) in [("included", 0, 0), ("wallet", 5, 0), ("included", 0, 1), ("wallet", 5, 1)] {
        let paid = json!({"drawn": [{"license": license}], "cost": cost, "overage": overage});
        story.when("consume", images(1)).then(paid);
    }
    story.when("consume", images(1)).then_refused("insufficient_balance");
}

#[test]
fn credits_that_buy_no_whole_unit_are_left_for_something_cheaper() {
    let mut story = with_credits(12);
    story.when("consume", images(3)).then_refused_with("insufficient_balance", json!({"remaining": 2}));
    grant(&mut story, "metered", unenforced(json!({"feature": "images"})));
    story.when("consume", images(3)).then(json!({"cost": 10, "overage": 1}));

    story.when("consume", tokens(667)).then_refused_with("insufficient_balance", json!({"remaining": 666}));
    story.when("consume", tokens(666)).then(json!({"cost": 2, "remaining": 0}));
}

#[test]
fn one_unit_can_be_paid_by_two_of_the_wallets_licenses_in_spending_order() {
    let mut story = with_credits(100);
    grant(&mut story, "bonus", with(credits(3), json!({"ends_at": "2027-02-01T00:00:00Z"})));
    let drawn = json!([{"license": "bonus", "quantity": 3}, {"license": "wallet", "quantity": 2}]);
    story.when("consume", images(1)).then(json!({"cost": 5, "drawn": drawn}));
}

#[test]
fn the_wallets_overage_uses_up_its_change_first() {
    let mut story = priced();
    grant(&mut story, "plan", unenforced(credits(5)));
    grant(&mut story, "pack", credits(7));
    story.when("consume", images(3)).then(json!({"cost": 15}));
    story.then_balance("credits", json!({"used": 15, "remaining": 0, "overage": 3}));
}

#[test]
fn a_line_that_runs_into_the_wallets_overage_is_rounded_once() {
    let mut story = priced();
    grant(&mut story, "included", lenient_up_to(100, tokens(100)));
    grant(&mut story, "wallet", unenforced(credits(1)));
    // The credit buys 333 tokens, and 167 more are its overage. Those 500 cost 1.5, and not 1 + 0.6.
    story.when("consume", tokens(700)).then(json!({"cost": 1.5}));
}

#[test]
fn an_unlimited_license_costs_nothing_and_an_unlimited_wallet_buys_without_limit() {
    let mut story = priced();
    grant(&mut story, "wallet", json!({"feature": "credits", "unlimited": true}));
    grant(&mut story, "flat", json!({"feature": "tokens", "unlimited": true}));
    story.when("consume", tokens(5000)).then(json!({"cost": 0, "remaining": null}));
    story.when("consume", images(5000)).then(json!({"cost": 25000, "remaining": null}));
}

#[test]
fn credits_roll_over_and_late_usage_gets_only_those_that_were_not_spent_since() {
    let mut story = priced();
    grant(&mut story, "wallet", with(credits(100), json!({"reset": {"unit": "month", "rollover_max": 100}})));
    story.given("consume", images(14));
    story.wait_until("2027-02-01T01:00:00Z");
    story.when("consume", images(24)).then(json!({"remaining": 2}));

    story.when("consume", occurred("2027-01-31T23:00:00Z", images(3))).then_refused("insufficient_balance");
    let drawn = json!([{"quantity": 10, "period_start": "2027-01-01T00:00:00Z"}]);
    story.when("consume", occurred("2027-01-31T23:00:00Z", images(2))).then(json!({"drawn": drawn}));
    story.then_balance("credits", json!({"granted": 120, "remaining": 0}));
}

#[test]
fn a_refund_to_an_earlier_period_rolls_over() {
    let mut story = priced();
    grant(&mut story, "wallet", with(credits(100), json!({"reset": {"unit": "month", "rollover_max": 30}})));
    let spent = story.given("consume", images(20));
    story.wait_until("2027-02-10");

    story.give_back(&spent, 4).then_ok();
    story.then_balance("credits", json!({"remaining": 120}));
    story.give_back(&spent, 4).then_ok();
    story.then_balance("credits", json!({"remaining": 130}));
}

#[test]
fn late_usage_is_paid_by_the_credits_of_its_instant() {
    let mut story = priced();
    grant(&mut story, "trial", with(credits(10), json!({"ends_at": "2027-01-01T12:00:00Z"})));
    story.wait_until("2027-01-01T13:00:00Z");
    grant(&mut story, "wallet", credits(100));

    story.when("consume", occurred("2027-01-01T11:00:00Z", images(3))).then_refused("insufficient_balance");
    story.when("consume", occurred("2027-01-01T11:00:00Z", images(2))).then(json!({"drawn": [{"license": "trial"}]}));
}

#[test]
fn late_usage_from_before_the_wallets_lines_were_merged_is_charged_to_the_new_one() {
    let mut story = priced();
    story.sell("half", &[with(each("month", credits(50)), json!({"priority": 10}))]);
    story.sell("other-half", &[with(each("month", credits(50)), json!({"priority": 20}))]);
    story.sell("large", &[each("month", credits(100))]);
    story.order(&["half", "other-half"]);
    story.wait("PT2H");
    story.amend(&["large"]);

    story.given("consume", occurred("2027-01-01T01:00:00Z", images(16)));
    story.then_balance("credits", json!({"remaining": 20}));
}

#[test]
fn a_wallets_conditions_and_groups_hold_for_what_it_pays() {
    let mut story = priced();
    grant(&mut story, "gold", under(credits(10), "gold"));
    story.when("consume", images(1)).then_refused("condition_not_met");
    story.when("consume", with(images(1), json!({"context": {"string": "gold"}}))).then(json!({"remaining": 1}));

    story.given("put_entitlement", json!({"id": "design", "groups": ["design"]}));
    story.given("put_subject", json!({"id": "ann", "groups": ["design"]}));
    grant(&mut story, "team", with(credits(100), json!({"entitlement": "design"})));
    story.when("check", by("bob", images(1))).then(json!({"allowed": false}));
    story.when("consume", by("ann", images(1))).then(json!({"drawn": [{"license": "team"}]}));
}

#[test]
fn a_superseded_plan_gives_neither_its_credits_nor_its_included_units() {
    let mut story = priced();
    story.sell_plan("basic", 1, &[each("month", credits(20)), each("month", images(3))]);
    story.sell_plan("pro", 2, &[each("month", credits(100))]);
    story.order_as("old", &["basic"]);
    story.when("consume", images(4)).then(json!({"cost": 5, "remaining": 3}));

    story.order(&["pro"]);
    story.when("consume", images(1)).then(json!({"cost": 5, "remaining": 19}));
    story.cancel_at("now");
    story.when("check", images(1)).then(json!({"remaining": 3}));
}

#[test]
fn a_suspended_wallet_pays_nothing() {
    let mut story = with_credits(100);
    story.given("consume", images(1));
    story.given("suspend_license", json!({"id": "wallet"}));
    story.when("consume", images(1)).then_refused("not_entitled");
    story.given("resume_license", json!({"id": "wallet"}));
    story.when("consume", images(1)).then(json!({"remaining": 18}));
}

#[test]
fn a_feature_that_gets_a_wallet_later_is_paid_with_it_from_then_on() {
    let mut story = with_calls(10);
    grant(&mut story, "wallet", credits(100));
    story.consume(9).then(json!({"cost": null, "remaining": 1}));
    price(&mut story, "calls", json!([{"cost": 2}]));
    story.consume(3).then(json!({"cost": 4, "remaining": 48}));
}
