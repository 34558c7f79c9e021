//! Whether the read models swell with a dimension's values, or with a budget's closed windows.
//!
//! Each figure is of a new ledger. The consumes have no idempotency keys, whose files would hide a part of the growth.

use anyhow::{Result, ensure};
use grantbook_schema::Time;
use serde_json::{Value, json};

use crate::grantbook::{Node, QUOTA, SETUP_BATCH_ITEMS};
use crate::{Comparison, Goal};

/// 2027-01-01T00:00:00Z.
const START_MILLIS: i64 = 1_798_761_600_000;
const MINUTES: i64 = 1000;
const SUBJECTS: i64 = 200;
const CONSUMES: i64 = MINUTES * SUBJECTS;
const FEW_VALUES: i64 = 10;

pub fn endless_values() -> Result<Comparison> {
    let endless = bytes_with_values(CONSUMES)?;
    let few = bytes_with_values(FEW_VALUES)?;
    let work = "Read models for each consume, with a new value of a dimension in each";
    Ok(Comparison::new(work, " bytes", endless, ("10 values", few), Goal::AtMost(2.0)))
}

pub fn closed_windows() -> Result<Comparison> {
    let closed = bytes_with_budget("minute", 1)?;
    let open = bytes_with_budget("month", MINUTES)?;
    let work = "Read models for each consume, after 200,000 one-minute windows";
    Ok(Comparison::new(work, " bytes", closed, ("a monthly budget", open), Goal::AtMost(1.5)))
}

fn bytes_with_values(values: i64) -> Result<f64> {
    let node = start()?;
    let consume = |index: i64| {
        let dimensions = json!({"job": format!("job-{:06}", index % values)});
        json!({"tenant": "t0", "consume": {"feature": "api", "quantity": 1, "dimensions": dimensions}})
    };
    for first in (0..CONSUMES).step_by(SETUP_BATCH_ITEMS) {
        node.batch((first..CONSUMES).take(SETUP_BATCH_ITEMS).map(consume))?;
    }
    bytes_for_each_consume(node)
}

/// Each subject consumes once a minute. The cap is far off, since notices would add to the history.
fn bytes_with_budget(unit: &str, used_in_last_window: i64) -> Result<f64> {
    let node = start()?;
    let budget = json!({"feature": "api", "per": "subject", "quantity": QUOTA, "reset": {"unit": unit}});
    node.call("PUT", "/v1/tenants/t0/budgets/each", budget)?;

    let consume = |subject: i64| {
        let subject = format!("user-{subject}");
        json!({"tenant": "t0", "consume": {"feature": "api", "quantity": 1, "subject": subject}})
    };
    for minute in 0..MINUTES {
        node.set_clock(Time::from_millis(START_MILLIS).plus_seconds(minute * 60 + 1))?;
        node.batch((0..SUBJECTS).map(consume))?;
    }

    let counter = node.call("GET", "/v1/tenants/t0/budgets/each?subject=user-0", Value::Null)?;
    ensure!(
        counter["used"] == used_in_last_window,
        "the last window should have {used_in_last_window} used, and has {counter}"
    );
    bytes_for_each_consume(node)
}

fn start() -> Result<Node> {
    let node = Node::start(&["--test-clock", &Time::from_millis(START_MILLIS).to_string()])?;
    node.call("PUT", "/v1/features/api", json!({"kind": "metered", "unit": "calls", "dimensions": ["job"]}))?;
    node.call("POST", "/v1/tenants/t0/licenses", json!({"feature": "api", "quantity": QUOTA}))?;
    Ok(node)
}

fn bytes_for_each_consume(mut node: Node) -> Result<f64> {
    node.restart()?;
    // A check would not do, since its `remaining` is a budget's if that is less.
    let balance = node.call("GET", "/v1/tenants/t0/balances/api", Value::Null)?;
    ensure!(balance["used"] == CONSUMES, "{CONSUMES} consumes were acknowledged, and the balance is {balance}");
    Ok(node.read_model_bytes()? / CONSUMES as f64)
}
