//! Stories of holds: each is committed, released or left to expire.

use serde_json::{Value, json};

use crate::story::Story;

fn with_calls(quantity: u64) -> Story {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "quantity": quantity}));
    story
}

/// Returns the hold's id.
#[track_caller]
fn given_hold(story: &mut Story, quantity: u64, ttl_seconds: u32) -> Value {
    let hold = story.given("place_hold", json!({"feature": "calls", "quantity": quantity, "ttl_seconds": ttl_seconds}));
    hold["id"].clone()
}

#[test]
fn what_is_held_can_be_neither_consumed_nor_held_again() {
    let mut story = with_calls(5);
    given_hold(&mut story, 4, 60);

    story.then_balance("calls", json!({"used": 0, "held": 4, "remaining": 1}));
    story.consume(2).then_refused("insufficient_balance");
    story.when("place_hold", json!({"feature": "calls", "quantity": 2})).then_refused("insufficient_balance");
    story.consume(1).then(json!({"remaining": 0}));
}

#[test]
fn a_commit_of_a_part_frees_the_rest() {
    let mut story = with_calls(5);
    let hold = given_hold(&mut story, 4, 60);

    story.when("commit_hold", json!({"id": hold, "quantity": 3})).then(json!({"remaining": 2, "overage": 0}));

    story.then_balance("calls", json!({"used": 3, "held": 0, "remaining": 2}));
    story.when("release_hold", json!({"id": hold})).then_refused("already_settled");
}

#[test]
fn a_commit_of_more_than_there_is_is_refused_and_leaves_the_hold_open() {
    let mut story = with_calls(10);
    let hold = given_hold(&mut story, 5, 60);

    story.when("commit_hold", json!({"id": hold, "quantity": 11})).then_refused("insufficient_balance");

    story.when("commit_hold", json!({"id": hold})).then(json!({"remaining": 5}));
}

#[test]
fn a_hold_expires_after_five_minutes_unless_it_says_otherwise() {
    let mut story = with_calls(10);
    let hold = json!({"feature": "calls", "quantity": 10});
    story.when("place_hold", hold).then(json!({"status": "open", "expires_at": "2027-01-01T00:05:00Z"}));
    let at_expiry = json!({"feature": "calls", "at": "2027-01-01T00:05:00Z"});
    story.when("get_balance", at_expiry).then(json!({"held": 0, "remaining": 10}));

    story.wait("PT4M59S");
    story.consume(1).then_refused("insufficient_balance");
    story.wait("PT1S");
    story.consume(10).then(json!({"remaining": 0}));
}

#[test]
fn a_hold_is_committed_or_released_or_expires_and_then_nothing_more_happens_to_it() {
    let mut story = with_calls(10);
    let committed = given_hold(&mut story, 5, 60);
    let released = given_hold(&mut story, 3, 60);
    let expired = given_hold(&mut story, 2, 60);
    story.consume(1).then_refused("insufficient_balance");

    story.given("commit_hold", json!({"id": committed, "quantity": 4}));
    story.given("release_hold", json!({"id": released}));
    story.then_balance("calls", json!({"used": 4, "held": 2, "remaining": 4}));

    story.wait("PT1M");
    for operation in ["commit_hold", "release_hold"] {
        story.when(operation, json!({"id": committed})).then_refused("already_settled");
        story.when(operation, json!({"id": released})).then_refused("already_settled");
        story.when(operation, json!({"id": expired})).then_refused("expired");
    }
    story.then_balance("calls", json!({"used": 4, "held": 0, "remaining": 6}));
    let holds = json!([{"status": "committed"}, {"status": "released"}, {"status": "expired"}]);
    story.when("list_holds", json!({})).then(json!({"items": holds}));
}

#[test]
fn a_hold_is_set_aside_and_committed_in_spending_order() {
    let mut story = Story::new();
    story.given("grant", json!({"id": "pack", "feature": "calls", "quantity": 10}));
    story.given("grant", json!({"id": "bonus", "feature": "calls", "quantity": 3, "priority": 1}));

    let held = json!([{"license": "bonus", "quantity": 3}, {"license": "pack", "quantity": 4}]);
    let hold = story.when("place_hold", json!({"feature": "calls", "quantity": 7})).then(json!({"drawn": held}));

    let spent = json!([{"license": "bonus", "quantity": 3}, {"license": "pack", "quantity": 2}]);
    story.when("commit_hold", json!({"id": hold["id"], "quantity": 5})).then(json!({"drawn": spent, "remaining": 8}));
}

#[test]
fn a_hold_past_the_total_is_overage_only_as_far_as_it_is_committed() {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "quantity": 5, "enforce": false}));
    let hold = given_hold(&mut story, 8, 60);
    story.then_balance("calls", json!({"held": 8, "remaining": 0, "overage": 0}));

    story.when("commit_hold", json!({"id": hold, "quantity": 6})).then(json!({"remaining": 0, "overage": 1}));

    story.then_balance("calls", json!({"used": 6, "held": 0, "overage": 1}));
}

#[test]
fn commits_and_reversals_go_to_the_period_that_they_came_from() {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "quantity": 10, "reset": {"unit": "day"}}));
    let mistake = story.consume(6).then_ok();
    let hold = given_hold(&mut story, 4, 2 * 86_400);
    story.wait_until("2027-01-02");
    story.consume(1).then(json!({"remaining": 9}));

    let first_day = json!({"quantity": 4, "period_start": "2027-01-01T00:00:00Z"});
    story.when("commit_hold", json!({"id": hold})).then(json!({"drawn": [first_day]}));
    story.given("reverse", json!({"id": mistake["id"]}));

    story.then_balance("calls", json!({"used": 1, "held": 0, "remaining": 9}));
    // Of the first day's 10, the commit has 4 and this takes 1.
    let late = json!({"feature": "calls", "quantity": 1, "occurred_at": "2027-01-01T23:00:00Z"});
    story.when("consume", late).then(json!({"remaining": 5}));
}

#[test]
fn a_commit_makes_a_consumption_that_can_be_reversed() {
    let mut story = with_calls(10);
    let hold = given_hold(&mut story, 5, 60);
    let commit = json!({"id": hold, "quantity": 4});
    let consumption = story.when("commit_hold", commit).then_events(&["hold_settled", "consumed"]);

    story.when("reverse", json!({"id": consumption["id"]})).then(json!({"quantity": 4}));

    story.then_balance("calls", json!({"used": 0, "held": 0, "remaining": 10}));
    story.when("get_hold", json!({"id": hold})).then(json!({"status": "committed", "consumption": consumption["id"]}));
}
