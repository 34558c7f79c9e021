use serde_json::{Value, json};

use crate::story::Story;
use crate::story::items::{daily_render, lasting, order_items};

/// What one command may take in the log.
const RECORD_BYTES_MAX: usize = 960_000;
const FEATURES: usize = 100;
const ORDERS: usize = 25;

/// As long as an id can be, so that few events fill a record.
fn long_id(number: usize) -> String {
    format!("{number:0200}")
}

fn of_every_feature(quantity: u64, unit: &str) -> Vec<Value> {
    let item = |number: usize| json!({"feature": long_id(number), "quantity": quantity, "reset": {"unit": unit}});
    (0..FEATURES).map(item).collect()
}

#[test]
fn handovers_that_would_not_fit_one_record_are_recorded_by_several_commands() {
    let mut story = Story::new();
    story.double_checks = false;
    for number in 0..FEATURES {
        story.given("put_feature", json!({"id": long_id(number), "kind": "metered", "unit": "calls"}));
    }
    story.sell("monthly", &of_every_feature(10, "month"));
    story.sell("yearly", &of_every_feature(20, "year"));
    story.sell("daily", &[daily_render()]);
    story.given("grant", lasting(100));
    for number in 0..ORDERS {
        story.order_as(&long_id(number), &["monthly", "daily"]);
        let items = order_items(&["yearly", "daily"]);
        story.given("amend_order", json!({"id": long_id(number), "items": items, "effective": "next_period"}));
    }
    let last_feature = long_id(FEATURES - 1);
    story.given("consume", json!({"feature": last_feature, "quantity": 250}));

    // No notice is given. The 2,500 handovers take over 400 bytes each.
    story.now = story.now.plus_seconds(86_400);
    story.then_balance(&last_feature, json!({"granted": 500, "used": 250}));
    let too_much = json!({"feature": last_feature, "quantity": 251});
    story.when("consume", too_much.clone()).then(json!({"code": "overloaded"}));
    story.when("consume", too_much).then_refused("insufficient_balance");
    story.spend(1);
    assert!(story.largest_decision_bytes() < RECORD_BYTES_MAX);
    assert_eq!(story.events("usage_carried").len(), FEATURES * ORDERS);
    story.then_balance(&last_feature, json!({"granted": 500, "used": 250}));
}
