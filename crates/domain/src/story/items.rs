//! Shorthand for the JSON of products' and orders' items.

use serde_json::{Value, json};

/// Calls that never reset.
pub fn lasting(quantity: u64) -> Value {
    json!({"feature": "calls", "quantity": quantity})
}

pub fn monthly(quantity: u64) -> Value {
    with(lasting(quantity), json!({"reset": {"unit": "month"}}))
}

/// Monthly calls that roll over, up to a cap.
pub fn rolling(quantity: u64, cap: u64) -> Value {
    with(lasting(quantity), json!({"reset": {"unit": "month", "rollover_max": cap}}))
}

pub fn seats(quantity: u64) -> Value {
    json!({"feature": "cad", "quantity": quantity})
}

pub fn sso() -> Value {
    json!({"feature": "sso"})
}

/// A quota of another feature than `calls`, which resets every midnight.
pub fn daily_render() -> Value {
    json!({"feature": "render", "quantity": 60, "reset": {"unit": "day"}})
}

/// The item runs for so many units from checkout.
pub fn term(item: Value, duration: u64, unit: &str) -> Value {
    with(item, json!({"timeframe": {"unit": unit, "begins_from": 1, "duration": duration}}))
}

/// The item serves only requests whose context has this string.
pub fn under(item: Value, condition: &str) -> Value {
    with(item, json!({"conditions": {"string": condition}}))
}

/// The item allows overage.
pub fn unenforced(item: Value) -> Value {
    with(item, json!({"enforce": false}))
}

/// The object with these fields added or replaced.
pub fn with(mut object: Value, fields: Value) -> Value {
    for (name, value) in fields.as_object().unwrap() {
        object[name] = value.clone();
    }
    object
}

/// The items of an order, each written as `plan` or `3 x plan`.
pub fn order_items(products: &[&str]) -> Value {
    let mut items = Vec::new();
    for text in products {
        let (count, product) = text.split_once(" x ").unwrap_or(("1", *text));
        items.push(json!({"product": product, "quantity": count}));
    }
    Value::Array(items)
}

/// A date as the midnight in UTC that starts it. A whole time stays as it is.
pub fn instant(text: &str) -> String {
    if text.contains('T') { text.to_owned() } else { format!("{text}T00:00:00Z") }
}
