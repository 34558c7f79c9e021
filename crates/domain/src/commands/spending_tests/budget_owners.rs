//! The vendor's budgets and the customer's.

use serde_json::json;

use super::catalog::{priced, with_calls};
use super::requests::{calls, credits, named, per};
use crate::story::Story;
use crate::story::items::{monthly, with};

/// Sells `plan`: 1,000 calls a month, with the budget `cap` of 30.
fn shop() -> Story {
    let mut story = priced();
    story.sell_with("plan", &[monthly(1000)], json!({"budgets": [named("cap", per("tenant", calls(30)))]}));
    story
}

#[test]
fn a_customers_budget_applies_beside_the_vendors() {
    let mut story = with_calls(1000);
    story.act_as_vendor();
    story.cap(calls(30)).then(json!({"owner": "vendor"}));
    story.act_as_customer();

    story.cap(named("ours", calls(500))).then(json!({"owner": "customer"}));
    story.consume(31).then_refused_with("over_budget", json!({"budget": "cap"}));
    story.cap(named("ours", calls(10))).then_ok();
    story.consume(11).then_refused_with("over_budget", json!({"budget": "ours"}));
    story.given("remove_budget", json!({"id": "ours"}));
    story.use_up(30);
}

#[test]
fn a_customer_reads_but_neither_changes_nor_removes_a_budget_of_the_vendor_or_of_a_product() {
    let mut story = shop();
    story.order(&["plan"]);
    story.cap(named("saved", calls(50))).then_ok();
    story.act_as_customer();
    for id in ["cap", "saved"] {
        story.cap(named(id, calls(500))).then_refused("forbidden");
        story.cap(named(id, credits(500))).then_refused("forbidden");
        story.when("remove_budget", json!({"id": id})).then_refused("forbidden");
        story.when("get_budget", json!({"id": id})).then(json!({"owner": "vendor"}));
    }
}

#[test]
fn the_vendor_takes_over_a_customers_budget_by_saving_its_id() {
    let mut story = with_calls(1000);
    story.act_as_customer();
    story.cap(calls(10)).then_ok();
    story.act_as_vendor();
    story.cap(calls(30)).then(json!({"owner": "vendor"}));

    story.act_as_customer();
    story.cap(calls(500)).then_refused("forbidden");
    story.when("list_budgets", json!({})).then(json!({"items": [{"id": "cap", "quantity": 30}]}));
    story.use_up(30);
}

#[test]
fn a_customers_budget_never_stands_in_place_of_a_products_that_comes_later() {
    for (own, left) in [(500, 30), (10, 10)] {
        let mut story = shop();
        story.given("put_tenant", json!({}));
        story.act_as_customer();
        story.cap(calls(own)).then_ok();
        story.act_as_vendor();
        story.order(&["plan"]);

        story.consume(left + 1).then_refused("over_budget");
        story.use_up(left);
    }
}

#[test]
fn the_vendor_replaces_a_products_budget_until_it_removes_its_own_and_the_counter_goes_on() {
    let mut story = shop();
    story.order(&["plan"]);
    story.spend(20);

    story.cap(calls(100)).then(json!({"product": null}));
    story.consume(30).then(json!({"remaining": 50}));

    story.given("remove_budget", json!({"id": "cap"}));
    story.then_cap(json!({"product": "plan", "quantity": 30, "used": 50}));
    story.consume(1).then_refused("over_budget");
}

#[test]
fn a_feature_has_twenty_budgets_of_the_vendor_and_twenty_of_the_customer() {
    let mut story = with_calls(1000);
    for owner in ["vendor", "customer"] {
        if owner == "customer" {
            story.act_as_customer();
        }
        for number in 0..20 {
            story.cap(named(&format!("{owner}-{number}"), calls(30))).then_ok();
        }
        story.cap(calls(30)).then_refused("limit_reached");
        story.cap(with(calls(40), json!({"id": format!("{owner}-0")}))).then_ok();
        story.cap(named(&format!("{owner}-credits"), credits(30))).then_ok();
        story.cap(named(&format!("{owner}-credits"), calls(30))).then_refused("limit_reached");
    }
}
