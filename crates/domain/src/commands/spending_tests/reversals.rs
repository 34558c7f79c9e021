//! Giving back a part of a consumption: the last drawn first, for what was paid less the cost of what remains.

use serde_json::json;

use super::catalog::{grant, metered, price, priced, with_calls, with_credits};
use super::requests::{by, calls, credits, each, images, lenient_up_to, lines, named, of_model, per, recorded, tokens};
use crate::story::items::{monthly, unenforced, with};

#[test]
fn a_part_goes_back_to_what_was_drawn_last() {
    let mut story = with_calls(10);
    grant(&mut story, "bonus", with(calls(3), json!({"priority": 1})));
    let spent = story.spend(7);

    story.give_back(&spent, 5).then_events(&["partly_reversed"]);

    let drawn = json!([{"license": "bonus", "quantity": 1}, {"license": "pack", "quantity": 4}]);
    story.then_published("partly_reversed", json!([{"id": spent["id"], "quantity": 5, "drawn": drawn}]));
    story.about(&spent, "get_consumption", json!({})).then(json!({"quantity": 7, "reversed": 5, "reversed_at": null}));
    assert_eq!(story.reported_usage("calls"), 2);
    story.consume(2).then(json!({"drawn": [{"license": "bonus", "quantity": 1}, {"license": "pack", "quantity": 1}]}));
}

#[test]
fn only_the_whole_of_an_untouched_consumption_is_published_as_reversed() {
    let mut story = with_calls(100);
    let whole = story.spend(7);
    story.give_back(&whole, 7).then_events(&["reversed"]);

    let in_parts = story.spend(7);
    story.give_back(&in_parts, 2).then_events(&["partly_reversed"]);
    story.wait_until("2027-01-05");
    story.about(&in_parts, "reverse", json!({})).then_events(&["partly_reversed"]);

    story.then_published("partly_reversed", json!([{"quantity": 2}, {"quantity": 5}]));
    let record = json!({"reversed": 7, "reversed_at": "2027-01-05T00:00:00Z"});
    story.about(&in_parts, "get_consumption", json!({})).then(record);
    story.give_back(&in_parts, 1).then_refused("already_settled");
    story.then_left(100);
}

#[test]
fn no_more_goes_back_than_is_left_of_a_line_that_exists() {
    let mut story = with_calls(100);
    let spent = story.spend(7);
    story.give_back(&spent, 5).then_ok();
    for fields in [json!({"quantity": 3}), json!({"quantity": 0.5}), json!({"line": 1})] {
        story.about(&spent, "reverse", fields).then_refused("invalid_request");
    }
    story.then_left(98);
}

#[test]
fn a_part_is_published_with_what_its_consumption_said() {
    let mut story = with_credits(100);
    story.wait("PT2H");
    let said = json!({"subject": "ann", "reference": "job-7", "occurred_at": "2027-01-01T01:00:00Z"});
    let said = of_model("large", said);
    let spent = story.given("consume", with(images(4), said.clone()));
    story.give_back(&spent, 1).then_ok();

    let drawn = json!([{"license": "wallet", "wallet": "credits", "quantity": 5}]);
    story.then_published("partly_reversed", json!([with(said, json!({"quantity": 1, "cost": 5, "drawn": drawn}))]));
}

#[test]
fn a_refund_is_what_was_paid_less_the_cost_of_what_remains() {
    let mut story = with_credits(100);
    let spent = story.when("consume", tokens(1500)).then(json!({"cost": 4.5}));

    // 1,499 tokens cost 4.497, which is still 4.5. Then 1,001 cost 3.1, and 1 costs 0.1.
    for (part, used) in [(1, json!(4.5)), (498, json!(3.1)), (1000, json!(0.1)), (1, json!(0))] {
        story.give_back(&spent, part).then_ok();
        story.then_balance("credits", json!({"used": used}));
    }
    story.then_published("partly_reversed", json!([{"cost": 0}, {"cost": 1.4}, {"cost": 3}, {"cost": 0.1}]));
    story.about(&spent, "get_consumption", json!({})).then(json!({"cost": 4.5, "refunded": 4.5}));
}

#[test]
fn a_refund_is_at_the_rate_that_was_paid() {
    let mut story = with_credits(100);
    let spent = story.given("consume", images(4));
    price(&mut story, "images", json!([{"cost": 20}]));
    story.give_back(&spent, 1).then_ok();
    story.then_balance("credits", json!({"remaining": 85}));

    story.given("put_feature", metered("images"));
    story.about(&spent, "reverse", json!({})).then_ok();
    story.then_balance("credits", json!({"remaining": 100}));
}

#[test]
fn a_commit_at_two_rates_gives_back_its_excess_first() {
    let mut story = with_credits(100);
    let hold = story.set_aside(images(4));
    price(&mut story, "images", json!([{"cost": 7}]));
    let spent = story.commit_of(&hold, 6).then(json!({"cost": 34}));

    story.give_back(&spent, 3).then_ok();
    story.then_balance("credits", json!({"used": 15}));
}

#[test]
fn the_four_ways_to_pay_go_back_in_the_opposite_order() {
    let mut story = priced();
    grant(&mut story, "included", lenient_up_to(2, images(2)));
    grant(&mut story, "wallet", unenforced(credits(10)));
    let spent = story.when("consume", images(8)).then(json!({"cost": 20}));

    for (own, wallet) in [(4, 10), (2, 10), (2, 0), (0, 0)] {
        story.give_back(&spent, 2).then_ok();
        story.then_balance("images", json!({"used": own}));
        story.then_balance("credits", json!({"used": wallet}));
    }
}

#[test]
fn overage_goes_back_first_although_its_license_also_paid_first() {
    let mut story = priced();
    grant(&mut story, "plan", unenforced(calls(10)));
    grant(&mut story, "pack", calls(10));
    let spent = story.consume(25).then(json!({"overage": 5}));

    story.give_back(&spent, 7).then_ok();

    story.then_balance("calls", json!({"used": 18, "overage": 0, "remaining": 2}));
    story.consume(2).then(json!({"drawn": [{"license": "pack", "quantity": 2}]}));
}

#[test]
fn a_shortfall_goes_back_first_and_gives_no_license_anything() {
    let mut story = with_calls(10);
    story.cap(calls(100)).then_ok();
    let spent = story.given("consume", recorded(calls(15)));

    story.give_back(&spent, 4).then_ok();
    story.then_left(0);
    story.give_back(&spent, 4).then_ok();
    story.then_left(3);

    story.then_published("partly_reversed", json!([{"shortfall": 4, "drawn": []}, {"shortfall": 1, "quantity": 4}]));
    story.then_cap(json!({"used": 7}));
    assert_eq!(story.reported_usage("calls"), 7);
}

#[test]
fn the_whole_of_several_lines_is_one_reversed_for_each() {
    let mut story = with_credits(100);
    let spent = story.given("spend", lines(&[images(2), tokens(1500)]));
    story.about(&spent, "reverse", json!({})).then_events(&["reversed", "reversed"]);

    story.then_published("reversed", json!([{"line": 0, "cost": 10}, {"line": 1, "cost": 4.5}]));
    story.then_balance("credits", json!({"remaining": 100}));
    story.about(&spent, "reverse", json!({"line": 1})).then_refused("already_settled");
}

#[test]
fn one_line_of_several_goes_back_by_itself() {
    let mut story = with_credits(100);
    let spent = story.given("spend", lines(&[images(2), tokens(2000), images(3)]));

    story.about(&spent, "reverse", json!({"line": 1})).then_events(&["partly_reversed"]);
    story.about(&spent, "reverse", json!({"line": 2, "quantity": 1})).then_events(&["partly_reversed"]);
    story.about(&spent, "reverse", json!({"line": 1})).then_refused("already_settled");
    story.give_back(&spent, 1).then_refused("invalid_request");

    let kept = json!([{"cost": 10}, {"reversed": 2000, "refunded": 6}, {"reversed": 1, "refunded": 5}]);
    story.about(&spent, "get_consumption", json!({})).then(json!({"lines": kept, "reversed_at": null}));
    story.about(&spent, "reverse", json!({})).then_events(&["partly_reversed", "partly_reversed"]);
    story.then_balance("credits", json!({"remaining": 100}));
}

#[test]
fn a_part_goes_back_to_the_budgets_of_the_feature_and_of_its_wallet() {
    let mut story = with_credits(100);
    story.cap(per("subject", images(10))).then_ok();
    story.cap(named("money", credits(50))).then_ok();
    let spent = story.given("consume", by("ann", images(10)));

    story.give_back(&spent, 3).then_ok();

    story.then_counted(json!({"subject": "ann"}), 7);
    story.then_counted(json!({"id": "money"}), 35);
}

#[test]
fn credits_go_back_to_the_period_that_paid() {
    let mut story = priced();
    grant(&mut story, "wallet", each("month", credits(100)));
    let spent = story.given("consume", images(10));
    story.wait_until("2027-02-01");
    story.given("consume", images(2));

    story.give_back(&spent, 4).then_ok();

    story.then_balance("credits", json!({"used": 10, "remaining": 90}));
    assert_eq!(story.reported_usage("credits"), 40);
}

#[test]
fn parts_follow_their_usage_through_an_amendment_that_merges_lines() {
    let mut story = priced();
    story.sell("half", &[with(monthly(500), json!({"priority": 10}))]);
    story.sell("other-half", &[with(monthly(500), json!({"priority": 20}))]);
    story.sell("large", &[monthly(1000)]);
    story.order(&["half", "other-half"]);
    let spent = story.spend(800);
    story.amend(&["large"]);

    for (part, left) in [(100, 300), (400, 700), (300, 1000)] {
        story.give_back(&spent, part).then_ok();
        story.then_left(left);
    }
}
