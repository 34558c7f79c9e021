//! Stories of when an allowance resets.
//!
//! A release with another time zone database is imitated by events whose boundaries differ from today's.

use grantbook_schema::Quantity;
use grantbook_schema::v1::{Consumed, Consumption, Draw, event};
use serde_json::{Value, json};

use crate::story::Story;

/// A license that starts on 31 January at 10:00 UTC. Its tenant then moves to Tokyo, which must change nothing.
fn granted_in(time_zone: &str, reset: Value) -> Story {
    let mut story = Story::new();
    story.wait_until("2027-01-31T10:00:00Z");
    story.given("put_tenant", json!({"time_zone": time_zone}));
    story.given("grant", json!({"feature": "calls", "quantity": 1, "reset": reset}));
    story.given("put_tenant", json!({"time_zone": "Asia/Tokyo"}));
    story
}

/// The period around an instant ends at `resets_at`, both in a read of the future and when the time comes.
#[track_caller]
fn then_resets(story: &mut Story, instant: &str, resets_at: &str) {
    story.when("get_balance", json!({"feature": "calls", "at": instant})).then(json!({"resets_at": resets_at}));
    story.wait_until(instant);
    story.then_balance("calls", json!({"resets_at": resets_at}));
}

#[test]
fn each_period_has_the_whole_quantity_and_what_is_unused_is_lost() {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "quantity": 100, "reset": {"unit": "month"}}));
    story.consume(70).then(json!({"remaining": 30}));
    story.wait_until("2027-01-31T23:59:59Z");
    story.consume(31).then_refused("insufficient_balance");

    story.wait_until("2027-02-01");

    story.then_balance("calls", json!({"granted": 100, "used": 0, "resets_at": "2027-03-01T00:00:00Z"}));
    story.consume(101).then_refused("insufficient_balance");
    story.consume(100).then(json!({"remaining": 0}));
}

#[test]
fn months_from_the_31st_end_on_the_last_day_of_a_short_month_and_do_not_drift() {
    let mut story = granted_in("UTC", json!({"unit": "month"}));
    then_resets(&mut story, "2027-02-28T09:59:59Z", "2027-02-28T10:00:00Z");
    then_resets(&mut story, "2027-02-28T10:00:00Z", "2027-03-31T10:00:00Z");
    then_resets(&mut story, "2028-02-01T00:00:00Z", "2028-02-29T10:00:00Z");
}

#[test]
fn days_keep_their_hour_after_ten_years() {
    let mut story = granted_in("UTC", json!({"unit": "day"}));
    then_resets(&mut story, "2037-01-31T10:00:00Z", "2037-02-01T10:00:00Z");
}

#[test]
fn calendar_periods_end_with_the_usual_weeks_quarters_and_years() {
    let mut weekly = granted_in("UTC", json!({"unit": "week", "anchor": "calendar"}));
    then_resets(&mut weekly, "2027-02-01T00:00:00Z", "2027-02-08T00:00:00Z");

    let mut quarterly = granted_in("UTC", json!({"unit": "month", "every": 3, "anchor": "calendar"}));
    then_resets(&mut quarterly, "2027-02-01T00:00:00Z", "2027-04-01T00:00:00Z");

    let mut yearly = granted_in("UTC", json!({"unit": "year", "anchor": "calendar"}));
    then_resets(&mut yearly, "2027-02-01T00:00:00Z", "2028-01-01T00:00:00Z");
}

#[test]
fn daylight_saving_makes_a_day_23_or_25_hours_long() {
    let mut spring = granted_in("Europe/Berlin", json!({"unit": "day"}));
    then_resets(&mut spring, "2027-03-27T10:00:00Z", "2027-03-28T09:00:00Z");

    let mut autumn = granted_in("Europe/Berlin", json!({"unit": "day", "anchor": "calendar"}));
    then_resets(&mut autumn, "2027-10-30T22:00:00Z", "2027-10-31T23:00:00Z");
}

#[test]
fn calendar_hours_are_those_of_the_tenants_clock() {
    // Kathmandu is 5:45 ahead of UTC.
    let mut story = granted_in("Asia/Kathmandu", json!({"unit": "hour", "anchor": "calendar"}));
    then_resets(&mut story, "2027-02-01T00:00:00Z", "2027-02-01T00:15:00Z");
}

/// 100 a month by Berlin's calendar. By today's rules January runs from 31 December at 23:00 to 31 January at 23:00.
fn monthly_in_berlin(rollover_max: Value) -> Story {
    let mut story = Story::new();
    story.given("put_tenant", json!({"time_zone": "Europe/Berlin"}));
    let reset = json!({"unit": "month", "anchor": "calendar", "rollover_max": rollover_max});
    story.given("grant", json!({"id": "plan", "feature": "calls", "quantity": 100, "reset": reset}));
    story.wait_until("2027-01-10");
    story
}

fn given_used_under_other_rules(story: &mut Story, quantity: u64, start: &str, end: &str) {
    let quantity = Some(Quantity::whole(quantity));
    let draw = Draw {
        license: "plan".to_owned(),
        quantity,
        period_start: start.parse().ok(),
        period_end: end.parse().ok(),
        ..Draw::default()
    };
    story.given_event(event::Kind::Consumed(Consumed {
        feature: "calls".to_owned(),
        quantity,
        consumption: Some(Consumption { drawn: vec![draw], ..Consumption::default() }),
        ..Consumed::default()
    }));
}

#[test]
fn a_used_period_keeps_its_usage_and_its_end_when_midnight_moves_later() {
    let mut story = monthly_in_berlin(Value::Null);
    given_used_under_other_rules(&mut story, 70, "2026-12-31T22:00:00Z", "2027-01-31T22:00:00Z");

    story.then_balance("calls", json!({"used": 70, "remaining": 30, "resets_at": "2027-01-31T22:00:00Z"}));
    story.consume(31).then_refused("insufficient_balance");
    story.consume(30).then(json!({"drawn": [{"period_start": "2026-12-31T22:00:00Z"}]}));

    // February starts where January ended, and ends by today's rules. The hour between them is no period of its own.
    story.wait_until("2027-01-31T22:30:00Z");
    let february = json!({"period_start": "2027-01-31T22:00:00Z", "period_end": "2027-02-28T23:00:00Z"});
    story.consume(100).then(json!({"drawn": [february]}));
    story.wait_until("2027-01-31T23:30:00Z");
    story.consume(1).then_refused("insufficient_balance");

    story.wait_until("2027-02-28T23:00:00Z");
    story.consume(100).then(json!({"drawn": [{"period_start": "2027-02-28T23:00:00Z"}]}));
}

#[test]
fn a_used_period_does_not_reset_early_when_midnight_moves_earlier() {
    let mut story = monthly_in_berlin(Value::Null);
    given_used_under_other_rules(&mut story, 100, "2027-01-01T00:00:00Z", "2027-02-01T00:00:00Z");

    story.wait_until("2027-01-31T23:30:00Z");
    story.consume(1).then_refused("insufficient_balance");
    story.wait_until("2027-02-01");
    story.consume(100).then(json!({"drawn": [{"period_start": "2027-02-01T00:00:00Z"}]}));
}

#[test]
fn late_usage_finds_the_period_as_it_was_used() {
    let mut story = monthly_in_berlin(Value::Null);
    given_used_under_other_rules(&mut story, 70, "2026-12-31T22:00:00Z", "2027-01-31T22:00:00Z");
    story.wait_until("2027-02-01T10:00:00Z");
    story.consume(5).then(json!({"remaining": 95}));

    let late = |quantity: u64, at: &str| json!({"feature": "calls", "quantity": quantity, "occurred_at": at});
    story.when("consume", late(31, "2027-01-31T21:59:59Z")).then_refused("insufficient_balance");
    story.when("consume", late(30, "2027-01-31T21:59:59Z")).then(json!({"remaining": 0}));
    story.when("consume", late(95, "2027-01-31T22:00:00Z")).then(json!({"remaining": 0}));
}

#[test]
fn only_what_a_moved_period_left_unused_rolls_over() {
    let mut story = monthly_in_berlin(json!(500));
    given_used_under_other_rules(&mut story, 70, "2026-12-31T22:00:00Z", "2027-01-31T22:00:00Z");
    story.then_balance("calls", json!({"granted": 100, "remaining": 30}));

    story.wait_until("2027-02-10");
    story.consume(120).then(json!({"remaining": 10}));
    story.wait_until("2027-03-10");
    story.then_balance("calls", json!({"granted": 110}));
}
