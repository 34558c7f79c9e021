//! Reads the JSON of answers and events. Amounts are in tenths, since no feature here has more than one decimal.

use grantbook_schema::Time;
use serde_json::Value;

/// An absent amount is 0.
pub fn tenths(amount: &Value) -> u64 {
    (amount.as_f64().unwrap_or(0.0) * 10.0).round() as u64
}

pub fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        _ => &[],
    }
}

/// An absent text is empty.
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or("")
}

pub fn time(value: &Value) -> Option<Time> {
    value.as_str().map(|text| text.parse().unwrap())
}

/// What some draws take from a wallet, and what from the feature's own licenses.
pub fn wallet_and_own(draws: &Value) -> (u64, u64) {
    let mut wallet = 0;
    let mut own = 0;
    for draw in list(draws) {
        if draw["wallet"].is_null() {
            own += tenths(&draw["quantity"]);
        } else {
            wallet += tenths(&draw["quantity"]);
        }
    }
    (wallet, own)
}

/// The lines of a request, a hold or an answer. One that has none is its own only line.
pub fn lines_of(whole: &Value) -> &[Value] {
    if whole["lines"].is_null() { std::slice::from_ref(whole) } else { list(&whole["lines"]) }
}

/// The length of a `reset`. In UTC, those used here never vary.
pub fn seconds_of(reset: &Value) -> Option<i64> {
    let unit = match reset["unit"].as_str()? {
        "minute" => 60,
        "hour" => 3600,
        other => panic!("no workload resets each {other}"),
    };
    Some(unit * reset["every"].as_i64().unwrap_or(1))
}
