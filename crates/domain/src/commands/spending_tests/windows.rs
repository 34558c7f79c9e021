//! When a budget starts again, and which window usage counts in.

use serde_json::{Value, json};

use super::catalog::{grant, priced, with_calls};
use super::requests::{by, calls, occurred, per};
use crate::story::Story;
use crate::story::items::with;

/// Has 1,000 calls since midnight, and since 02:30 a budget of 10 for each subject.
fn capped(reset: Value) -> Story {
    let mut story = with_calls(1000);
    story.wait_until("2027-01-01T02:30:00Z");
    story.cap(with(per("subject", calls(10)), json!({"reset": reset}))).then_ok();
    story
}

fn five_hours_from_first_use() -> Story {
    capped(json!({"unit": "hour", "every": 5, "anchor": "first_use"}))
}

#[test]
fn windows_count_from_when_the_budget_was_made_and_an_edit_does_not_move_them() {
    let mut story = capped(json!({"unit": "day"}));
    story.spend(4);
    story.wait_until("2027-01-02T02:29:59Z");
    story.cap(with(per("subject", calls(12)), json!({"reset": {"unit": "day"}}))).then_ok();
    story.consume(9).then_refused_with("over_budget", json!({"remaining": 8, "resets_at": "2027-01-02T02:30:00Z"}));

    story.wait("PT1S");
    story.consume(13).then_refused("over_budget");
    story.use_up(12);
}

#[test]
fn calendar_windows_follow_the_tenants_zone() {
    let mut story = priced();
    story.given("put_tenant", json!({"time_zone": "Europe/Berlin"}));
    grant(&mut story, "pack", calls(1000));
    story.cap(with(calls(10), json!({"reset": {"unit": "day", "anchor": "calendar"}}))).then_ok();
    story.then_cap(json!({"resets_at": "2027-01-01T23:00:00Z"}));

    story.wait_until("2027-03-28T12:00:00Z");
    story.use_up(10);
    story.then_cap(json!({"resets_at": "2027-03-28T22:00:00Z"}));
}

#[test]
fn late_usage_counts_in_the_window_of_its_instant() {
    let mut story = capped(json!({"unit": "hour"}));
    story.spend(7);
    story.wait("PT23H");
    story.spend(1);

    story.when("consume", occurred("2027-01-01T03:00:00Z", calls(4))).then_refused("over_budget");
    story.when("consume", occurred("2027-01-01T03:00:00Z", calls(3))).then(json!({"remaining": 0}));
    story.given("consume", occurred("2027-01-01T03:30:00Z", calls(10)));
    story.then_cap(json!({"used": 1}));
}

#[test]
fn usage_that_is_dated_ahead_counts_in_the_next_window() {
    let mut story = capped(json!({"unit": "hour"}));
    story.wait_until("2027-01-01T03:28:00Z");
    story.given("consume", occurred("2027-01-01T03:31:00Z", calls(6)));
    story.use_up(10);

    story.wait_until("2027-01-01T03:30:00Z");
    story.use_up(4);
}

#[test]
fn under_minutes_usage_counts_when_it_is_received() {
    let mut story = capped(json!({"unit": "minute"}));
    story.wait_until("2027-01-01T02:40:30Z");
    story.given("consume", occurred("2027-01-01T02:35:00Z", calls(10)));
    for instant in ["2027-01-01T02:36:00Z", "2027-01-01T02:44:00Z"] {
        let refusal = json!({"resets_at": "2027-01-01T02:41:00Z"});
        story.when("consume", occurred(instant, calls(1))).then_refused_with("over_budget", refusal);
    }

    story.wait("PT30S");
    story.given("consume", occurred("2027-01-01T02:35:00Z", calls(10)));
}

#[test]
fn a_window_opens_with_the_first_use_after_the_last_one_closed() {
    let mut story = five_hours_from_first_use();
    story.wait_until("2027-01-01T04:00:00Z");
    story.spend(6);
    story.wait_until("2027-01-01T08:59:59Z");
    story.use_up(4);
    story.consume(1).then_refused_with("over_budget", json!({"resets_at": "2027-01-01T09:00:00Z"}));

    story.wait("PT1S");
    story.then_cap(json!({"used": 0, "remaining": 10, "resets_at": null}));
    story.wait_until("2027-01-01T11:11:11Z");
    story.use_up(10);
    story.then_cap(json!({"resets_at": "2027-01-01T16:11:11Z"}));
}

#[test]
fn each_subject_opens_its_own_window() {
    let mut story = five_hours_from_first_use();
    story.given("consume", by("ann", calls(10)));
    story.wait("PT2H");
    story.given("consume", by("bob", calls(10)));
    story.wait("PT3H");

    story.given("consume", by("ann", calls(10)));
    story.when("consume", by("bob", calls(1))).then_refused("over_budget");
}

#[test]
fn a_check_a_refusal_and_a_quantity_of_zero_open_no_window() {
    let mut story = five_hours_from_first_use();
    story.given("check", calls(1));
    story.consume(11).then_refused("over_budget");
    story.spend(0);
    story.wait("PT1H");

    story.spend(1);
    story.then_cap(json!({"resets_at": "2027-01-01T08:30:00Z"}));
}

#[test]
fn backdating_neither_opens_a_window_early_nor_reaches_a_closed_one() {
    let mut story = five_hours_from_first_use();
    story.spend(1);
    story.wait_until("2027-01-01T12:00:00Z");

    story.given("consume", occurred("2027-01-01T03:00:00Z", calls(10)));

    story.then_cap(json!({"used": 10, "resets_at": "2027-01-01T17:00:00Z"}));
    story.when("consume", occurred("2027-01-01T03:00:00Z", calls(1))).then_refused("over_budget");
}

#[test]
fn a_hold_opens_a_window_and_is_committed_in_it_and_its_excess_in_the_present_one() {
    let mut story = five_hours_from_first_use();
    let hold = story.set_aside(calls(8));
    story.then_cap(json!({"used": 8, "resets_at": "2027-01-01T07:30:00Z"}));
    story.wait_until("2027-01-01T10:00:00Z");
    story.then_cap(json!({"used": 0}));

    story.commit_of(&hold, 19).then_refused("over_budget");
    story.commit_of(&hold, 11).then_ok();
    story.then_cap(json!({"used": 3, "resets_at": "2027-01-01T15:00:00Z"}));
}

#[test]
fn a_reversal_gives_nothing_to_a_later_window() {
    for reset in [json!({"unit": "minute"}), json!({"unit": "hour"}), json!({"unit": "hour", "anchor": "first_use"})] {
        for pause in ["PT2H", "P30D"] {
            let mut story = capped(reset.clone());
            let earlier = story.spend(10);
            story.wait(pause);
            story.use_up(10);

            story.about(&earlier, "reverse", json!({})).then_ok();
            story.consume(1).then_refused("over_budget");
        }
    }
}

#[test]
fn a_reversal_makes_room_for_late_usage_in_its_own_window() {
    let mut story = capped(json!({"unit": "hour"}));
    let spent = story.spend(10);
    story.wait("PT2H");
    story.give_back(&spent, 3).then_ok();
    story.when("consume", occurred("2027-01-01T03:00:00Z", calls(3))).then(json!({"remaining": 0}));
}

#[test]
fn minutes_and_first_use_are_not_for_licenses() {
    let mut story = with_calls(10);
    for reset in [json!({"unit": "minute"}), json!({"unit": "day", "anchor": "first_use"})] {
        let terms = with(calls(10), json!({"reset": reset}));
        story.when("grant", terms.clone()).then_refused("invalid_request");
        story.when("put_product", json!({"id": "plan", "items": [terms]})).then_refused("invalid_request");
    }
}
