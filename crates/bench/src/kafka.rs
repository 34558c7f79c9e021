//! The same work with the log on a broker on this machine, which shares its cores.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use futures::{StreamExt, TryStreamExt};
use grantbook_log::kafka::{Cluster, Purpose, Topic};
use rdkafka::producer::FutureRecord;

use crate::grantbook::Node;
use crate::load::block_on;
use crate::rates::{CONSUME, TENANTS, batch_rate, consume, rate};
use crate::{Comparison, Goal, Plan, peers};

const PRODUCES: usize = 2000;
const MESSAGES_PER_SECOND: u64 = 30_000;
const MESSAGES_UNDER_WAY_MAX: usize = 20_000;

/// A new ledger on the broker.
fn ledger(brokers: &str) -> Result<(Node, Cluster)> {
    let prefix = format!("bench{}", fastrand::u32(..));
    Ok((
        Node::with_tenants(TENANTS, &["--kafka", brokers, "--topic-prefix", &prefix])?,
        Cluster::new(brokers, &prefix, Default::default())?,
    ))
}

/// Waits until the events topic has all that was accepted.
fn drain(node: &Node, events: u64) -> Result<()> {
    let started = Instant::now();
    while node.metric("published_events_total")? < events {
        ensure!(started.elapsed() < Duration::from_secs(300), "the outbox does not catch up");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

pub fn all(plan: &Plan) -> Result<Vec<Comparison>> {
    let brokers = std::env::var("GRANTBOOK_TEST_KAFKA").context("there is no broker; use `cargo xtask bench`")?;
    let setup_events = 3 * u64::from(TENANTS);
    let [batches, embedded, single, synced, unsynced, inbound, postgresql] = plan.medians(|| {
        let (mut node, _) = ledger(&brokers)?;
        drain(&node, setup_events)?;
        let batches = batch_rate(plan, &mut node)?.0;
        drop(node);
        let embedded = batch_rate(plan, &mut Node::with_tenants(TENANTS, &[])?)?.0;

        let (node, cluster) = ledger(&brokers)?;
        drain(&node, setup_events)?;
        let single = node.load(1, plan.seconds).run(consume(TENANTS))?;
        let (synced, unsynced) =
            (produce(&cluster, "synced", Purpose::Ledger)?, produce(&cluster, "unsynced", Purpose::Inbound)?);
        let inbound = publish(node, &cluster, single.requests, MESSAGES_PER_SECOND * plan.seconds)?;
        Ok([
            batches,
            embedded,
            single.quantile(0.5),
            synced,
            unsynced,
            inbound,
            peers::postgresql(TENANTS, plan.seconds, None)?,
        ])
    })?;
    let work = "One consume at a time on Kafka, p50";
    Ok(vec![
        rate("Batches of 1,000 on Kafka", batches, ("embedded", embedded), 0.5),
        Comparison::new(work, " µs", single, ("a produce to a topic like the log's", synced), Goal::AtMost(3.0)),
        Comparison::new(work, " µs", single, ("a produce with no fsync", unsynced), Goal::AtMost(3.0)),
        rate("A publisher's messages through `.commands`", inbound, ("PostgreSQL", postgresql), 2.0),
    ])
}

/// The p50 in µs of one record at a time, with acks=all.
fn produce(cluster: &Cluster, suffix: &'static str, purpose: Purpose) -> Result<f64> {
    block_on(async {
        cluster.provide(&[Topic { suffix, partitions: 1, purpose }]).await?;
        let (producer, topic, mut times) =
            (cluster.producer(&[("linger.ms", "0")])?, cluster.topic(suffix), Vec::new());
        for _ in 0..PRODUCES {
            let started = Instant::now();
            producer
                .send(FutureRecord::<(), _>::to(&topic).payload(&[0; 160][..]), Duration::ZERO)
                .await
                .map_err(|(error, _)| anyhow!(error))?;
            times.push(started.elapsed());
        }
        times.sort();
        Ok(times[PRODUCES / 2].as_micros() as f64)
    })
}

/// Messages a second, from the first produce until every result is published and the read models are flushed.
fn publish(mut node: Node, cluster: &Cluster, used_before: u64, messages: u64) -> Result<f64> {
    let (producer, topic, started) =
        (cluster.producer(&[("linger.ms", "20")])?, cluster.topic("commands"), Instant::now());
    let send = |_| async {
        let tenant = format!("t{}", fastrand::u32(..TENANTS));
        let payload =
            format!(r#"{{"tenant":"{tenant}","idempotency_key":"{:032x}","consume":{CONSUME}}}"#, fastrand::u128(..));
        producer
            .send(FutureRecord::to(&topic).key(&tenant).payload(&payload), Duration::from_secs(10))
            .await
            .map(drop)
            .map_err(|(error, _)| anyhow!(error))
    };
    block_on(
        futures::stream::iter(0..messages).map(send).buffer_unordered(MESSAGES_UNDER_WAY_MAX).try_collect::<()>(),
    )?;
    while node.metric("inbound_messages_total")? < messages {
        ensure!(started.elapsed() < Duration::from_secs(300), "the messages are not taken");
        std::thread::sleep(Duration::from_millis(20));
    }
    let elapsed = started.elapsed() + node.restart()?;
    node.check_used(TENANTS, used_before + messages).map(|()| messages as f64 / elapsed.as_secs_f64())
}
