//! Shorthand for JSON. A feature with a quantity serves as a request, a line, a license's terms and a budget's.

use serde_json::{Value, json};

use crate::story::items::{unenforced, with};

pub fn calls(quantity: u64) -> Value {
    json!({"feature": "calls", "quantity": quantity})
}

pub fn credits(quantity: u64) -> Value {
    json!({"feature": "credits", "quantity": quantity})
}

pub fn images(quantity: u64) -> Value {
    json!({"feature": "images", "quantity": quantity})
}

pub fn tokens(quantity: u64) -> Value {
    json!({"feature": "tokens", "quantity": quantity})
}

pub fn lines(lines: &[Value]) -> Value {
    json!({"lines": lines})
}

pub fn of_model(model: &str, request: Value) -> Value {
    with(request, json!({"dimensions": {"model": model}}))
}

pub fn by(subject: &str, request: Value) -> Value {
    with(request, json!({"subject": subject}))
}

pub fn occurred(instant: &str, request: Value) -> Value {
    with(request, json!({"occurred_at": instant}))
}

pub fn read_at(instant: &str, request: Value) -> Value {
    with(request, json!({"at": instant}))
}

/// The request is for work that has already happened.
pub fn recorded(request: Value) -> Value {
    with(request, json!({"on_shortfall": "record"}))
}

/// The terms reset with each unit, counted from their start.
pub fn each(unit: &str, terms: Value) -> Value {
    with(terms, json!({"reset": {"unit": unit}}))
}

/// The license allows this much overage in each period.
pub fn lenient_up_to(overage_max: u64, terms: Value) -> Value {
    with(unenforced(terms), json!({"overage_max": overage_max}))
}

/// The budget has a counter for each subject, or each group.
pub fn per(holder: &str, terms: Value) -> Value {
    with(terms, json!({"per": holder}))
}

pub fn named(id: &str, terms: Value) -> Value {
    with(terms, json!({"id": id}))
}
