//! A ledger that is still in format 1 spends as 0.1.0 did, and refuses only what is new.

use grantbook_schema::FIRST_FORMAT;
use serde_json::{Value, json};

use super::catalog::{grant, metered, price};
use super::requests::{by, calls, credits, each, lenient_up_to, lines, named, occurred, per, recorded};
use crate::story::Story;
use crate::story::items::{unenforced, with};

/// Has the license `pack` of 100 calls.
fn before_the_switch() -> Story {
    let mut story = Story::new();
    story.settings.first_format = FIRST_FORMAT;
    grant(&mut story, "pack", calls(100));
    story
}

#[track_caller]
fn then_waits_for_the_switch(mut story: Story, operation: &str, request: Value) {
    story.when(operation, request.clone()).then_refused("upgrade_required");
    then_only_the_first_format_is_recorded(&story);
    story.given("upgrade", json!({}));
    story.given(operation, request);
}

#[track_caller]
fn then_only_the_first_format_is_recorded(story: &Story) {
    for recorded in &story.rows().events {
        let event = recorded.data.as_ref().unwrap().kind.as_ref().unwrap();
        assert_eq!(event.format(), FIRST_FORMAT, "{event:?}");
    }
}

#[test]
fn old_requests_work_and_record_only_the_first_format() {
    let mut story = before_the_switch();
    grant(&mut story, "plan", with(each("day", calls(10)), json!({"priority": 1})));
    grant(&mut story, "time", json!({"feature": "render", "quantity": 1000}));
    story.wait("PT2H");
    let spent = story.given("consume", by("ann", occurred("2027-01-01T01:00:00Z", calls(90))));
    story.consume(21).then_refused_with("insufficient_balance", json!({"remaining": 20}));
    story.when("place_hold", calls(21)).then_refused("insufficient_balance");
    story.about(&spent, "reverse", json!({})).then_events(&["reversed"]);
    story.about(&spent, "reverse", json!({})).then_refused("already_settled");

    let committed = story.set_aside(by("ann", calls(30)));
    let released = story.set_aside(calls(30));
    let consumption = story.commit_of(&committed, 20).then_ok();
    story.about(&released, "release_hold", json!({})).then_ok();
    story.about(&consumption, "reverse", json!({})).then_ok();

    let lease = story.given("take_lease", json!({"feature": "render", "subject": "ann"}));
    story.wait("PT1M");
    story.about(&lease, "renew_lease", json!({})).then_ok();
    story.about(&lease, "release_lease", json!({})).then_ok();

    story.then_left(110);
    then_only_the_first_format_is_recorded(&story);
}

#[test]
fn overage_on_a_license_that_also_paid_first_records_only_the_first_format() {
    let mut story = before_the_switch();
    grant(&mut story, "plan", with(unenforced(calls(10)), json!({"priority": 1})));
    let spent = story.consume(115).then(json!({"overage": 5}));
    story.about(&spent, "reverse", json!({})).then_ok();
    let hold = story.set_aside(calls(115));
    story.commit_of(&hold, 114).then(json!({"overage": 4}));
    then_only_the_first_format_is_recorded(&story);
}

#[test]
fn new_requests_wait_for_the_switch() {
    let budget = named("cap", per("tenant", calls(10)));
    let paid_with = json!({"paid_with": {"feature": "calls", "rates": [{"cost": 1}]}});
    for (operation, request) in [
        ("spend", lines(&[calls(1)])),
        ("place_hold", lines(&[calls(1)])),
        ("consume", recorded(calls(1))),
        ("consume", with(calls(1), json!({"reference": "job-7"}))),
        ("place_hold", with(calls(1), json!({"reference": "job-7"}))),
        ("grant", with(calls(1), json!({"reference": "payment-1"}))),
        ("grant", with(calls(1), json!({"note": "A gift"}))),
        ("grant", lenient_up_to(5, calls(1))),
        ("put_budget", budget.clone()),
        ("put_product", json!({"id": "plan", "items": [calls(1)], "budgets": [budget]})),
        ("put_product", json!({"id": "plan", "items": [lenient_up_to(5, calls(1))]})),
        ("put_feature", metered("calls")),
        ("put_feature", with(json!({"id": "words", "kind": "metered", "unit": "words"}), paid_with)),
        ("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects"})),
    ] {
        then_waits_for_the_switch(before_the_switch(), operation, request);
    }
}

#[test]
fn new_ways_to_settle_and_reverse_wait_for_the_switch() {
    for (operation, fields) in [
        ("extend_hold", json!({"ttl_seconds": 60})),
        ("commit_hold", lines(&[calls(1)])),
        ("commit_hold", recorded(json!({}))),
        ("reverse", json!({"quantity": 1})),
        ("reverse", json!({"note": "Sent twice"})),
    ] {
        let mut story = before_the_switch();
        let earlier = if operation == "reverse" { story.spend(5) } else { story.set_aside(calls(5)) };
        then_waits_for_the_switch(story, operation, with(fields, json!({"id": earlier["id"]})));
    }
}

#[test]
fn a_refused_request_of_a_new_kind_records_nothing_newer() {
    let mut story = before_the_switch();
    assert!(story.when("spend", lines(&[calls(101)])).result().is_err());
    assert!(story.when("consume", with(calls(101), json!({"reference": "job-7"}))).result().is_err());
    then_only_the_first_format_is_recorded(&story);
}

#[test]
fn what_was_consumed_and_held_before_the_switch_meets_the_new_rules_after_it() {
    let mut story = before_the_switch();
    let spent = story.spend(60);
    let hold = story.set_aside(calls(40));
    story.given("upgrade", json!({}));
    story.given("put_feature", metered("credits"));
    price(&mut story, "calls", json!([{"cost": 2}]));
    grant(&mut story, "wallet", credits(100));

    story.commit_of(&hold, 45).then(json!({"cost": 10}));
    story.give_back(&spent, 25).then_events(&["partly_reversed"]);
    story.then_left(25);
    story.then_balance("credits", json!({"used": 10}));
}
