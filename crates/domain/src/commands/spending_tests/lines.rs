//! Several lines in one request: all or none, as one consumption.

use serde_json::json;

use super::catalog::{grant, with_calls, with_credits};
use super::requests::{by, calls, credits, images, lines, occurred, of_model, tokens};
use crate::story::items::with;

#[test]
fn lines_are_one_consumption_and_each_is_published_by_itself() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    let spent = story.when("spend", lines(&[calls(3), images(2)])).then(json!({"lines": [
        {"feature": "calls", "cost": null, "remaining": 7, "drawn": [{"license": "pack", "quantity": 3}]},
        {"feature": "images", "cost": 10, "remaining": 18, "drawn": [{"license": "wallet", "quantity": 10}]},
    ]}));
    story.spend(1);

    let first = json!({"id": spent["id"], "line": 0, "feature": "calls", "quantity": 3});
    let second = json!({"id": spent["id"], "line": 1, "feature": "images", "quantity": 2, "cost": 10});
    story.then_published("consumed", json!([first, second, {"line": null, "quantity": 1}]));
    let record = json!({"feature": "calls", "quantity": 3, "lines": [calls(3), images(2)]});
    story.about(&spent, "get_consumption", json!({})).then(record);
    story.when("list_consumptions", json!({})).then(json!({"items": [{}, {}]}));
}

#[test]
fn each_line_has_the_requests_subject_reference_and_instant_and_its_own_dimensions() {
    let mut story = with_credits(100);
    story.wait("PT2H");
    let shared = json!({"subject": "ann", "reference": "job-7", "occurred_at": "2027-01-01T01:00:00Z"});
    story.given("spend", with(lines(&[of_model("large", tokens(1000)), tokens(1000)]), shared.clone()));

    let large = with(shared.clone(), json!({"dimensions": {"model": "large"}, "cost": 15}));
    story.then_published("consumed", json!([large, with(shared, json!({"dimensions": null, "cost": 3}))]));
}

#[test]
fn if_one_line_does_not_fit_none_is_spent_or_held() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    for operation in ["spend", "place_hold"] {
        let refusal = json!({"line": 1, "remaining": 10});
        story.when(operation, lines(&[images(2), calls(11)])).then_refused_with("insufficient_balance", refusal);
    }
    story.then_balance("credits", json!({"used": 0, "held": 0}));
    story.then_published("consumed", json!([]));
}

#[test]
fn lines_of_one_feature_draw_one_after_the_other() {
    let mut story = with_calls(10);
    grant(&mut story, "bonus", with(calls(4), json!({"priority": 1})));
    let refusal = json!({"line": 1, "remaining": 6});
    story.when("spend", lines(&[calls(8), calls(7)])).then_refused_with("insufficient_balance", refusal);

    story.when("spend", lines(&[calls(3), calls(3)])).then(json!({"lines": [
        {"remaining": 8, "drawn": [{"license": "bonus", "quantity": 3}]},
        {"remaining": 8, "drawn": [{"license": "bonus", "quantity": 1}, {"license": "pack", "quantity": 2}]},
    ]}));
}

#[test]
fn lines_share_their_wallet_with_each_other_and_with_a_line_of_credits() {
    let mut story = with_credits(100);
    story.when("spend", lines(&[images(19), tokens(2000)])).then_refused("insufficient_balance");
    story.when("spend", lines(&[credits(96), images(1)])).then_refused("insufficient_balance");
    story.when("spend", lines(&[images(1), credits(96)])).then_refused("insufficient_balance");

    // 50 + 6 + 14 leave 30 credits, which buy 6 images or 10,000 tokens.
    let left = json!({"lines": [{"remaining": 6}, {"remaining": 10000}, {"remaining": 30}]});
    story.when("spend", lines(&[images(10), tokens(2000), credits(14)])).then(left);
}

#[test]
fn each_line_is_rounded_by_itself() {
    let mut story = with_credits(100);
    story.when("spend", lines(&[tokens(1), tokens(1)])).then(json!({"lines": [{"cost": 0.1}, {"cost": 0.1}]}));
    story.then_balance("credits", json!({"remaining": 99.8}));
}

#[test]
fn lines_share_a_budget() {
    let mut story = with_credits(100);
    story.cap(credits(20)).then_ok();
    let refusal = json!({"line": 1, "budget": "cap"});
    story.when("spend", lines(&[images(3), tokens(2000)])).then_refused_with("over_budget", refusal);
    story.then_cap(json!({"used": 0}));

    story.given("spend", lines(&[images(3), tokens(1000), credits(2)]));
    story.then_cap(json!({"used": 20, "remaining": 0}));
}

#[test]
fn lines_open_one_window_together() {
    let mut story = with_calls(100);
    story.cap(with(calls(10), json!({"reset": {"unit": "hour", "anchor": "first_use"}}))).then_ok();
    story.when("spend", lines(&[calls(6), calls(5)])).then_refused("over_budget");
    story.given("spend", lines(&[calls(6), calls(4)]));
    story.then_cap(json!({"used": 10, "resets_at": "2027-01-01T01:00:00Z"}));
}

#[test]
fn a_request_has_one_to_twenty_lines_of_features_that_are_spent() {
    let mut story = with_calls(100);
    story.when("spend", lines(&[])).then_refused("invalid_request");
    story.when("spend", lines(&vec![calls(1); 21])).then_refused("too_large");
    for line in [json!({"feature": "cad", "quantity": 1}), json!({"feature": "calls", "quantity": 0.5})] {
        story.when("spend", lines(&[calls(1), line])).then_refused("invalid_request");
    }
    story.when("spend", lines(&[calls(1), json!({"feature": "typo", "quantity": 1})])).then_refused("unknown_feature");
    story.when("spend", occurred("2026-12-01T00:00:00Z", lines(&[calls(1)]))).then_refused("invalid_request");

    story.given("spend", lines(&vec![calls(1); 20]));
    story.then_left(80);
}

#[test]
fn lines_stand_in_place_of_a_feature_and_a_quantity() {
    let mut story = with_calls(100);
    for operation in ["place_hold", "check"] {
        story.when(operation, with(calls(1), lines(&[calls(1)]))).then_refused("invalid_request");
        story.when(operation, json!({})).then_refused("invalid_request");
    }
    let hold = story.set_aside(calls(5));
    let both = with(lines(&[calls(1)]), json!({"quantity": 1}));
    story.about(&hold, "commit_hold", both).then_refused("invalid_request");
}

#[test]
fn a_check_takes_each_line_after_those_before_it() {
    let mut story = with_credits(100);
    let fitting = json!({"allowed": true, "lines": [{"cost": 95, "remaining": 20}, {"cost": 3, "allowed": true}]});
    story.when("check", lines(&[images(19), tokens(1000)])).then(fitting);

    let refused = json!({"allowed": false, "code": "insufficient_balance", "remaining": 1});
    let verdict = with(refused.clone(), json!({"lines": [{"allowed": true}, refused]}));
    story.when("check", lines(&[images(19), images(2)])).then(verdict);
    story.then_balance("credits", json!({"remaining": 100}));
}

#[test]
fn a_hold_of_lines_is_committed_as_one_consumption() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    let hold = story.set_aside(by("ann", lines(&[calls(4), images(2)])));
    story.then_balance("calls", json!({"held": 4}));
    story.then_balance("credits", json!({"held": 10}));

    let spent = story.about(&hold, "commit_hold", json!({})).then_events(&["hold_settled", "consumed", "consumed"]);

    let line = json!({"id": spent["id"], "hold": hold["id"], "subject": "ann"});
    story.then_published("consumed", json!([with(line.clone(), calls(4)), with(line, images(2))]));
    story.about(&hold, "get_hold", json!({})).then(json!({"status": "committed", "consumption": spent["id"]}));
    story.then_balance("credits", json!({"used": 10, "held": 0}));
}

#[test]
fn a_release_or_an_expiry_frees_every_line() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    let released = story.set_aside(lines(&[calls(4), images(2)]));
    story.given("place_hold", lines(&[calls(6), images(9), tokens(1000)]));

    story.about(&released, "release_hold", json!({})).then_ok();
    story.then_balance("credits", json!({"held": 48}));
    story.wait("PT5M");
    story.given("spend", lines(&[calls(10), images(20)]));
}

#[test]
fn a_commits_lines_find_the_holds_by_feature_and_dimensions_and_the_others_are_released() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    let hold = story.set_aside(lines(&[of_model("large", tokens(2000)), tokens(2000), calls(4)]));

    let used = lines(&[tokens(3000), of_model("large", tokens(1000)), images(1)]);
    story.about(&hold, "commit_hold", used).then(json!({"lines": [{"cost": 9}, {"cost": 15}, {"cost": 5}]}));

    story.then_balance("credits", json!({"used": 29, "held": 0}));
    story.then_balance("calls", json!({"used": 0, "held": 0}));
}

#[test]
fn what_one_line_of_a_commit_frees_pays_for_the_excess_of_another() {
    let mut story = with_credits(80);
    let hold = story.set_aside(lines(&[images(10), tokens(10000)]));

    story.about(&hold, "commit_hold", lines(&[images(15), tokens(2000)])).then_refused("insufficient_balance");
    story.then_balance("credits", json!({"used": 0, "held": 80}));

    story.about(&hold, "commit_hold", lines(&[images(15), tokens(1000)])).then_ok();
    story.then_balance("credits", json!({"used": 78, "held": 0}));
}

#[test]
fn the_excess_of_one_line_cannot_take_what_a_later_line_holds() {
    let mut story = with_calls(10);
    let hold = story.set_aside(lines(&[calls(5), calls(5)]));
    story.about(&hold, "commit_hold", lines(&[calls(6), calls(5)])).then_refused("insufficient_balance");
    story.then_balance("calls", json!({"used": 0, "held": 10}));
}

#[test]
fn licenses_that_refuse_a_later_line_are_named_before_a_budget_that_refuses_an_earlier_one() {
    let mut story = with_credits(1000);
    grant(&mut story, "pack", calls(1));
    story.cap(credits(60)).then_ok();

    let both = lines(&[images(13), calls(2)]);
    story.when("check", both.clone()).then(json!({"allowed": false, "code": "insufficient_balance"}));
    story.when("spend", both).then_refused_with("insufficient_balance", json!({"line": 1}));
    story.when("spend", lines(&[images(13), calls(1)])).then_refused_with("over_budget", json!({"line": 0}));
}

#[test]
fn a_request_counts_in_only_so_many_counters() {
    let mut story = with_calls(100);
    let groups: Vec<String> = (0..101).map(|number| format!("group-{number}")).collect();
    story.given("put_subject", json!({"id": "ann", "groups": groups}));
    story.cap(with(calls(50), json!({"per": "group"}))).then_ok();

    story.when("spend", by("ann", lines(&vec![calls(1); 20]))).then_refused("limit_reached");
    story.given("spend", by("ann", lines(&vec![calls(1); 19])));
    story.then_counted(json!({"group": "group-100"}), 19);
}
