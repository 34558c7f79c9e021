//! What a refusal and a verdict say: what is left, when to come back, and why.

use serde_json::{Value, json};

use super::catalog::{grant, priced, with_calls, with_credits};
use super::requests::{by, calls, credits, each, images, lines, named, of_model, per};
use crate::story::Story;
use crate::story::items::{monthly, unenforced, with};

/// A check, a consume and a hold are all refused with this code and these fields.
#[track_caller]
fn then_all_refused(story: &mut Story, request: Value, code: &str, fields: Value) {
    story.when("check", request.clone()).then(with(fields.clone(), json!({"allowed": false, "code": code})));
    story.when("consume", request.clone()).then_refused_with(code, fields.clone());
    story.when("place_hold", request).then_refused_with(code, fields);
}

#[test]
fn a_refusal_says_what_is_left_and_when_more_comes() {
    let mut story = with_calls(5);
    then_all_refused(&mut story, calls(6), "insufficient_balance", json!({"remaining": 5, "resets_at": null}));

    grant(&mut story, "monthly", monthly(10));
    grant(&mut story, "weekly", each("week", calls(1)));
    story.spend(2);
    let fields = json!({"remaining": 14, "resets_at": "2027-01-08T00:00:00Z", "budget": null, "line": null});
    then_all_refused(&mut story, calls(15), "insufficient_balance", fields);
}

#[test]
fn a_refusal_counts_what_the_wallet_would_buy_and_names_its_reset() {
    let mut story = priced();
    grant(&mut story, "included", images(2));
    grant(&mut story, "wallet", each("month", credits(24)));
    let fields = json!({"remaining": 6, "resets_at": "2027-02-01T00:00:00Z"});
    then_all_refused(&mut story, images(7), "insufficient_balance", fields);
}

#[test]
fn if_licenses_and_a_budget_both_refuse_it_is_for_the_balance() {
    let mut story = priced();
    grant(&mut story, "plan", monthly(100));
    story.cap(each("day", calls(10))).then_ok();

    let fields = json!({"remaining": 10, "resets_at": "2027-02-01T00:00:00Z", "budget": null});
    then_all_refused(&mut story, calls(101), "insufficient_balance", fields);
    let fields = json!({"remaining": 10, "resets_at": "2027-01-02T00:00:00Z", "budget": "cap"});
    then_all_refused(&mut story, calls(100), "over_budget", fields);
}

#[test]
fn of_the_budgets_that_refuse_the_one_that_resets_last_is_named() {
    let mut story = with_calls(1000);
    story.cap(named("a-day", each("day", calls(10)))).then_ok();
    story.cap(named("b-week", each("week", calls(20)))).then_ok();
    story.cap(named("c-hour", each("hour", calls(5)))).then_ok();
    story.cap(named("d-ever", calls(30))).then_ok();

    let fields = json!({"budget": "b-week", "remaining": 5, "resets_at": "2027-01-08T00:00:00Z"});
    then_all_refused(&mut story, calls(21), "over_budget", fields);
    then_all_refused(&mut story, calls(11), "over_budget", json!({"budget": "a-day"}));
    then_all_refused(&mut story, calls(31), "over_budget", json!({"budget": "d-ever", "resets_at": null}));
}

#[test]
fn a_check_that_allows_names_the_reset_of_what_has_least_left() {
    let mut story = priced();
    grant(&mut story, "plan", monthly(100));
    story.when("check", calls(1)).then(json!({"allowed": true, "resets_at": "2027-02-01T00:00:00Z"}));
    story.cap(each("day", calls(10))).then_ok();
    story.when("check", calls(1)).then(json!({"remaining": 10, "resets_at": "2027-01-02T00:00:00Z", "budget": null}));
}

#[test]
fn a_check_explains_the_features_licenses_and_then_the_wallets() {
    let mut story = with_credits(100);
    grant(&mut story, "included", images(2));
    grant(&mut story, "later", with(credits(50), json!({"starts_at": "2028-01-01T00:00:00Z"})));

    story.when("check", images(3)).then(json!({"cost": 5, "licenses": [
        {"license": "included", "counted": true, "remaining": 2, "wallet": null},
        {"license": "wallet", "counted": true, "remaining": 100, "wallet": "credits"},
        {"license": "later", "counted": false, "reason": "not_started", "wallet": "credits"},
    ]}));
}

#[test]
fn a_check_shows_the_counters_that_the_request_would_count_in() {
    let mut story = with_credits(100);
    story.cap(per("subject", each("day", credits(30)))).then_ok();
    story.cap(named("large", with(images(1), json!({"when": {"model": "large"}})))).then_ok();
    story.given("consume", by("ann", images(2)));

    story.when("check", by("ann", images(1))).then(json!({"remaining": 4, "budgets": [{
        "budget": "cap", "feature": "credits", "owner": "vendor", "subject": "ann", "enforce": true,
        "quantity": 30, "used": 10, "remaining": 20, "resets_at": "2027-01-02T00:00:00Z",
    }]}));
}

#[test]
fn a_budget_that_is_not_enforced_is_shown_and_lowers_nothing() {
    let mut story = with_calls(100);
    story.cap(unenforced(calls(10))).then_ok();
    story.consume(30).then(json!({"remaining": 70}));
    let counter = json!({"used": 30, "remaining": 0, "enforce": false});
    story.when("check", calls(70)).then(json!({"allowed": true, "remaining": 70, "budgets": [counter]}));
}

#[test]
fn a_check_of_all_features_gives_each_the_dimensions_that_it_declares() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(5000));
    let verdicts = story.given("check_all", of_model("large", json!({"quantity": 1000})));
    let verdict_of = |feature: &str| {
        let items = verdicts["items"].as_array().unwrap();
        items.iter().find(|item| item["feature"] == feature).unwrap().clone()
    };
    assert_eq!(verdict_of("calls")["allowed"], true);
    assert_eq!(verdict_of("tokens")["cost"], 15);
    assert_eq!(verdict_of("images")["code"], "insufficient_balance");
}

#[test]
fn a_refusal_is_recorded_with_what_was_asked_and_what_it_was_told() {
    let mut story = with_credits(100);
    story.cap(each("day", credits(12))).then_ok();
    let request = with(by("ann", of_model("large", images(3))), json!({"reference": "job-7"}));
    story.when("consume", request.clone()).then_refused("over_budget");
    let several = lines(&[images(1), images(30)]);
    story.when("spend", several.clone()).then_refused("insufficient_balance");

    let told = json!({"code": "over_budget", "budget": "cap", "remaining": 2, "resets_at": "2027-01-02T00:00:00Z"});
    story.then_published("refused", json!([with(request, told), with(several, json!({"line": 1}))]));
}
