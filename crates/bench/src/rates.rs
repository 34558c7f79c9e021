//! How many consumes and checks a second, beside the peers.

use std::fmt::Write;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::grantbook::Node;
use crate::load::{Load, Request};
use crate::peers::Redis;
use crate::{Comparison, Goal, Plan, peers};

pub const TENANTS: u32 = 10_000;
pub const CONNECTIONS: u32 = 64;
pub const BATCH_ITEMS: u64 = 1000;
pub const BATCH_CONNECTIONS: u32 = 8;
pub const CONSUME: &str = r#"{"feature":"api","quantity":1}"#;

pub fn consume(tenants: u32) -> impl Fn(&mut Request) {
    move |request| {
        (request.method, request.is_keyed) = ("POST", true);
        let _ = write!(request.path, "/v1/tenants/t{}/consume", fastrand::u32(..tenants));
        request.body.push_str(CONSUME);
    }
}

pub fn batch(tenants: u32) -> impl Fn(&mut Request) {
    move |request| {
        request.method = "POST";
        request.path.push_str("/v1/batch");
        for index in 0..BATCH_ITEMS {
            let (start, tenant, key) =
                (if index == 0 { r#"{"items":["# } else { "," }, fastrand::u32(..tenants), fastrand::u128(..));
            let _ = write!(
                request.body,
                r#"{start}{{"tenant":"t{tenant}","idempotency_key":"{key:032x}","consume":{CONSUME}}}"#
            );
        }
        request.body.push_str("]}");
    }
}

pub fn check(tenants: u32) -> impl Fn(&mut Request) {
    move |request| {
        request.method = "POST";
        let _ = write!(request.path, "/v1/tenants/t{}/check", fastrand::u32(..tenants));
        request.body.push_str(CONSUME);
    }
}

/// Consumes a second and in all, counting the time until the read models are flushed. The balances must match afterwards.
fn durable_rate(
    node: &mut Node,
    load: Load,
    tenants: u32,
    items: u64,
    make: impl Fn(&mut Request) + 'static,
) -> Result<(f64, u64)> {
    let measured = load.run(make)?;
    let elapsed = measured.elapsed + node.restart()?;
    node.check_used(tenants, measured.requests * items)?;
    Ok(((measured.requests * items) as f64 / elapsed.as_secs_f64(), measured.requests * items))
}

fn single_rate(plan: &Plan, tenants: u32) -> Result<f64> {
    let mut node = Node::with_tenants(tenants, &[])?;
    let load = node.load(CONNECTIONS, plan.seconds);
    Ok(durable_rate(&mut node, load, tenants, 1, consume(tenants))?.0)
}

pub fn batch_rate(plan: &Plan, node: &mut Node) -> Result<(f64, u64)> {
    durable_rate(node, node.load(BATCH_CONNECTIONS, plan.seconds), TENANTS, BATCH_ITEMS, batch(TENANTS))
}

pub fn rate(work: &str, ours: f64, beside: (&'static str, f64), least: f64) -> Comparison {
    Comparison::new(work, "/s", ours, beside, Goal::AtLeast(least))
}

pub fn consumes(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, postgresql, redis] = plan.medians(|| {
        let ours = single_rate(plan, TENANTS)?;
        Ok([
            ours,
            peers::postgresql(TENANTS, plan.seconds, None)?,
            Redis::start(TENANTS)?.rate(CONNECTIONS, 1, ours as u64 * plan.seconds)?,
        ])
    })?;
    let work = "Single consumes, 64 connections, 10,000 tenants";
    Ok(vec![rate(work, ours, ("PostgreSQL", postgresql), 2.0), rate(work, ours, ("Redis", redis), 1.0)])
}

pub fn hot_tenant(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, postgresql] = plan.medians(|| Ok([single_rate(plan, 1)?, peers::postgresql(1, plan.seconds, None)?]))?;
    Ok(vec![rate("Single consumes, 64 connections, one tenant", ours, ("PostgreSQL", postgresql), 10.0)])
}

pub fn batches(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, rebuilt, redis] = plan.medians(|| {
        let mut node = Node::with_tenants(TENANTS, &[])?;
        let (ours, events) = batch_rate(plan, &mut node)?;
        let [rebuilding, _] = node.while_stopped(&["rebuild"])?;
        drop(node);
        let rebuilt = events as f64 / rebuilding.as_secs_f64();
        Ok([ours, rebuilt, Redis::start(TENANTS)?.rate(BATCH_CONNECTIONS, BATCH_ITEMS, 60_000 * plan.seconds)?])
    })?;
    Ok(vec![
        rate("Batches of 1,000, 8 connections, 10,000 tenants", ours, ("pipelined Redis", redis), 2.5),
        rate("Rebuild from the log", rebuilt, ("batches", ours), 1.5),
    ])
}

pub fn latency(plan: &Plan) -> Result<Vec<Comparison>> {
    const OFFERED: f64 = 5000.0;
    let [ours, postgresql, redis] = plan.medians(|| {
        let mut node = Node::with_tenants(TENANTS, &[])?;
        node.restart()?;
        let load = Load { rate: Some(OFFERED), ..node.load(CONNECTIONS, plan.seconds) };
        let ours = load.run(consume(TENANTS))?;
        node.check_used(TENANTS, ours.requests)?;
        drop(node);
        Ok([
            ours.quantile(0.99),
            peers::postgresql(TENANTS, plan.seconds, Some(OFFERED))?,
            Redis::start(TENANTS)?.p99(load)?,
        ])
    })?;
    let p99 = |beside| Comparison::new("Consume p99 at 5,000/s", " µs", ours, beside, Goal::None);
    Ok(vec![p99(("PostgreSQL", postgresql)), p99(("Redis", redis))])
}

pub fn summaries(plan: &Plan) -> Result<Vec<Comparison>> {
    let node = Node::with_tenants(TENANTS, &[])?;
    let mut definitions = json!({"features": [{"id": "tier", "kind": "value", "unit": "users"}], "rules": []});
    let rule = |index: usize| {
        let expressions = [
            format!("has(entitlements.tier) ? entitlements.tier.quantity * {index} + entitlements.api.quantity : 0"),
            format!("['base-{index}'] + {{'basic': [], 'premier': ['export', 'audit']}}[entitlements.tier.title]"),
        ];
        json!({"id": format!("rule-{index}"), "expression": expressions[index % 2]})
    };
    definitions["rules"] = (0..10).map(rule).collect();
    node.call("POST", "/v1/apply", definitions)?;
    // No two tenants have the same entitlements.
    let tier = |tenant: u32| json!({"feature": "tier", "value": if tenant.is_multiple_of(2) { "basic" } else { "premier" }, "quantity": tenant + 1});
    node.batch((0..TENANTS).map(|tenant| json!({"tenant": format!("t{tenant}"), "grant": tier(tenant)})))?;
    ensure!(
        node.call("GET", "/v1/tenants/t1/summary", Value::Null)?["summary"].as_object().map(|rules| rules.len())
            == Some(10),
        "a rule fails"
    );
    let (load, summary) = (node.load(CONNECTIONS, plan.seconds), |request: &mut Request| {
        request.method = "GET";
        let _ = write!(request.path, "/v1/tenants/t{}/summary", fastrand::u32(..TENANTS));
    });
    let [summaries, checks] = plan.medians(|| Ok([load.run(summary)?.rate(), load.run(check(TENANTS))?.rate()]))?;
    Ok(vec![rate("Summaries with ten rules, 10,000 different tenants", summaries, ("checks", checks), 0.5)])
}

pub fn checks(plan: &Plan) -> Result<Vec<Comparison>> {
    const OFFERED_CHECKS: f64 = 2000.0;
    let node = Node::with_tenants(TENANTS, &[])?;
    let full = node.load(CONNECTIONS, plan.seconds);
    let p99 = || anyhow::Ok(Load { rate: Some(OFFERED_CHECKS), ..full }.run(check(TENANTS))?.quantile(0.99));
    let [checks, health, idle, loaded] = plan.medians(|| {
        let health = full.run(|request| {
            request.method = "GET";
            request.path.push_str("/healthz");
        })?;
        let (checks, idle) = (full.run(check(TENANTS))?.rate(), p99()?);
        let half = Load { rate: Some(full.run(consume(TENANTS))?.rate() / 2.0), ..full };
        let consuming = std::thread::spawn(move || half.run(consume(TENANTS)).map(drop));
        let loaded = p99()?;
        consuming.join().map_err(|_| anyhow::anyhow!("the consumes panicked"))??;
        Ok([checks, health.rate(), idle, loaded])
    })?;
    let work = "Check p99 at 2,000/s, with consumes at half their peak".to_owned();
    Ok(vec![
        rate("Single checks, 64 connections", checks, ("/healthz", health), 0.8),
        Comparison::new(&work, " µs", loaded, ("idle", idle), Goal::AtMost(3.0)),
    ])
}
