//! Recording work that has already happened, whatever is left to pay for it.

use serde_json::json;

use super::catalog::{grant, price, priced, with_calls, with_credits};
use super::requests::{calls, credits, each, images, lenient_up_to, lines, recorded};
use crate::story::items::{under, unenforced, with};

#[test]
fn a_shortfall_is_in_the_answer_only_if_recording_was_asked_for() {
    let mut story = with_calls(10);
    story.consume(1).then(json!({"shortfall": null}));
    story.when("consume", with(calls(10), json!({"on_shortfall": "refuse"}))).then_refused("insufficient_balance");
    story.when("consume", recorded(calls(1))).then(json!({"shortfall": 0, "remaining": 8}));
}

#[test]
fn a_shortfall_is_reported_as_usage_and_charged_to_no_license_now_or_later() {
    let mut story = priced();
    grant(&mut story, "plan", each("month", calls(10)));
    let answer = json!({"shortfall": 15, "overage": 0, "remaining": 0, "drawn": [{"quantity": 10}]});
    story.when("consume", recorded(calls(25))).then(answer);
    story.then_published("consumed", json!([{"quantity": 25, "shortfall": 15}]));
    story.then_balance("calls", json!({"used": 10, "overage": 0}));

    grant(&mut story, "pack", calls(7));
    story.then_left(7);
    story.then_later(&[("2027-02-01", 17)]);
    assert_eq!(story.reported_usage("calls"), 25);
}

#[test]
fn recording_needs_no_license_that_serves() {
    let mut story = with_credits(100);
    let unpaid = json!({"shortfall": 3, "remaining": 0, "drawn": []});
    story.when("consume", recorded(calls(3))).then(unpaid.clone());
    grant(&mut story, "gold", under(calls(10), "gold"));
    story.when("consume", recorded(calls(3))).then(unpaid);

    story.then_left_under("gold", 10);
    assert_eq!(story.reported_usage("calls"), 6);
}

#[test]
fn recording_needs_no_rate() {
    let mut story = with_credits(100);
    price(&mut story, "images", json!([{"cost": 5, "when": {"model": "large"}}]));
    grant(&mut story, "included", images(2));
    story.when("consume", recorded(images(5))).then(json!({"shortfall": 3, "cost": 0}));
    story.then_balance("credits", json!({"used": 0}));
}

#[test]
fn recording_is_refused_for_an_unknown_tenant_and_for_an_invalid_request() {
    let mut story = priced();
    story.when("consume", recorded(calls(1))).then_refused("not_entitled");
    story.when("spend", recorded(lines(&[calls(1)]))).then_refused("not_entitled");

    grant(&mut story, "pack", calls(10));
    story.when("consume", recorded(json!({"feature": "typo", "quantity": 1}))).then_refused("unknown_feature");
    for fields in [
        json!({"quantity": 0.5}),
        json!({"dimensions": {"model": "large"}}),
        json!({"occurred_at": "2026-12-01T00:00:00Z"}),
        json!({"on_shortfall": "ignore"}),
    ] {
        story.when("consume", with(recorded(calls(1)), fields)).then_refused("invalid_request");
    }
}

#[test]
fn a_wallet_pays_for_the_units_that_it_can_buy_and_keeps_the_change() {
    let mut story = with_credits(12);
    story.when("consume", recorded(images(3))).then(json!({"cost": 10, "shortfall": 1, "remaining": 0}));
    story.then_balance("credits", json!({"remaining": 2}));
    assert_eq!(story.reported_usage("images"), 3);
    assert_eq!(story.reported_usage("credits"), 10);
}

#[test]
fn recording_draws_overage_up_to_its_cap() {
    let mut story = priced();
    grant(&mut story, "plan", lenient_up_to(5, calls(10)));
    story.when("consume", recorded(calls(18))).then(json!({"overage": 5, "shortfall": 3}));
    story.then_balance("calls", json!({"used": 15}));
}

#[test]
fn recording_draws_on_licenses_past_a_budget_and_all_of_it_counts_there() {
    let mut story = with_calls(100);
    story.cap(calls(10)).then_ok();
    story.when("consume", recorded(calls(30))).then(json!({"shortfall": 0, "remaining": 0}));
    story.then_left(70);
    story.consume(1).then_refused("over_budget");

    story.when("consume", recorded(calls(75))).then(json!({"shortfall": 5}));
    story.then_cap(json!({"used": 105, "remaining": 0}));
}

#[test]
fn a_budget_stops_the_overage_of_what_is_recorded() {
    let mut story = priced();
    grant(&mut story, "plan", unenforced(calls(10)));
    story.cap(calls(15)).then_ok();
    story.when("consume", recorded(calls(20))).then(json!({"overage": 5, "shortfall": 5}));
    story.when("consume", recorded(calls(4))).then(json!({"overage": 0, "shortfall": 4}));

    story.then_balance("calls", json!({"used": 15, "overage": 5}));
    story.then_cap(json!({"used": 24}));
}

#[test]
fn a_budget_on_a_wallet_stops_its_overage() {
    let mut story = priced();
    grant(&mut story, "wallet", unenforced(credits(10)));
    story.cap(credits(22)).then_ok();
    story.when("consume", recorded(images(6))).then(json!({"cost": 20, "shortfall": 2}));
    story.then_balance("credits", json!({"used": 20, "overage": 10}));
}

#[test]
fn a_budget_that_is_not_enforced_stops_no_overage() {
    let mut story = priced();
    grant(&mut story, "plan", unenforced(calls(10)));
    story.cap(unenforced(calls(15))).then_ok();
    story.when("consume", recorded(calls(20))).then(json!({"overage": 10, "shortfall": 0}));
}

#[test]
fn recorded_lines_draw_in_their_order_and_each_has_its_shortfall() {
    let mut story = with_credits(22);
    let answer = json!({"lines": [{"cost": 15, "shortfall": 0}, {"cost": 5, "shortfall": 2}, {"shortfall": 4}]});
    story.when("spend", recorded(lines(&[images(3), images(3), calls(4)]))).then(answer);
}

#[test]
fn a_commit_records_the_excess_that_does_not_fit() {
    let mut story = with_calls(30);
    let hold = story.set_aside(calls(20));
    let commit = recorded(json!({"quantity": 45}));
    story.about(&hold, "commit_hold", commit.clone()).then(json!({"shortfall": 15, "remaining": 0}));

    story.then_balance("calls", json!({"used": 30, "held": 0}));
    story.about(&hold, "commit_hold", commit).then_refused("already_settled");
    assert_eq!(story.reported_usage("calls"), 45);
}

#[test]
fn a_released_hold_is_not_recorded() {
    let mut story = with_calls(30);
    let hold = story.set_aside(calls(20));
    story.about(&hold, "release_hold", json!({})).then_ok();
    story.about(&hold, "commit_hold", recorded(json!({}))).then_refused("already_settled");
}

#[test]
fn an_expired_hold_is_recorded_once_as_a_consume_of_today() {
    let mut story = priced();
    grant(&mut story, "plan", each("day", calls(10)));
    story.cap(each("day", calls(100))).then_ok();
    let hold = story.given("place_hold", calls(8));
    story.wait_until("2027-01-02");
    story.spend(5);

    story.commit_of(&hold, 8).then_refused("expired");
    let drawn = json!([{"quantity": 5, "period_start": "2027-01-02T00:00:00Z"}]);
    story.about(&hold, "commit_hold", recorded(json!({}))).then(json!({"shortfall": 3, "drawn": drawn}));

    story.then_cap(json!({"used": 13}));
    story.about(&hold, "commit_hold", recorded(json!({}))).then_refused("already_settled");
}

#[test]
fn an_expired_hold_is_recorded_at_todays_rate() {
    let mut story = with_credits(100);
    let hold = story.given("place_hold", images(4));
    story.wait("PT5M");
    price(&mut story, "images", json!([{"cost": 7}]));
    story.about(&hold, "commit_hold", recorded(json!({}))).then(json!({"cost": 28, "shortfall": 0}));
}
