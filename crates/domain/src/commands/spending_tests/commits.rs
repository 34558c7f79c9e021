//! Commits of more than was held, and holds that are extended.

use serde_json::json;

use super::catalog::{grant, priced, with_calls};
use super::requests::{by, calls, each, lenient_up_to, per};
use crate::story::items::{under, with};

#[test]
fn a_commit_may_be_more_than_its_hold() {
    let mut story = with_calls(100);
    let hold = story.set_aside(calls(50));
    let spent = json!({"remaining": 30, "shortfall": null, "drawn": [{"license": "pack", "quantity": 70}]});
    story.commit_of(&hold, 70).then(spent);
    story.then_balance("calls", json!({"used": 70, "held": 0}));
}

#[test]
fn an_excess_that_does_not_fit_leaves_the_hold_open_and_takes_nothing_from_other_holds() {
    let mut story = with_calls(100);
    let hold = story.set_aside(calls(50));
    story.set_aside(calls(40));

    story.commit_of(&hold, 61).then_refused("insufficient_balance");

    story.about(&hold, "get_hold", json!({})).then(json!({"status": "open"}));
    story.then_balance("calls", json!({"used": 0, "held": 90}));
    story.commit_of(&hold, 60).then(json!({"remaining": 0}));
}

#[test]
fn what_was_held_goes_to_its_period_and_the_excess_to_the_present_one() {
    let mut story = priced();
    grant(&mut story, "plan", each("day", calls(10)));
    let hold = story.set_aside(calls(4));
    story.wait_until("2027-01-02");

    story.commit_of(&hold, 15).then_refused("insufficient_balance");
    let drawn = json!([
        {"quantity": 4, "period_start": "2027-01-01T00:00:00Z"},
        {"quantity": 3, "period_start": "2027-01-02T00:00:00Z"},
    ]);
    story.commit_of(&hold, 7).then(json!({"remaining": 7, "drawn": drawn}));
}

#[test]
fn an_excess_needs_a_license_that_is_in_force_now() {
    let mut story = with_calls(100);
    let hold = story.set_aside(calls(50));
    story.wait("PT1H");
    story.given("revoke_license", json!({"id": "pack"}));

    story.commit_of(&hold, 51).then_refused("not_entitled");
    story.commit_of(&hold, 50).then_ok();
}

#[test]
fn an_excess_draws_on_the_licenses_whose_conditions_the_hold_met() {
    let mut story = with_calls(10);
    grant(&mut story, "gold", with(under(calls(5), "gold"), json!({"priority": 60})));
    grant(&mut story, "silver", under(calls(100), "silver"));
    let hold = story.set_aside(with(calls(8), json!({"context": {"string": "gold"}})));

    story.commit_of(&hold, 16).then_refused("insufficient_balance");
    story.commit_of(&hold, 15).then(json!({"remaining": 0}));
}

#[test]
fn an_excess_can_be_overage_up_to_its_cap() {
    let mut story = priced();
    grant(&mut story, "plan", lenient_up_to(5, calls(10)));
    let hold = story.set_aside(calls(12));

    story.commit_of(&hold, 16).then_refused("insufficient_balance");
    story.commit_of(&hold, 15).then(json!({"overage": 5, "remaining": 0}));
}

#[test]
fn an_excess_must_fit_the_budgets_of_the_holds_subject() {
    let mut story = with_calls(100);
    story.cap(per("subject", calls(30))).then_ok();
    let hold = story.set_aside(by("ann", calls(20)));

    story.commit_of(&hold, 31).then_refused_with("over_budget", json!({"budget": "cap"}));
    story.commit_of(&hold, 30).then(json!({"remaining": 0}));
    story.then_counted(json!({"subject": "ann"}), 30);
}

#[test]
fn what_was_held_is_committed_even_if_its_budget_has_shrunk() {
    let mut story = with_calls(100);
    story.cap(calls(30)).then_ok();
    let hold = story.set_aside(calls(20));
    story.cap(calls(5)).then_ok();

    story.commit_of(&hold, 21).then_refused("over_budget");
    story.commit_of(&hold, 20).then_ok();
    story.then_cap(json!({"used": 20, "held": 0, "remaining": 0}));
}

#[test]
fn an_extension_counts_from_now_and_keeps_the_quantity_set_aside_in_licenses_and_budgets() {
    let mut story = with_calls(10);
    story.cap(calls(8)).then_ok();
    let hold = story.given("place_hold", calls(6));
    story.wait("PT4M");

    story.about(&hold, "extend_hold", json!({"ttl_seconds": 600})).then(json!({"expires_at": "2027-01-01T00:14:00Z"}));

    story.wait_until("2027-01-01T00:13:59Z");
    story.consume(5).then_refused("insufficient_balance");
    story.consume(3).then_refused("over_budget");
    story.when("list_holds", json!({"status": "open"})).then(json!({"items": [{"id": hold["id"]}]}));
    story.wait("PT1S");
    story.spend(8);
}

#[test]
fn an_extension_can_bring_the_deadline_forward() {
    let mut story = with_calls(10);
    let hold = story.set_aside(calls(10));
    story.about(&hold, "extend_hold", json!({"ttl_seconds": 60})).then_events(&["hold_extended"]);
    story.wait("PT1M");
    story.use_up(10);
}

#[test]
fn only_an_open_hold_is_extended() {
    let mut story = with_calls(10);
    let expired = story.given("place_hold", calls(1));
    let committed = story.set_aside(calls(1));
    story.about(&committed, "extend_hold", json!({"ttl_seconds": 0})).then_refused("invalid_request");
    story.commit_of(&committed, 1).then_ok();
    story.wait("PT5M");

    story.about(&expired, "extend_hold", json!({"ttl_seconds": 60})).then_refused("expired");
    story.about(&committed, "extend_hold", json!({"ttl_seconds": 60})).then_refused("already_settled");
    story.when("extend_hold", json!({"id": "typo", "ttl_seconds": 60})).then_refused("not_found");
}
