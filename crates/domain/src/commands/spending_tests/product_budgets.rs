//! Budgets that come with a product, through orders and changes of plan.

use serde_json::{Value, json};

use super::catalog::{grant, priced};
use super::requests::{by, calls, each, named, per};
use crate::story::Story;
use crate::story::items::{monthly, sso, term, with};

/// The `budgets` of a product: only `cap`, for the tenant unless the terms say otherwise.
fn capped(terms: Value) -> Value {
    json!({"budgets": [with(json!({"id": "cap", "per": "tenant"}), terms)]})
}

/// Every product has 1,000 calls a month. Of those, `small` allows 10 a day, `large` 30 a day and `weekly` 30 a week.
fn shop() -> Story {
    let mut story = priced();
    story.sell_with("small", &[monthly(1000)], capped(each("day", calls(10))));
    story.sell_with("large", &[monthly(1000)], capped(each("day", calls(30))));
    story.sell_with("weekly", &[monthly(1000)], capped(each("week", calls(30))));
    story.sell("uncapped", &[monthly(1000)]);
    story
}

#[test]
fn a_products_budget_caps_all_of_the_tenants_licenses_from_its_own_licenses_anchor() {
    let mut story = shop();
    grant(&mut story, "pack", with(calls(500), json!({"priority": 1})));
    story.wait_until("2027-01-05T09:00:00Z");
    story.order(&["3 x small"]);
    story.wait("PT2H");

    let refusal = json!({"budget": "cap", "remaining": 10, "resets_at": "2027-01-06T09:00:00Z"});
    story.consume(11).then_refused_with("over_budget", refusal);
    story
        .when("list_budgets", json!({}))
        .then(json!({"items": [{"id": "cap", "product": "small", "owner": "vendor"}]}));
}

#[test]
fn a_products_budget_holds_only_while_the_product_counts() {
    let mut story = shop();
    grant(&mut story, "pack", calls(500));
    story.sell_with("trial", &[term(sso(), 14, "day")], capped(calls(10)));
    story.order(&["trial"]);
    story.use_up(10);

    story.given("suspend_order", json!({"id": "po"}));
    story.spend(20);
    story.given("resume_order", json!({"id": "po"}));
    story.wait_until("2027-01-14T23:59:59Z");
    story.consume(1).then_refused("over_budget");

    story.wait("PT1S");
    story.spend(20);
    story.when("get_budget", json!({"id": "cap"})).then_refused("not_found");
}

#[test]
fn a_product_with_only_budgets_caps_until_its_order_is_cancelled() {
    let mut story = shop();
    grant(&mut story, "pack", calls(500));
    story.sell_with("guard", &[], capped(calls(10)));
    story.order(&["guard"]);
    story.consume(11).then_refused("over_budget");

    story.cancel_at("now");
    story.spend(11);
}

#[test]
fn of_two_products_budgets_with_one_id_the_larger_counts() {
    for (first, second) in [("small", "large"), ("large", "small")] {
        let mut story = shop();
        story.order_as(first, &[first]);
        story.spend(8);
        story.order_as(second, &[second]);
        story.consume(1).then(json!({"remaining": 21}));

        story.given("cancel_order", json!({"id": "large"}));
        story.use_up(1);
    }
}

#[test]
fn a_change_of_plan_keeps_the_counters_there_and_back() {
    let mut story = shop();
    story.order(&["small"]);
    story.use_up(10);
    story.wait("PT1H");

    story.amend(&["large"]);
    story.consume(5).then(json!({"remaining": 15}));
    story.amend(&["uncapped"]);
    story.spend(100);
    story.amend(&["small"]);

    story.then_cap(json!({"used": 15, "remaining": 0, "resets_at": "2027-01-02T00:00:00Z"}));
}

#[test]
fn a_change_of_plan_to_another_reset_starts_afresh() {
    let mut story = shop();
    story.order(&["small"]);
    story.use_up(10);
    story.amend(&["weekly"]);
    story.use_up(30);
}

#[test]
fn a_change_that_waits_brings_its_budget_at_its_time() {
    let mut story = shop();
    story.order(&["large"]);
    story.amend_at("next_period", &["small"]);
    story.wait_until("2027-01-31");
    story.use_up(30);
    story.wait_until("2027-02-01");
    story.use_up(10);
}

#[test]
fn an_order_keeps_the_budgets_of_its_version_until_it_is_migrated() {
    let mut story = shop();
    story.order(&["small"]);
    story.sell_with("small", &[monthly(1000)], capped(each("day", calls(15))));
    story.use_up(10);

    story.migrate_at("now", "small");
    story.use_up(5);
}

#[test]
fn the_budgets_of_a_superseded_plan_stop_and_come_back_with_their_counters() {
    let mut story = priced();
    let free = json!({"plan": {"group": "main", "rank": 1}});
    story.sell_with("free", &[monthly(100)], with(capped(each("day", per("subject", calls(10)))), free));
    story.sell_plan("pro", 2, &[monthly(1000)]);
    story.order_as("first", &["free"]);
    story.given("consume", by("ann", calls(6)));

    story.order(&["pro"]);
    story.given("consume", by("ann", calls(500)));
    story.when("list_budgets", json!({})).then(json!({"items": []}));

    story.cancel_at("now");
    story.when("check", by("ann", calls(5))).then(json!({"code": "over_budget", "remaining": 4}));
}

#[test]
fn a_running_window_keeps_its_end_when_a_new_order_brings_another_anchor() {
    let mut story = shop();
    story.order(&["small"]);
    story.use_up(10);
    story.wait_until("2027-01-01T09:00:00Z");
    story.cancel_at("now");
    story.order_as("again", &["small"]);

    story.consume(1).then_refused_with("over_budget", json!({"resets_at": "2027-01-02T00:00:00Z"}));
    story.wait_until("2027-01-05T10:00:00Z");
    story.use_up(10);
    story.then_cap(json!({"resets_at": "2027-01-06T09:00:00Z"}));
}

#[test]
fn five_hours_from_first_use_lie_inside_a_month() {
    let mut story = priced();
    let burst = with(calls(10), json!({"reset": {"unit": "hour", "every": 5, "anchor": "first_use"}}));
    story.sell_with("plan", &[monthly(25)], capped(burst));
    story.order(&["plan"]);
    for _ in 0..2 {
        story.use_up(10);
        story.wait("PT5H");
    }
    let refusal = json!({"remaining": 5, "resets_at": "2027-02-01T00:00:00Z"});
    story.consume(10).then_refused_with("insufficient_balance", refusal);
}

#[test]
fn a_products_budgets_are_checked_as_saved_ones_are_and_their_ids_differ() {
    let mut story = priced();
    let twice = named("cap", per("tenant", calls(10)));
    for budgets in [
        capped(json!({"feature": "cad", "quantity": 1})),
        capped(with(calls(10), json!({"when": {"model": "large"}}))),
        json!({"budgets": [twice, twice]}),
    ] {
        story
            .when("put_product", with(json!({"id": "plan", "items": [sso()]}), budgets))
            .then_refused("invalid_request");
    }
}

#[test]
fn late_usage_that_a_new_plan_pays_for_is_under_its_budget() {
    let mut story = priced();
    story.sell("small", &[monthly(100)]);
    let budget = named("cap", per("tenant", each("day", calls(10))));
    story.sell_with("large", &[each("year", calls(10_000))], json!({"budgets": [budget]}));
    story.order(&["small"]);
    story.wait_until("2027-01-10");
    story.amend(&["large"]);
    story.wait("PT1H");

    story.consume_late("2027-01-09T23:00:00Z", 11).then_refused("over_budget");
    story.consume_late("2027-01-09T23:00:00Z", 10).then_ok();
    story.consume(1).then_refused("over_budget");
}
