//! What keys hold of a feature that goes up and down.

use serde_json::{Value, json};

use super::catalog::grant;
use super::requests::{by, each, lenient_up_to, lines, read_at};
use crate::story::Story;
use crate::story::items::{under, unenforced, with};

fn projects(quantity: u64) -> Value {
    json!({"feature": "projects", "quantity": quantity})
}

fn key(key: &str) -> Value {
    json!({"feature": "projects", "key": key})
}

fn defined() -> Story {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects"}));
    story
}

fn with_projects(quantity: u64) -> Story {
    let mut story = defined();
    grant(&mut story, "plan", projects(quantity));
    story
}

#[test]
fn a_key_holds_one_unless_it_says_and_saying_it_again_changes_nothing() {
    let mut story = with_projects(3);
    story.when("put_allocation", key("a")).then(json!({"quantity": 1, "remaining": 2}));
    story.when("put_allocation", key("a")).then_events(&[]);
    story.allocate("b", 2).then(json!({"remaining": 0}));
    story.allocate("b", 2).then(json!({"quantity": 2, "remaining": 0}));

    story.allocate("c", 1).then_refused_with("insufficient_balance", json!({"remaining": 0, "resets_at": null}));
    story.then_balance("projects", json!({"granted": 3, "used": 3, "remaining": 0}));
}

#[test]
fn a_rise_needs_room_only_for_the_difference() {
    let mut story = with_projects(10);
    story.allocate("a", 6).then_ok();
    story.allocate("b", 2).then_ok();
    story.allocate("a", 9).then_refused("insufficient_balance");
    story.when("get_allocation", key("a")).then(json!({"quantity": 6}));
    story.allocate("a", 8).then(json!({"remaining": 0}));
    story.allocate("a", 3).then(json!({"remaining": 5}));
}

#[test]
fn freeing_a_key_makes_room_and_is_safe_to_repeat() {
    let mut story = with_projects(3);
    story.allocate("a", 3).then_ok();
    story.when("remove_allocation", key("a")).then(json!({"remaining": 3}));
    story.when("remove_allocation", key("a")).then_events(&[]);
    story.when("remove_allocation", key("never")).then_events(&[]);

    story.when("get_allocation", key("a")).then_refused("not_found");
    story.allocate("b", 3).then_ok();
}

#[test]
fn a_check_asks_whether_that_much_more_would_fit() {
    let mut story = with_projects(5);
    story.allocate("a", 3).then_ok();
    story.when("check", projects(2)).then(json!({"allowed": true, "remaining": 2}));
    story.when("check", projects(3)).then(json!({"allowed": false, "code": "insufficient_balance"}));
}

#[test]
fn a_downgrade_evicts_nothing_and_allows_only_falls_until_there_is_room() {
    let mut story = defined();
    story.sell("large", &[projects(10)]);
    story.sell("small", &[projects(3)]);
    story.order(&["large"]);
    story.allocate("a", 6).then_ok();
    story.allocate("b", 2).then_ok();
    story.amend(&["small"]);

    story.then_balance("projects", json!({"granted": 3, "used": 8, "remaining": 0}));
    story.allocate("a", 6).then_ok();
    story.allocate("a", 4).then_ok();
    story.allocate("b", 3).then_refused("insufficient_balance");
    story.given("remove_allocation", key("a"));
    story.allocate("b", 3).then(json!({"remaining": 0}));
}

#[test]
fn what_is_held_outlasts_its_license_and_counts_against_the_next() {
    let mut story = defined();
    grant(&mut story, "trial", with(projects(5), json!({"ends_at": "2027-02-01T00:00:00Z"})));
    story.allocate("a", 5).then_ok();
    story.wait_until("2028-01-01");

    story.allocate("b", 1).then_refused("not_entitled");
    story.allocate("a", 4).then_ok();
    story.then_balance("projects", json!({"granted": 0, "used": 4}));

    grant(&mut story, "plan", projects(5));
    story.allocate("b", 2).then_refused("insufficient_balance");
    story.allocate("b", 1).then_ok();
}

#[test]
fn licenses_add_up_unless_the_largest_counts_or_a_plan_supersedes() {
    let mut story = defined();
    story.sell_plan("basic", 1, &[projects(3)]);
    story.sell_plan("pro", 2, &[projects(10)]);
    story.order_as("first", &["basic"]);
    story.allocate("a", 3).then_ok();
    story.order(&["pro"]);
    grant(&mut story, "extra", projects(2));
    story.when("check", projects(1)).then(json!({"remaining": 9}));

    story.given("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects", "combine": "max"}));
    story.when("check", projects(1)).then(json!({"remaining": 7}));
}

#[test]
fn the_whole_sum_counts_against_the_licenses_that_serve_the_request() {
    let mut story = with_projects(3);
    grant(&mut story, "gold", under(projects(5), "gold"));
    story.when("put_allocation", with(key("a"), json!({"quantity": 4, "context": {"string": "gold"}}))).then_ok();

    story.allocate("b", 1).then_refused("insufficient_balance");
    story.when("put_allocation", with(key("b"), json!({"context": {"string": "gold"}}))).then(json!({"remaining": 3}));
}

#[test]
fn a_lenient_license_allows_overage_up_to_its_cap() {
    let mut story = defined();
    grant(&mut story, "plan", lenient_up_to(2, projects(3)));
    story.allocate("a", 6).then_refused("insufficient_balance");
    story.allocate("a", 5).then(json!({"remaining": 0}));
    story.then_balance("projects", json!({"used": 5, "overage": 2}));

    grant(&mut story, "metered", unenforced(json!({"feature": "projects"})));
    story.allocate("a", 500).then_ok();
}

#[test]
fn an_unlimited_license_counts_fractions_and_sets_no_limit() {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "disk", "kind": "allocated", "unit": "GB", "decimals": 1}));
    grant(&mut story, "plan", json!({"feature": "disk", "unlimited": true}));
    for (key, quantity) in [("a", "0.1"), ("b", "0.2")] {
        let request = json!({"feature": "disk", "key": key, "quantity": quantity});
        story.when("put_allocation", request).then(json!({"remaining": null}));
    }
    story.then_balance("disk", json!({"used": 0.3, "unlimited": true}));
}

#[test]
fn allocations_are_listed_by_key_and_read_at_any_instant() {
    let mut story = with_projects(10);
    story.given("put_allocation", by("ann", key("b")));
    story.allocate("a", 2).then_ok();
    story.wait_until("2027-03-01");
    story.given("remove_allocation", key("b"));

    let list = json!({"feature": "projects"});
    story.when("list_allocations", list.clone()).then(json!({"items": [{"key": "a", "quantity": 2}]}));
    let earlier = read_at("2027-02-01T00:00:00Z", list);
    story
        .when("list_allocations", earlier.clone())
        .then(json!({"items": [{"key": "a"}, {"key": "b", "subject": "ann"}]}));
    story.when("get_balance", earlier).then(json!({"used": 3}));
    story.when("get_summary", json!({})).then(json!({"projects": {"quantity": 10, "used": 2}}));
}

#[test]
fn an_allocated_feature_is_never_spent_reset_or_budgeted_and_no_other_is_allocated() {
    let mut story = with_projects(10);
    for (operation, request) in [
        ("consume", projects(1)),
        ("place_hold", projects(1)),
        ("spend", lines(&[projects(1)])),
        ("take_lease", json!({"feature": "projects", "subject": "ann"})),
        ("grant", each("month", projects(1))),
        ("put_budget", with(projects(1), json!({"id": "cap", "per": "tenant"}))),
        ("put_allocation", json!({"feature": "calls", "key": "a"})),
        ("put_allocation", with(key("a"), json!({"quantity": 0.5}))),
    ] {
        story.when(operation, request).then_refused("invalid_request");
    }
    story.when("put_allocation", json!({"feature": "typo", "key": "a"})).then_refused("not_found");
}

#[test]
fn a_tenant_that_has_allocated_is_not_removed_as_a_mistake() {
    let mut story = with_projects(10);
    story.allocate("a", 1).then_ok();
    story.when("remove_tenant", json!({})).then_refused("invalid_state");
}
