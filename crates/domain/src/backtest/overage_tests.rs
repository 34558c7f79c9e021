//! Stories in which a backtest's overage is what statements would bill.

use serde_json::{Value, json};

use super::tests::{backtest, backtest_from, figure, of_feature, product};
use crate::story::Story;
use crate::story::items::{instant, monthly, unenforced, with};

/// An order of `pro`, with 100 calls a month that are not enforced. So many are used on 5 January, and it is the 15th.
fn having_used(calls: u64) -> Story {
    let mut story = Story::new();
    story.sell("pro", &[unenforced(monthly(100))]);
    story.order(&["pro"]);
    story.wait_until("2027-01-05");
    story.spend(calls);
    story.wait_until("2027-01-15");
    story
}

fn pro_with(calls: u64) -> Value {
    product("pro", &[unenforced(monthly(calls))])
}

/// Of calls, if `pro` has so many from 10 January.
fn overage_under(story: &Story, calls: u64) -> Value {
    of_feature(&backtest(story, "2027-01-10", pro_with(calls)), "calls")["overage"].clone()
}

#[test]
fn a_smaller_plan_bills_what_was_used_before_it_too() {
    let mut story = having_used(80);
    assert_eq!(overage_under(&story, 50), figure(0, 30));
    story.spend(10);
    assert_eq!(overage_under(&story, 50), figure(0, 40));

    story.given("apply", pro_with(50));
    story.migrate_at("now", "pro");
    story.then_statements(json!([{"overage": 40}]));
}

#[test]
fn an_upgrade_takes_away_the_overage_of_its_period() {
    let mut story = having_used(120);
    story.sell("large", &[unenforced(monthly(300))]);
    story.amend(&["large"]);

    let result = backtest(&story, "2027-01-01", json!({}));
    assert_eq!(of_feature(&result, "calls")["overage"], figure(0, 0));
}

#[test]
fn what_stood_at_the_start_is_left_out_as_far_as_both_sides_still_have_it() {
    let mut story = having_used(120);
    story.spend(10);

    assert_eq!(overage_under(&story, 100), figure(10, 10));
    assert_eq!(overage_under(&story, 50), figure(10, 60));
    assert_eq!(overage_under(&story, 300), figure(30, 0));
}

#[test]
fn both_sides_have_each_period_as_it_stood_at_the_end() {
    let mut story = having_used(120);
    for (day, calls) in [("2027-02-05", 110), ("2027-03-05", 105), ("2027-03-20", 1000)] {
        story.wait_until(day);
        story.spend(calls);
    }

    let fields = json!({"from": instant("2027-02-02"), "to": instant("2027-03-10"), "proposal": pro_with(50)});
    let result = backtest_from(&story, 0, fields).unwrap();
    assert_eq!(of_feature(&result, "calls")["overage"], figure(10 + 5, 60 + 55));
}

#[test]
fn a_wallets_overage_is_in_credits_and_what_it_bought_in_the_features_units() {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
    let paid_with = json!({"feature": "credits", "rates": [{"cost": 5}]});
    story.given("put_feature", json!({"id": "images", "kind": "metered", "unit": "images", "paid_with": paid_with}));
    story.given("grant", unenforced(with(monthly(100), json!({"feature": "credits"}))));
    let consumption = story.given("consume", json!({"feature": "images", "quantity": 32}));
    story.give_back(&consumption, 2).then_ok();

    // 30 images cost 150, and the 100 credits pay for 20 of them.
    let result = backtest(&story, "2027-01-01", json!({}));
    assert_eq!(of_feature(&result, "credits")["overage"], figure(50, 50));
    assert_eq!(of_feature(&result, "images")["overage"], figure(0, 0));
    assert_eq!(of_feature(&result, "images")["bought_on_overage"], figure(10, 10));
}

#[test]
fn a_lease_of_time_has_overage() {
    let seconds = |quantity: u64| unenforced(json!({"feature": "render", "quantity": quantity}));
    let mut story = Story::new();
    story.sell("pro", &[seconds(200)]);
    story.order(&["pro"]);
    story.wait("P2D");
    let lease = story.given("take_lease", json!({"feature": "render", "subject": "ana"}));
    story.wait("PT4M");
    story.given("release_lease", json!({"id": lease["id"]}));

    let result = backtest(&story, "2027-01-02", product("pro", &[seconds(100)]));
    assert_eq!(of_feature(&result, "render")["overage"], figure(40, 140));
}
