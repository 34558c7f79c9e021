//! Budgets and wallets in summaries, in the history, and at other instants.

use serde_json::json;

use super::catalog::{grant, priced, with_calls, with_credits};
use super::requests::{by, calls, credits, each, images, named, per, read_at};
use crate::story::items::with;

#[test]
fn a_summary_has_what_a_wallet_pays_for_while_the_tenant_has_that_wallet() {
    let mut story = priced();
    grant(&mut story, "included", images(2));
    story.when("get_summary", json!({})).then(json!({"images": {"quantity": 2, "paid_with": null}, "tokens": null}));

    grant(&mut story, "wallet", with(credits(100), json!({"ends_at": "2027-02-01T00:00:00Z"})));
    story.when("get_summary", json!({})).then(json!({
        "credits": {"quantity": 100, "paid_with": null},
        "images": {"quantity": 2, "paid_with": "credits"},
        "tokens": {"quantity": null, "paid_with": "credits"},
    }));

    story.wait_until("2027-02-01");
    story.when("get_summary", json!({})).then(json!({"images": {"paid_with": null}, "tokens": null}));
}

#[test]
fn a_summary_lists_a_features_budgets_without_their_overrides() {
    let mut story = with_calls(100);
    story.when("get_summary", json!({})).then(json!({"calls": {"budgets": null, "used": null}}));
    story.cap(with(each("day", per("subject", calls(10))), json!({"overrides": {"lead": 20}}))).then_ok();

    let budget = json!({"id": "cap", "per": "subject", "quantity": 10, "reset": {"unit": "day"}, "overrides": null});
    story.when("get_summary", json!({})).then(json!({"calls": {"quantity": 100, "budgets": [budget]}}));
}

#[test]
fn budgets_are_listed_by_feature_and_a_page_at_a_time() {
    let mut story = with_calls(100);
    story.sell_with("plan", &[calls(5)], json!({"budgets": [named("b", per("tenant", calls(10)))]}));
    story.order(&["plan"]);
    story.cap(named("c", calls(10))).then_ok();
    story.cap(named("a", credits(10))).then_ok();

    story.when("list_budgets", json!({"feature": "calls"})).then(json!({"items": [{"id": "b"}, {"id": "c"}]}));
    let first = story.when("list_budgets", json!({"limit": 2})).then(json!({"items": [{"id": "a"}, {"id": "b"}]}));
    let rest = json!({"items": [{"id": "c"}], "next_cursor": null});
    story.when("list_budgets", json!({"limit": 2, "cursor": first["next_cursor"]})).then(rest);
}

#[test]
fn a_budget_is_read_as_it_was_even_after_its_window_is_forgotten_and_it_is_removed() {
    let mut story = with_calls(100);
    story.wait("PT1H");
    story.cap(each("day", per("subject", calls(10)))).then_ok();
    story.given("consume", by("ann", calls(7)));
    story.wait_until("2027-03-01");
    story.given("consume", by("ann", calls(1)));
    story.given("remove_budget", json!({"id": "cap"}));

    story.then_counted(read_at("2027-01-01T12:00:00Z", json!({"subject": "ann"})), 7);
    let check = by("ann", calls(4));
    story.when("check", read_at("2027-01-01T12:00:00Z", check.clone())).then(json!({"code": "over_budget"}));
    story.when("check", read_at("2027-01-01T00:30:00Z", check)).then(json!({"remaining": 100}));
    story.when("get_budget", json!({"id": "cap", "at": "2027-01-01T00:30:00Z"})).then_refused("not_found");
}

#[test]
fn in_the_future_holds_have_expired_and_windows_have_closed() {
    let mut story = with_credits(100);
    story.cap(each("day", credits(50))).then_ok();
    story.given("consume", images(4));
    story.given("place_hold", images(5));

    for (instant, left) in [("2027-01-01T00:04:59Z", 1), ("2027-01-01T00:05:00Z", 6), ("2027-01-02T00:00:00Z", 10)] {
        story.when("check", read_at(instant, images(1))).then(json!({"remaining": left}));
    }
}

#[test]
fn a_consumption_is_read_as_it_was_between_its_reversals() {
    let mut story = with_credits(100);
    let spent = story.given("consume", images(4));
    for _ in 0..2 {
        story.wait("P1D");
        story.give_back(&spent, 2).then_ok();
    }
    let between = json!({"reversed": 2, "refunded": 10, "reversed_at": null});
    story.about(&spent, "get_consumption", json!({"at": "2027-01-02T12:00:00Z"})).then(between);
}

#[test]
fn the_history_tells_each_new_event_in_words_with_the_balance_after_it() {
    let mut story = with_calls(100);
    story.given("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects"}));
    grant(&mut story, "plan", json!({"feature": "projects", "quantity": 3}));
    let spent = story.spend(10);
    let hold = story.set_aside(calls(5));

    story.give_back(&spent, 4).then_ok();
    story.about(&hold, "extend_hold", json!({"ttl_seconds": 60})).then_ok();
    story.cap(calls(50)).then_ok();
    story.given("remove_budget", json!({"id": "cap"}));
    story.allocate("site", 2).then_ok();
    story.given("remove_allocation", json!({"feature": "projects", "key": "site"}));

    let history = story.when("get_history", json!({"last": 6})).then(json!({"items": [
        {"type": "partly_reversed", "balance": {"used": 6, "remaining": 89}},
        {"type": "hold_extended"},
        {"type": "budget_saved"},
        {"type": "budget_removed"},
        {"type": "allocation_saved", "balance": {"used": 2}},
        {"type": "allocation_removed", "balance": {"used": 0}},
    ]}));
    let about = ["calls", hold["id"].as_str().unwrap(), "cap", "cap", "site", "site"];
    for (entry, word) in history["items"].as_array().unwrap().iter().zip(about) {
        assert!(entry["text"].as_str().unwrap().contains(word), "{entry} does not name {word}");
    }
}

#[test]
fn the_history_says_what_a_wallet_paid() {
    let mut story = with_credits(100);
    story.given("consume", images(7));
    let history = story.given("get_history", json!({"last": 1}));
    let text = history["items"][0]["text"].as_str().unwrap();
    assert!(text.contains("7 images") && text.contains("35"), "{text}");
}
