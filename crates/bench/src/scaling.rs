//! Whether a command costs more on a tenant that is large or old.

use std::time::Instant;

use anyhow::Result;
use serde_json::{Value, json};

use crate::grantbook::{Node, QUOTA};
use crate::{Comparison, Goal, Plan};

const SUBJECTS: usize = 100_000;
const ENDED_LICENSES: usize = 10_000;
/// Commands are sent in batches, so that neither the network nor the fsync hides what each costs.
const COMMANDS: usize = 5000;

/// Nanoseconds an item, over a batch of them.
pub fn cost(node: &Node, item: impl Fn(usize) -> Value) -> Result<f64> {
    let (items, started) = ((0..COMMANDS).map(item).collect::<Vec<_>>(), Instant::now());
    node.batch(items.into_iter())?;
    Ok(started.elapsed().as_nanos() as f64 / COMMANDS as f64)
}

pub fn large_tenants(plan: &Plan) -> Result<Vec<Comparison>> {
    let mut node = Node::start(&["--test-clock", "2027-01-01T00:00:00Z"])?;
    node.call("PUT", "/v1/features/api", json!({"kind": "metered", "unit": "calls"}))?;
    node.call("PUT", "/v1/features/cad", json!({"kind": "seats"}))?;
    let grant = |tenant: &str, terms: Value| json!({"tenant": tenant, "grant": terms});
    let ending = |index| {
        grant(
            "large",
            json!({"feature": if index % 2 == 0 { "api" } else { "cad" }, "quantity": 5, "ends_at": "2027-06-01T00:00:00Z"}),
        )
    };
    node.batch((0..ENDED_LICENSES).map(ending))?;
    node.batch(
        (0..SUBJECTS).map(
            |index| json!({"tenant": "large", "put_subject": {"id": format!("user-{index}"), "groups": ["staff"]}}),
        ),
    )?;
    let daily = json!({"feature": "api", "quantity": QUOTA, "reset": {"unit": "day", "rollover_max": QUOTA}});
    let consume = |tenant: &'static str| move |index| json!({"tenant": tenant, "consume": {"feature": "api", "quantity": 1, "subject": format!("user-{index}")}});
    let idle = |run: u64| format!("idle-{run}");
    node.batch((0..plan.runs).flat_map(|run| {
        [grant(&idle(run), daily.clone()), json!({"tenant": idle(run), "consume": {"feature": "api", "quantity": 1}})]
    }))?;

    node.call("POST", "/v1/clock", json!({"now": "2037-01-01T00:00:00Z"}))?;
    let plain = |tenant| ["api", "cad"].map(|feature| grant(tenant, json!({"feature": feature, "quantity": QUOTA})));
    node.batch(plain("large").into_iter().chain(plain("new")).chain([grant("daily", daily)]))?;
    node.restart()?;

    let mut run = 0;
    let [new, large, new_lease, large_lease, daily, idle] = plan.medians(|| {
        let lease = |tenant: &'static str| move |index| json!({"tenant": tenant, "lease": {"feature": "cad", "subject": format!("user-{}", (run as usize * COMMANDS + index) % SUBJECTS)}});
        let after_idling = |_| json!({"tenant": idle(run), "consume": {"feature": "api", "quantity": 1, "subject": "user-1"}});
        let costs = [cost(&node, consume("new"))?, cost(&node, consume("large"))?, cost(&node, lease("new"))?, cost(&node, lease("large"))?, cost(&node, consume("daily"))?, cost(&node, after_idling)?];
        run += 1;
        Ok(costs)
    })?;
    let comparison = |work: &str, ours, new| Comparison {
        work: work.to_owned(),
        unit: " ns",
        ours,
        beside: ("a new tenant", new),
        goal: Goal::AtMost(2.0),
    };
    Ok(vec![
        comparison("A consume, with 100,000 subjects and 10,000 ended licenses", large, new),
        comparison("A lease on the same tenant", large_lease, new_lease),
        comparison("A consume after ten idle years of daily resets with rollover", idle, daily),
    ])
}
