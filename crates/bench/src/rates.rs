//! How many consumes and checks a second, beside the peers.

use std::fmt::Write;

use anyhow::Result;

use crate::grantbook::Node;
use crate::load::{Load, Request};
use crate::{Comparison, Goal, Plan, peers};

const TENANTS: u32 = 10_000;
const CONNECTIONS: u32 = 64;
const BATCH_ITEMS: u64 = 1000;
const BATCH_CONNECTIONS: u32 = 8;
const CONSUME: &str = r#"{"feature":"api","quantity":1}"#;

fn consume(tenants: u32) -> impl Fn(&mut Request) {
    move |request| {
        (request.method, request.is_keyed) = ("POST", true);
        let _ = write!(request.path, "/v1/tenants/t{}/consume", fastrand::u32(..tenants));
        request.body.push_str(CONSUME);
    }
}

fn batch(request: &mut Request) {
    request.method = "POST";
    request.path.push_str("/v1/batch");
    for index in 0..BATCH_ITEMS {
        let (start, tenant, key) =
            (if index == 0 { r#"{"items":["# } else { "," }, fastrand::u32(..TENANTS), fastrand::u128(..));
        let _ = write!(
            request.body,
            r#"{start}{{"tenant":"t{tenant}","idempotency_key":"{key:032x}","consume":{CONSUME}}}"#
        );
    }
    request.body.push_str("]}");
}

fn check(request: &mut Request) {
    request.method = "POST";
    let _ = write!(request.path, "/v1/tenants/t{}/check", fastrand::u32(..TENANTS));
    request.body.push_str(CONSUME);
}

/// Consumes a second, counting the time until the read models are flushed. The balances must match afterwards.
fn durable_rate(
    plan: &Plan,
    tenants: u32,
    connections: u32,
    items: u64,
    make: impl Fn(&mut Request) + 'static,
) -> Result<f64> {
    let mut node = Node::with_tenants(tenants, &[])?;
    let measured = node.load(connections, plan.seconds).run(make)?;
    let elapsed = measured.elapsed + node.restart()?;
    node.check_used(tenants, measured.requests * items)?;
    Ok((measured.requests * items) as f64 / elapsed.as_secs_f64())
}

fn rate(work: &str, ours: f64, beside: (&'static str, f64), least: f64) -> Comparison {
    Comparison { work: work.to_owned(), unit: "/s", ours, beside, goal: Goal::AtLeast(least) }
}

pub fn consumes(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, postgresql, redis] = plan.medians(|| {
        let ours = durable_rate(plan, TENANTS, CONNECTIONS, 1, consume(TENANTS))?;
        Ok([
            ours,
            peers::postgresql(TENANTS, plan.seconds)?,
            peers::redis(TENANTS, CONNECTIONS, 1, ours as u64 * plan.seconds)?,
        ])
    })?;
    let work = "Single consumes, 64 connections, 10,000 tenants";
    Ok(vec![rate(work, ours, ("PostgreSQL", postgresql), 2.0), rate(work, ours, ("Redis", redis), 1.0)])
}

pub fn hot_tenant(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, postgresql] =
        plan.medians(|| Ok([durable_rate(plan, 1, CONNECTIONS, 1, consume(1))?, peers::postgresql(1, plan.seconds)?]))?;
    Ok(vec![rate("Single consumes, 64 connections, one tenant", ours, ("PostgreSQL", postgresql), 10.0)])
}

pub fn batches(plan: &Plan) -> Result<Vec<Comparison>> {
    let [ours, redis] = plan.medians(|| {
        let ours = durable_rate(plan, TENANTS, BATCH_CONNECTIONS, BATCH_ITEMS, batch)?;
        Ok([ours, peers::redis(TENANTS, BATCH_CONNECTIONS, BATCH_ITEMS, 60_000 * plan.seconds)?])
    })?;
    Ok(vec![rate("Batches of 1,000, 8 connections, 10,000 tenants", ours, ("pipelined Redis", redis), 2.5)])
}

pub fn checks(plan: &Plan) -> Result<Vec<Comparison>> {
    const OFFERED_CHECKS: f64 = 2000.0;
    let node = Node::with_tenants(TENANTS, &[])?;
    let full = node.load(CONNECTIONS, plan.seconds);
    let p99 =
        || anyhow::Ok(Load { rate: Some(OFFERED_CHECKS), ..full }.run(check)?.micros.value_at_quantile(0.99) as f64);
    let [checks, health, idle, loaded] = plan.medians(|| {
        let health = full.run(|request| {
            request.method = "GET";
            request.path.push_str("/healthz");
        })?;
        let (checks, idle) = (full.run(check)?.rate(), p99()?);
        let half = Load { rate: Some(full.run(consume(TENANTS))?.rate() / 2.0), ..full };
        let consuming = std::thread::spawn(move || half.run(consume(TENANTS)).map(drop));
        let loaded = p99()?;
        consuming.join().map_err(|_| anyhow::anyhow!("the consumes panicked"))??;
        Ok([checks, health.rate(), idle, loaded])
    })?;
    let work = "Check p99 at 2,000/s, with consumes at half their peak".to_owned();
    Ok(vec![
        rate("Single checks, 64 connections", checks, ("/healthz", health), 0.8),
        Comparison { work, unit: " µs", ours: loaded, beside: ("idle", idle), goal: Goal::AtMost(3.0) },
    ])
}
