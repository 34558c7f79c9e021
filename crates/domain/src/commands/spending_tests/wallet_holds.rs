//! Holds that set credits aside, while rates and orders change.

use serde_json::json;

use super::catalog::{grant, metered, price, priced, with_credits};
use super::requests::{credits, each, images, lines, tokens};
use crate::story::Story;
use crate::story::items::with;

fn shop() -> Story {
    let mut story = priced();
    story.sell("small", &[each("month", credits(50))]);
    story.sell("large", &[each("month", credits(100))]);
    story.sell("half", &[with(each("month", credits(50)), json!({"priority": 10}))]);
    story.sell("other-half", &[with(each("month", credits(50)), json!({"priority": 20}))]);
    story
}

#[test]
fn a_hold_sets_credits_aside_from_all_that_they_pay_for() {
    let mut story = with_credits(100);
    let hold = story.when("place_hold", images(19)).then(json!({"cost": 95, "quantity": 19}));
    story.then_balance("credits", json!({"held": 95, "remaining": 5}));
    story.when("consume", tokens(2000)).then_refused("insufficient_balance");
    story.when("consume", credits(6)).then_refused("insufficient_balance");

    story.about(&hold, "extend_hold", json!({"ttl_seconds": 600})).then_ok();
    story.wait("PT9M59S");
    story.then_balance("credits", json!({"held": 95}));
    story.wait("PT1S");
    story.given("consume", credits(100));
}

#[test]
fn a_commit_of_a_part_takes_included_units_first_and_is_rounded_as_that_part() {
    let mut story = with_credits(100);
    grant(&mut story, "included", tokens(1000));
    let hold = story.set_aside(tokens(5000));
    story.commit_of(&hold, 1001).then(json!({"cost": 0.1}));
    story.then_balance("credits", json!({"used": 0.1, "held": 0}));
    story.then_balance("tokens", json!({"used": 1000, "held": 0}));
}

#[test]
fn a_hold_keeps_its_rate_whether_that_rises_or_falls() {
    for cost in [1, 50] {
        let mut story = with_credits(100);
        let whole = story.set_aside(images(4));
        let part = story.set_aside(lines(&[images(4)]));
        price(&mut story, "images", json!([{"cost": cost}]));

        story.about(&whole, "commit_hold", json!({})).then(json!({"cost": 20}));
        story.about(&part, "commit_hold", lines(&[images(3)])).then(json!({"lines": [{"cost": 15}]}));
        story.then_balance("credits", json!({"used": 35, "held": 0}));
    }
}

#[test]
fn an_excess_is_priced_at_the_rate_of_now() {
    let mut story = with_credits(100);
    price(&mut story, "images", json!([{"cost": 5}, {"cost": 7, "from": "2027-01-02T00:00:00Z"}]));
    let hold = story.set_aside(images(4));
    story.wait_until("2027-01-02");
    story.commit_of(&hold, 6).then(json!({"cost": 34, "remaining": 9}));

    let portions = json!([{"quantity": 4, "rate": {"cost": 5}}, {"quantity": 2, "rate": {"cost": 7}}]);
    story.then_published("consumed", json!([{"portions": portions}]));
}

#[test]
fn an_excess_at_the_holds_own_rate_is_rounded_once_with_what_was_held() {
    let mut story = with_credits(100);
    let hold = story.when("place_hold", tokens(10)).then(json!({"cost": 0.1}));
    story.commit_of(&hold, 33).then(json!({"cost": 0.1}));

    let hold = story.when("place_hold", tokens(1010)).then(json!({"cost": 3.1}));
    story.commit_of(&hold, 2000).then(json!({"cost": 6}));
    story.then_balance("credits", json!({"used": 6.1, "held": 0}));
}

#[test]
fn an_excess_that_the_held_credits_already_pay_for_needs_no_more() {
    let mut story = with_credits(3);
    let hold = story.when("place_hold", tokens(990)).then(json!({"cost": 3}));
    story.commit_of(&hold, 1001).then_refused("insufficient_balance");
    story.commit_of(&hold, 1000).then(json!({"cost": 3}));
}

#[test]
fn a_hold_outlasts_its_rate_and_its_wallet_but_its_excess_does_not() {
    let mut story = with_credits(100);
    let first = story.set_aside(images(4));
    let second = story.set_aside(images(4));

    price(&mut story, "images", json!([{"cost": 9, "when": {"model": "large"}}]));
    story.commit_of(&first, 5).then_refused("no_rate");
    story.commit_of(&first, 4).then(json!({"cost": 20}));

    story.given("put_feature", metered("images"));
    story.commit_of(&second, 5).then_refused("not_entitled");
    story.commit_of(&second, 3).then(json!({"cost": 15}));
    story.then_balance("credits", json!({"used": 35, "held": 0}));
}

#[test]
fn held_credits_do_not_roll_over_until_they_are_freed() {
    let mut story = priced();
    grant(&mut story, "wallet", with(credits(100), json!({"reset": {"unit": "month", "rollover_max": 100}})));
    let hold = story.set_aside(images(12));
    story.wait_until("2027-02-01");
    story.then_balance("credits", json!({"remaining": 140}));

    story.commit_of(&hold, 2).then(json!({"drawn": [{"quantity": 10, "period_start": "2027-01-01T00:00:00Z"}]}));
    story.then_balance("credits", json!({"remaining": 190}));
}

#[test]
fn held_credits_follow_an_amendment_that_grows_merges_or_splits_the_wallet() {
    let changes: [(&[&str], &[&str]); 3] =
        [(&["large"], &["2 x small"]), (&["half", "other-half"], &["large"]), (&["large"], &["half", "other-half"])];
    for (before, after) in changes {
        let mut story = shop();
        story.order(before);
        let hold = story.set_aside(images(16));
        story.wait("P1D");
        story.amend(after);

        story.then_balance("credits", json!({"held": 80, "remaining": 20}));
        story.when("consume", images(5)).then_refused("insufficient_balance");
        let spent = story.commit_of(&hold, 18).then(json!({"cost": 90, "remaining": 2}));
        story.then_balance("credits", json!({"used": 90, "held": 0}));
        story.give_back(&spent, 10).then_ok();
        story.then_balance("credits", json!({"used": 40, "remaining": 60}));
    }
}

#[test]
fn an_amendment_moves_only_the_wallets_part_of_a_hold_of_lines() {
    let mut story = shop();
    story.order(&["half", "other-half"]);
    grant(&mut story, "included", images(2));
    let hold = story.set_aside(lines(&[images(10), tokens(10000)]));
    story.amend(&["large"]);
    story.then_balance("images", json!({"held": 2}));

    let used = lines(&[images(3), tokens(9000)]);
    story.about(&hold, "commit_hold", used).then(json!({"lines": [{"cost": 5}, {"cost": 27}]}));
    story.then_balance("credits", json!({"used": 32, "held": 0, "remaining": 68}));
    story.then_balance("images", json!({"used": 2, "held": 0}));
}

#[test]
fn held_credits_are_committed_after_a_downgrade_and_nothing_more_is() {
    let mut story = shop();
    story.order(&["large"]);
    let hold = story.set_aside(images(16));
    story.amend(&["small"]);

    story.commit_of(&hold, 17).then_refused("insufficient_balance");
    story.commit_of(&hold, 16).then(json!({"cost": 80, "remaining": 0}));
}
