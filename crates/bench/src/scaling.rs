//! Whether work costs more on a tenant or a hierarchy that is large or old.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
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
    let comparison =
        |work: &str, ours, new| Comparison::new(work, " ns", ours, ("a new tenant", new), Goal::AtMost(2.0));
    Ok(vec![
        comparison("A consume, with 100,000 subjects and 10,000 ended licenses", large, new),
        comparison("A lease on the same tenant", large_lease, new_lease),
        comparison("A consume after ten idle years of daily resets with rollover", idle, daily),
    ])
}

pub fn hierarchy(plan: &Plan) -> Result<Vec<Comparison>> {
    const CUSTOMERS: usize = 1000;
    const SUBJECTS_EACH: usize = 1000;
    let mut node = Node::with_tenants(CUSTOMERS as u32, &[])?;
    // One provider, 100 resellers, and for each customer about nine sites.
    let place = |index: usize| match index {
        0 => json!({"id": "n0", "kind": "provider"}),
        1..=100 => json!({"id": format!("n{index}"), "kind": "reseller", "parent": "n0"}),
        101..=1100 => json!({"id": format!("n{index}"), "kind": "customer", "parent": format!("n{}", 1 + index % 100)}),
        _ => {
            json!({"id": format!("n{index}"), "kind": "site", "parent": format!("n{}", 101 + (index - 101) % CUSTOMERS)})
        }
    };
    (0..10).try_for_each(|part| {
        node.call("POST", "/v1/apply", json!({"nodes": (part * 1000..(part + 1) * 1000).map(place).collect::<Value>()}))
            .map(drop)
    })?;
    node.call("PUT", "/v1/nodes/n0/catalog", json!({"services": ["voice", "voicemail"], "max_devices": 5}))?;
    let mark =
        |node: &Node, name: &str| node.call("PUT", &format!("/v1/nodes/n0/profiles/{name}"), json!({"default": true}));
    mark(&node, "one").and_then(|_| mark(&node, "other"))?;
    node.batch(
        (0..CUSTOMERS)
            .map(|index| json!({"tenant": format!("t{index}"), "put_tenant": {"node": format!("n{}", 101 + index)}})),
    )?;
    for index in 0..CUSTOMERS {
        let subject = |number: usize| json!({"id": format!("u{number}"), "node": format!("n{}", 1101 + index + number % 8 * CUSTOMERS), "services": ["voice"]});
        node.batch(
            (0..SUBJECTS_EACH).map(|number| json!({"tenant": format!("t{index}"), "put_subject": subject(number)})),
        )?;
    }
    node.restart()?;
    let before = node.metric("folded_events_total")?;
    mark(&node, "one")?;
    let events = node.metric("folded_events_total")? - before;
    ensure!(
        node.call("GET", "/v1/tenants/t7/subjects/u7/profile", Value::Null)?["name"] == "one",
        "the default did not move"
    );

    let load = node.load(crate::rates::CONNECTIONS, plan.seconds);
    let nanos = |path: fn(usize) -> String, body: &'static str| {
        let measured = load.run(move |request| {
            (request.method, request.path, request.body) = ("POST", path(fastrand::usize(..CUSTOMERS)), body.to_owned())
        })?;
        anyhow::Ok(1e9 / measured.rate())
    };
    let mut run = 0;
    let [plain, profile, small, large] = plan.medians(|| {
        let plain = nanos(|tenant| format!("/v1/tenants/t{tenant}/check"), r#"{"feature":"api"}"#)?;
        let profile = nanos(
            |tenant| format!("/v1/tenants/t{tenant}/subjects/u{}/check", fastrand::usize(..SUBJECTS_EACH)),
            r#"{"service":"voicemail"}"#,
        )?;
        run += 1;
        let import = |rows: usize| {
            let file = tempfile::NamedTempFile::new()?;
            let row = |index: usize| format!("t{},r{run}-{rows}-{index},Desk {index},voice\n", index % CUSTOMERS);
            std::fs::write(&file, "tenant,id,name,services\n".to_owned() + &(0..rows).map(row).collect::<String>())?;
            anyhow::Ok(
                node.command(&["import", "subjects", file.path().to_str().context("the path is not UTF-8")?])?
                    .as_millis() as f64,
            )
        };
        Ok([plain, profile, import(10_000)?, import(100_000)?])
    })?;
    Ok(vec![
        Comparison::new(
            "Moving a default over 10,000 nodes and 1,000,000 subjects",
            " event",
            events as f64,
            ("the goal", 1.0),
            Goal::AtMost(1.0),
        ),
        Comparison::new(
            "A profile check there, of any subject",
            " ns",
            profile,
            ("a plain check", plain),
            Goal::AtMost(2.0),
        ),
        Comparison::new("Importing 100,000 named subjects", " ms", large, ("10,000", small), Goal::AtMost(12.0)),
    ])
}

pub fn past(plan: &Plan) -> Result<Vec<Comparison>> {
    const READS: u32 = 300;
    let mut node = Node::with_tenants(2, &[])?;
    let sizes = [("t0", 100_000u64), ("t1", 1_000_000)];
    for (tenant, events) in sizes {
        (0..events / 200).try_for_each(|_| {
            node.batch((0..200).map(|_| json!({"tenant": tenant, "consume": {"feature": "api", "quantity": 1}})))
                .map(drop)
        })?;
    }
    node.restart()?;
    let micros = |(tenant, events): (&str, u64)| {
        let mut total = 0.0;
        for _ in 0..READS {
            let event = &node.call(
                "GET",
                &format!("/v1/tenants/{tenant}/events?limit=1&after={}", fastrand::u64(10..events)),
                Value::Null,
            )?["items"][0];
            let (path, started) = (
                format!("/v1/tenants/{tenant}/balances/api?at={}", event["time"].as_str().context("no time")?),
                Instant::now(),
            );
            let remaining = node.call("GET", &path, Value::Null)?["remaining"].as_u64();
            total += started.elapsed().as_micros() as f64;
            // The rest of the event's batch has the same time.
            let behind =
                event["data"]["remaining"].as_u64().zip(remaining).and_then(|(then, read)| then.checked_sub(read));
            ensure!(behind.is_some_and(|behind| behind < 200), "a read of the past is wrong");
        }
        Ok(total / f64::from(READS))
    };
    let [small, large] = plan.medians(|| Ok([micros(sizes[0])?, micros(sizes[1])?]))?;
    Ok(vec![Comparison::new(
        "A balance at any past instant of 1,000,000 events",
        " µs",
        large,
        ("100,000", small),
        Goal::AtMost(2.0),
    )])
}
