//! The notices that budgets and wallets give.

use serde_json::json;

use super::catalog::{metered, with_calls, with_credits};
use super::requests::{by, calls, credits, each, images, lines, per, recorded};
use crate::story::items::{unenforced, with};

#[test]
fn a_budget_that_is_not_enforced_only_gives_notices_each_once() {
    let mut story = with_calls(1000);
    story.cap(unenforced(calls(10))).then_ok();
    story.consume(7).then_events(&["consumed"]);
    let mistake = story.consume(1).then_events(&["consumed", "threshold_passed"]);
    story.about(&mistake, "reverse", json!({})).then_ok();
    story.consume(1).then_events(&["consumed"]);
    story.spend(50);
    story.consume(50).then_events(&["consumed"]);

    let first = json!({"budget": "cap", "feature": "calls", "percent": 80, "used": 8, "granted": 10});
    story.then_published("threshold_passed", json!([first, {"percent": 100, "used": 58}]));
}

#[test]
fn each_counter_and_each_window_has_its_own_notices_at_its_own_cap() {
    let mut story = with_calls(1000);
    story.cap(with(each("day", per("subject", calls(10))), json!({"overrides": {"lead": 20}}))).then_ok();
    story.given("consume", by("ann", calls(8)));
    story.when("consume", by("lead", calls(8))).then_events(&["consumed"]);
    story.given("consume", by("lead", calls(8)));
    story.wait("P1D");
    story.given("consume", by("ann", calls(8)));

    let next_day = json!({"subject": "ann", "period_start": "2027-01-02T00:00:00Z"});
    story.then_published("threshold_passed", json!([{"subject": "ann"}, {"subject": "lead", "granted": 20}, next_day]));
}

#[test]
fn a_groups_notice_names_the_group_at_the_features_thresholds() {
    let mut story = with_calls(1000);
    story.given("put_feature", with(metered("calls"), json!({"thresholds": [50]})));
    story.given("put_subject", json!({"id": "ann", "groups": ["red"]}));
    story.cap(per("group", calls(10))).then_ok();
    story.given("consume", by("ann", calls(10)));
    story.then_published("threshold_passed", json!([{"budget": "cap", "group": "red", "percent": 50}]));
}

#[test]
fn a_budget_that_is_raised_warns_again() {
    let mut story = with_calls(1000);
    story.cap(calls(10)).then_ok();
    story.spend(10);
    story.cap(calls(20)).then_ok();
    story.spend(6);
    assert_eq!(story.warnings(), [80, 100, 80]);
}

#[test]
fn what_is_held_is_noticed_when_it_is_committed() {
    let mut story = with_calls(1000);
    story.cap(calls(100)).then_ok();
    let hold = story.when("place_hold", calls(90)).then_events(&["hold_placed"]);
    story.consume(5).then_events(&["consumed"]);
    story.commit_of(&hold, 75).then_events(&["hold_settled", "consumed", "threshold_passed"]);
}

#[test]
fn a_budgets_notice_does_not_silence_the_licenses() {
    let mut story = with_calls(10);
    story.cap(calls(10)).then_ok();
    story.spend(8);

    let notices = story.events("threshold_passed");
    assert_eq!(notices.len(), 2);
    assert!(notices.iter().any(|notice| notice["budget"] == "cap"));
    assert!(notices.iter().any(|notice| notice["license"] == "pack"));
}

#[test]
fn a_wallet_warns_of_what_it_pays_for_once_and_after_all_lines() {
    let mut story = with_credits(100);
    let types = ["consumed", "consumed", "consumed", "threshold_passed"];
    story.when("spend", lines(&[images(10), images(6), credits(5)])).then_events(&types);
    story.then_published("threshold_passed", json!([{"feature": "credits", "percent": 80, "granted": 100}]));
}

#[test]
fn a_shortfall_warns_a_budget_and_not_a_license() {
    let mut story = with_calls(10);
    story.given("put_feature", with(metered("calls"), json!({"thresholds": [150]})));
    story.cap(calls(10)).then_ok();
    story.given("consume", recorded(calls(15)));
    story.then_published("threshold_passed", json!([{"budget": "cap", "percent": 150}]));
}
