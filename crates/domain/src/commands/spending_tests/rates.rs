//! Which rate prices a request, and what that costs.

use serde_json::{Value, json};

use super::catalog::{grant, metered, price, priced, with_credits};
use super::requests::{images, occurred, of_model, read_at, tokens};
use crate::story::Story;
use crate::story::items::with;

#[track_caller]
fn then_an_image_costs(story: &mut Story, dimensions: Value, cost: u64) {
    let request = with(images(1), json!({"dimensions": dimensions}));
    story.when("check", request.clone()).then(json!({"allowed": true, "cost": cost}));
    story.when("consume", request).then(json!({"cost": cost}));
}

fn paid_with(feature: &str, wallet: &str, rates: Value) -> Value {
    with(metered(feature), json!({"paid_with": {"feature": wallet, "rates": rates}}))
}

#[test]
fn the_matching_rate_with_most_keys_wins_and_then_the_first_listed() {
    let mut story = with_credits(100);
    let rates = json!([
        {"cost": 1},
        {"cost": 2, "when": {"region": "eu"}},
        {"cost": 3, "when": {"model": "large"}},
        {"cost": 4, "when": {"model": "large", "region": "us"}},
    ]);
    price(&mut story, "images", rates);

    then_an_image_costs(&mut story, json!({}), 1);
    then_an_image_costs(&mut story, json!({"model": "Large"}), 1);
    then_an_image_costs(&mut story, json!({"model": "large"}), 3);
    then_an_image_costs(&mut story, json!({"model": "large", "region": "us"}), 4);
    then_an_image_costs(&mut story, json!({"model": "large", "region": "eu"}), 2);
}

#[test]
fn the_latest_from_that_has_come_wins_but_not_over_more_keys() {
    let mut story = with_credits(100);
    let rates = json!([
        {"cost": 1},
        {"cost": 3, "from": "2027-03-01T00:00:00Z"},
        {"cost": 2, "from": "2027-02-01T00:00:00Z"},
        {"cost": 9, "when": {"model": "large"}},
    ]);
    price(&mut story, "images", rates);

    for (instant, cost) in [("2027-01-31T23:59:59Z", 1), ("2027-02-01", 2), ("2027-03-01", 3)] {
        story.wait_until(instant);
        then_an_image_costs(&mut story, json!({}), cost);
        then_an_image_costs(&mut story, json!({"model": "large"}), 9);
    }
}

#[test]
fn late_usage_and_a_read_of_another_instant_have_the_rate_of_that_instant() {
    let mut story = with_credits(100);
    price(&mut story, "images", json!([{"cost": 5}, {"cost": 8, "from": "2027-02-01T00:00:00Z"}]));
    story.when("check", read_at("2027-02-01T00:00:00Z", images(1))).then(json!({"cost": 8, "remaining": 12}));

    story.wait_until("2027-02-01T01:00:00Z");
    story.when("consume", occurred("2027-01-31T23:59:59Z", images(1))).then(json!({"cost": 5}));
    price(&mut story, "images", json!([{"cost": 50}]));
    story.when("check", read_at("2027-01-15T00:00:00Z", images(1))).then(json!({"cost": 5, "remaining": 20}));
}

#[test]
fn with_no_rate_the_wallet_does_not_pay() {
    let mut story = with_credits(100);
    let rates = json!([{"cost": 5, "when": {"model": "large"}}, {"cost": 1, "from": "2028-01-01T00:00:00Z"}]);
    price(&mut story, "images", rates);
    story.when("check", images(1)).then(json!({"allowed": false, "code": "no_rate", "cost": null}));
    story.when("consume", images(1)).then_refused("no_rate");
    story.when("place_hold", of_model("small", images(1))).then_refused("no_rate");

    grant(&mut story, "included", images(2));
    story.when("consume", images(3)).then_refused("no_rate");
    story.when("consume", images(2)).then(json!({"cost": 0, "remaining": 0}));
    story.then_balance("credits", json!({"used": 0}));
}

#[test]
fn a_cost_is_rounded_up_to_the_wallets_decimals() {
    let mut story = with_credits(100);
    story.when("consume", tokens(1500)).then(json!({"cost": 4.5}));
    story.when("consume", of_model("large", tokens(1))).then(json!({"cost": 0.1}));
    story.then_balance("credits", json!({"remaining": 95.4}));

    story.given("put_feature", metered("coins"));
    story.given("put_feature", paid_with("words", "coins", json!([{"cost": 3, "per": 1000}])));
    grant(&mut story, "purse", json!({"feature": "coins", "quantity": 100}));
    story.when("consume", json!({"feature": "words", "quantity": 1500})).then(json!({"cost": 5}));
}

#[test]
fn a_rate_has_up_to_twelve_decimals() {
    let mut story = with_credits(100);
    price(&mut story, "tokens", json!([{"cost": "0.000000000003"}]));
    story.when("consume", tokens(1_000_000_000_000)).then(json!({"cost": 3}));
    story.when("consume", tokens(1_000_000_000_001)).then(json!({"cost": 3.1}));
}

#[test]
fn a_fraction_of_a_unit_is_priced_and_bought() {
    let mut story = with_credits(10);
    story.given("put_feature", with(paid_with("gb", "credits", json!([{"cost": 3}])), json!({"decimals": 2})));
    let quarter = json!({"feature": "gb", "quantity": 0.25});
    story.when("check", quarter.clone()).then(json!({"remaining": 3.33}));
    story.when("consume", quarter).then(json!({"cost": 0.8, "remaining": 3.06}));
}

#[test]
fn a_rate_of_zero_is_free_even_with_an_empty_wallet_but_not_with_none() {
    let mut story = priced();
    price(&mut story, "tokens", json!([{"cost": 0}]));
    story.when("consume", tokens(1000)).then_refused("not_entitled");

    grant(&mut story, "wallet", json!({"feature": "credits", "quantity": 5}));
    story.given("consume", images(1));
    story.when("consume", tokens(1000)).then(json!({"cost": 0, "remaining": null}));
    assert_eq!(story.reported_usage("tokens"), 1000);
}

#[test]
fn a_cost_past_all_limits_is_refused() {
    let mut story = with_credits(100);
    price(&mut story, "images", json!([{"cost": 999_999_999_999_999_u64}]));
    story.when("consume", images(999_999_999_999_999)).then_refused("insufficient_balance");
}

#[test]
fn the_event_and_a_check_name_the_rate() {
    let mut story = with_credits(100);
    grant(&mut story, "included", tokens(500));
    let rate = json!({"wallet": "credits", "cost": 15, "per": 1000});
    story.when("check", of_model("large", tokens(2500))).then(json!({"cost": 30, "rate": rate}));
    story.given("consume", of_model("large", tokens(2500)));

    let portions = json!([{"quantity": 500, "rate": null}, {"quantity": 2000, "rate": rate}]);
    story.then_published("consumed", json!([{"portions": portions}]));
}

#[test]
fn a_wallet_is_a_metered_feature_that_no_other_pays_for() {
    let mut story = priced();
    story.given("put_feature", metered("words"));
    let rates = json!([{"cost": 1}]);
    for wallet in ["images", "words", "render", "cad"] {
        story.when("put_feature", paid_with("words", wallet, rates.clone())).then_refused("invalid_request");
    }
    story.when("put_feature", paid_with("words", "typo", rates.clone())).then_refused("unknown_feature");

    let chained = with(paid_with("credits", "calls", rates), json!({"decimals": 1}));
    story.when("put_feature", chained).then_refused("invalid_request");
}

#[test]
fn only_what_is_spent_is_paid_with_a_wallet() {
    let mut story = priced();
    for kind in ["switch", "value", "seats", "allocated"] {
        let paid_with = json!({"feature": "credits", "rates": [{"cost": 1}]});
        let mut feature = json!({"id": "new", "kind": kind, "paid_with": paid_with});
        if kind == "allocated" {
            feature["unit"] = "things".into();
        }
        story.when("put_feature", feature).then_refused("invalid_request");
    }
}

#[test]
fn a_feature_has_one_to_a_thousand_rates_that_make_sense() {
    let mut story = priced();
    let many =
        |count: u64| -> Value { (0..count).map(|n| json!({"cost": 1, "when": {"model": n.to_string()}})).collect() };
    story.when("put_feature", paid_with("images", "credits", many(1001))).then_refused("too_large");
    for rates in [
        many(0),
        json!([{"per": 10}]),
        json!([{"cost": -1}]),
        json!([{"cost": "0.0000000000001"}]),
        json!([{"cost": 1, "per": 0}]),
        json!([{"cost": 1, "when": {"color": "red"}}]),
    ] {
        story.when("put_feature", paid_with("images", "credits", rates)).then_refused("invalid_request");
    }
    price(&mut story, "images", many(1000));
}
