//! What a budget counts, and whom it stops.

use serde_json::json;

use super::catalog::{grant, priced, with_calls, with_credits};
use super::requests::{by, calls, credits, each, images, named, of_model, per, tokens};
use crate::story::Story;
use crate::story::items::{unenforced, with};

/// Has 1,000 calls. Ann is in the group `red`, and Bob in `red` and `blue`.
fn with_groups() -> Story {
    let mut story = with_calls(1000);
    story.given("put_subject", json!({"id": "ann", "groups": ["red"]}));
    story.given("put_subject", json!({"id": "bob", "groups": ["red", "blue"]}));
    story
}

#[test]
fn a_budget_gives_nothing() {
    let mut story = with_credits(100);
    story.cap(calls(30)).then_ok();
    story.consume(1).then_refused("not_entitled");
}

#[test]
fn a_budget_caps_what_a_request_is_told_and_a_balance_ignores_it() {
    let mut story = with_calls(100);
    story.cap(calls(30)).then_events(&["budget_saved"]);
    story.consume(20).then(json!({"remaining": 10}));

    story.consume(11).then_refused_with("over_budget", json!({"status": 409, "budget": "cap", "remaining": 10}));

    story.then_left(80);
    story.then_cap(json!({"used": 20, "remaining": 10, "resets_at": null}));
    story.use_up(10);
    story.consume(0).then_ok();
}

#[test]
fn a_budget_caps_an_unlimited_license_and_overage() {
    for terms in [json!({"feature": "calls", "unlimited": true}), unenforced(calls(5))] {
        let mut story = priced();
        grant(&mut story, "plan", terms);
        story.cap(calls(30)).then_ok();
        story.consume(31).then_refused("over_budget");
        story.use_up(30);
    }
}

#[test]
fn a_request_must_fit_every_budget_and_a_refusal_counts_in_none() {
    let mut story = with_calls(100);
    story.cap(per("subject", calls(30))).then_ok();
    story.cap(named("all", calls(50))).then_ok();
    story.when("consume", by("ann", calls(25))).then(json!({"remaining": 5}));

    story.when("consume", by("ann", calls(6))).then_refused_with("over_budget", json!({"budget": "cap"}));
    story.when("consume", by("bob", calls(26))).then_refused_with("over_budget", json!({"budget": "all"}));
    story.when("consume", by("bob", calls(76))).then_refused("insufficient_balance");

    story.then_counted(json!({"subject": "bob"}), 0);
    story.then_counted(json!({"id": "all"}), 25);
    story.when("consume", by("bob", calls(24))).then(json!({"remaining": 1}));
}

#[test]
fn each_subject_has_a_counter_saved_or_not_and_requests_that_name_none_share_one() {
    let mut story = with_groups();
    story.cap(per("subject", calls(10))).then_ok();
    for request in [by("ann", calls(6)), by("stranger", calls(6)), calls(6)] {
        story.when("consume", request.clone()).then(json!({"remaining": 4}));
        story.when("consume", request).then_refused("over_budget");
    }
    story.then_cap(json!({"used": 6}));
    story.then_counted(json!({"subject": "bob"}), 0);
}

#[test]
fn removing_a_subject_does_not_clear_its_counter() {
    let mut story = with_groups();
    story.cap(per("subject", calls(10))).then_ok();
    story.given("consume", by("ann", calls(10)));
    story.given("remove_subject", json!({"id": "ann"}));
    story.when("consume", by("ann", calls(1))).then_refused("over_budget");
}

#[test]
fn a_request_counts_in_each_of_its_subjects_groups_and_those_with_none_share_a_counter() {
    let mut story = with_groups();
    story.cap(per("group", calls(10))).then_ok();
    story.given("consume", by("ann", calls(6)));
    story.when("consume", by("bob", calls(5))).then_refused("over_budget");
    story.when("consume", by("bob", calls(3))).then(json!({"remaining": 1}));
    story.then_counted(json!({"group": "red"}), 9);
    story.then_counted(json!({"group": "blue"}), 3);

    story.given("consume", by("stranger", calls(7)));
    story.consume(4).then_refused("over_budget");
    story.then_cap(json!({"used": 7}));
}

#[test]
fn a_commit_and_a_reversal_go_to_the_groups_that_were_charged() {
    let mut story = with_groups();
    story.cap(per("group", calls(10))).then_ok();
    let spent = story.given("consume", by("ann", calls(6)));
    let hold = story.set_aside(by("ann", calls(3)));
    story.given("put_subject", json!({"id": "ann", "groups": ["blue"]}));

    story.commit_of(&hold, 5).then_ok();
    story.give_back(&spent, 4).then_ok();

    story.then_counted(json!({"group": "red"}), 5);
    story.then_counted(json!({"group": "blue"}), 2);
}

#[test]
fn an_override_raises_or_lowers_one_subjects_quantity() {
    let mut story = with_calls(1000);
    story.cap(with(per("subject", calls(30)), json!({"overrides": {"lead": 60, "intern": 0}}))).then_ok();
    story.when("consume", by("lead", calls(50))).then(json!({"remaining": 10}));
    story.when("consume", by("ann", calls(31))).then_refused("over_budget");
    story.when("consume", by("intern", calls(1))).then_refused("over_budget");
    story.when("get_budget", json!({"id": "cap", "subject": "lead"})).then(json!({"used": 50, "remaining": 10}));
}

#[test]
fn with_no_quantity_only_the_overrides_are_capped_and_the_others_are_counted() {
    let mut story = with_groups();
    story.cap(json!({"feature": "calls", "per": "group", "overrides": {"blue": 10}})).then_ok();
    story.when("consume", by("ann", calls(500))).then(json!({"remaining": 500}));
    story.when("consume", by("bob", calls(11))).then_refused("over_budget");
    story.when("get_budget", json!({"id": "cap", "group": "red"})).then(json!({"used": 500, "remaining": null}));
}

#[test]
fn when_matches_all_of_its_dimensions_and_no_missing_one() {
    let mut story = with_credits(1000);
    let both = json!({"model": "large", "region": "eu"});
    story.cap(with(images(2), json!({"when": both}))).then_ok();
    story.given("consume", images(3));
    story.given("consume", of_model("large", images(3)));
    story.when("consume", with(images(3), json!({"dimensions": both}))).then_refused("over_budget");
    story.then_cap(json!({"used": 0}));
}

#[test]
fn a_budget_on_a_wallet_counts_credits_whatever_they_pay_for() {
    let mut story = with_credits(100);
    grant(&mut story, "included", images(2));
    story.cap(per("subject", credits(22))).then_ok();
    story.when("consume", by("ann", images(4))).then(json!({"cost": 10, "remaining": 2}));
    story.when("consume", by("ann", tokens(1000))).then(json!({"remaining": 3000}));
    story.when("consume", by("ann", credits(1))).then(json!({"remaining": 8}));

    story.when("consume", by("ann", images(2))).then_refused_with("over_budget", json!({"remaining": 1}));
    story.then_counted(json!({"subject": "ann"}), 14);
}

#[test]
fn a_budget_on_a_wallet_can_name_the_dimensions_of_what_it_pays_for() {
    let mut story = with_credits(100);
    story.cap(with(credits(20), json!({"when": {"model": "large"}}))).then_ok();
    story.given("consume", of_model("large", tokens(1000)));
    story.given("consume", credits(30));
    story.given("consume", images(5));
    story.when("consume", of_model("large", images(2))).then_refused("over_budget");
    story.then_cap(json!({"used": 15}));
}

#[test]
fn a_spent_budget_on_a_wallet_leaves_the_included_units() {
    let mut story = with_credits(100);
    story.cap(credits(10)).then_ok();
    story.given("consume", credits(10));
    story.cap(credits(5)).then_ok();
    grant(&mut story, "included", unenforced(images(2)));

    story.when("consume", images(2)).then(json!({"cost": 0, "remaining": 0}));
    // The wallet's licenses come before the feature's overage, and budgets do not change that order.
    story.when("consume", images(1)).then_refused("over_budget");
}

#[test]
fn a_budget_on_a_feature_counts_its_units_whoever_pays() {
    let mut story = with_credits(100);
    grant(&mut story, "included", images(2));
    story.cap(images(5)).then_ok();
    story.when("consume", images(4)).then(json!({"remaining": 1}));
    story.when("consume", images(2)).then_refused("over_budget");
}

#[test]
fn a_hold_counts_until_it_is_settled_or_expires() {
    let mut story = with_credits(1000);
    story.cap(credits(50)).then_ok();
    let committed = story.set_aside(images(4));
    let released = story.set_aside(images(3));
    story.given("place_hold", images(2));
    story.then_cap(json!({"used": 45, "held": 45, "remaining": 5}));
    story.when("place_hold", images(2)).then_refused("over_budget");

    story.commit_of(&committed, 1).then_ok();
    story.about(&released, "release_hold", json!({})).then_ok();
    story.then_cap(json!({"used": 15, "held": 10}));
    story.wait("PT5M");
    story.then_cap(json!({"used": 5, "held": 0, "remaining": 45}));
}

#[test]
fn a_new_budget_starts_at_zero_and_gets_nothing_back_that_it_was_not_charged() {
    let mut story = with_calls(100);
    let before = story.spend(40);
    story.cap(calls(30)).then_ok();
    story.consume(20).then(json!({"remaining": 10}));

    story.about(&before, "reverse", json!({})).then_ok();
    story.then_cap(json!({"used": 20}));
}

#[test]
fn an_edit_keeps_the_counters_unless_it_changes_what_they_are_for() {
    let edits = [
        (json!({"quantity": 5}), 20),
        (json!({"enforce": false}), 20),
        (json!({"reset": {"unit": "week"}}), 0),
        (json!({"per": "subject"}), 0),
        (json!({"feature": "images"}), 0),
    ];
    for (edit, used) in edits {
        let mut story = with_calls(100);
        story.cap(each("day", calls(30))).then_ok();
        story.spend(20);
        story.wait("PT1H");
        story.cap(with(each("day", calls(30)), edit)).then_ok();
        story.then_cap(json!({"used": used}));
    }
}

#[test]
fn a_budget_that_is_removed_caps_no_more_and_returns_as_a_new_one() {
    let mut story = with_calls(100);
    story.cap(calls(30)).then_ok();
    story.cap(calls(30)).then_events(&[]);
    let spent = story.spend(20);
    let hold = story.set_aside(calls(10));

    story.when("remove_budget", json!({"id": "cap"})).then_events(&["budget_removed"]);
    story.when("get_budget", json!({"id": "cap"})).then_refused("not_found");
    story.spend(31);

    story.cap(calls(30)).then_ok();
    story.spend(5);
    story.about(&spent, "reverse", json!({})).then_ok();
    story.about(&hold, "release_hold", json!({})).then_ok();
    story.then_cap(json!({"used": 5}));
}

#[test]
fn a_budget_that_makes_no_sense_is_refused() {
    let mut story = with_calls(100);
    for fields in [
        json!({"feature": "cad"}),
        json!({"feature": "sso"}),
        json!({"quantity": 0.5}),
        json!({"per": "region"}),
        json!({"per": "subject", "overrides": {"ann": 0.5}}),
        json!({"overrides": {"ann": 5}}),
        json!({"when": {"model": "large"}}),
        json!({"feature": "credits", "when": {"color": "red"}}),
        json!({"reset": {"unit": "day", "rollover_max": 5}}),
    ] {
        story.cap(with(calls(30), fields)).then_refused("invalid_request");
    }
    story.cap(json!({"feature": "typo", "quantity": 30})).then_refused("unknown_feature");
    story.when("list_budgets", json!({})).then(json!({"items": []}));
}

#[test]
fn a_refusal_names_no_reset_of_a_license_that_ends_before_it() {
    let mut story = priced();
    grant(&mut story, "trial", with(each("day", calls(5)), json!({"ends_at": "2027-01-01T06:00:00Z"})));
    grant(&mut story, "plan", each("month", calls(10)));

    story.consume(16).then_refused_with("insufficient_balance", json!({"resets_at": "2027-02-01T00:00:00Z"}));
}
