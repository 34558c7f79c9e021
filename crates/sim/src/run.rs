//! One run: a storm of faults over three nodes and their callers, a calm, and then the judgement.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::future::join_all;
use grantbook_engine::{Call, Config, Engine, Following, MasterKey, ReadModels};
use grantbook_log::Safeguard;
use grantbook_schema::v1::*;
use grantbook_schema::{Asks, FromAnswer, Position, Stream};
use tokio::runtime::{Builder, RngSeed};
use tokio::time::{Instant, sleep, timeout};

use crate::clients::{Act, Callers, FEATURE, Operation, TENANTS, Told};
use crate::disk::Disk;
use crate::link::{LATE_MILLIS_MAX, Link, Wire};
use crate::model::{Model, judge_published};
use crate::world::{Counts, Node, PARTITIONS, World};

const NODES: usize = 3;
const CALLERS: usize = 6;
const STORM: Duration = Duration::from_secs(6);
/// Once the faults end, all must be well within this much simulated time.
const PATIENCE: Duration = Duration::from_secs(180);
const YEAR_SECONDS: i64 = 365 * 86_400;

#[derive(Debug)]
#[expect(dead_code, reason = "the causes are only ever printed")]
pub enum Failure {
    /// An invariant does not hold.
    Broken(String),
    /// The ledger did not recover.
    Stuck(&'static str),
}

/// All that a run did. The same seed gives the same.
#[derive(Debug, PartialEq)]
pub struct Trace {
    pub counts: Counts,
    operations: Vec<Operation>,
    histories: Vec<Vec<RecordedEvent>>,
}

pub fn seed(seed: u64, without: Option<Safeguard>) -> Result<Trace, Failure> {
    Safeguard::switch_off(without);
    let runtime = Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .rng_seed(RngSeed::from_bytes(&seed.to_le_bytes()))
        .build();
    runtime.expect("a runtime without I/O needs nothing of the system").block_on(async {
        let world = World::new(seed);
        let trace = run(&world).await;
        // Nodes and the world refer to each other.
        world.nodes.lock().clear();
        trace
    })
}

async fn run(world: &Arc<World>) -> Result<Trace, Failure> {
    let callers = Arc::new(Callers::default());
    (0..NODES).for_each(|index| _ = tokio::spawn(keep_running(world.clone(), format!("node{index}"), true)));
    let feature = PutFeatureRequest {
        id: FEATURE.to_owned(),
        kind: FeatureKind::Metered.into(),
        unit: Some("calls".to_owned()),
        ..Default::default()
    };
    settle(world, "the first definition", callers.insist(world, &feature.into(), None)).await?;

    world.is_stormy.store(true, Ordering::Relaxed);
    let calling = join_all(
        (0..CALLERS).map(|_| tokio::spawn(callers.clone().call_while_stormy(world.clone()))).collect::<Vec<_>>(),
    );
    let end = Instant::now() + STORM;
    while Instant::now() < end {
        world.pause(700).await;
        world.any_node().into_iter().for_each(|node| harm(world, &node.link));
    }
    world.is_stormy.store(false, Ordering::Relaxed);
    settle(world, "a caller", calling).await?;
    settle(world, "the appends under way", sleep(Duration::from_millis(LATE_MILLIS_MAX + 1600))).await?;

    // A node that has seen nothing but the log.
    tokio::spawn(keep_running(world.clone(), "auditor".to_owned(), false));
    settle(world, "a start", async {
        while world.nodes.lock().len() <= NODES {
            world.pause(50).await
        }
    })
    .await?;
    let (operations, mut histories) = (callers.operations.lock().clone(), Vec::new());
    for tenant in TENANTS {
        let own: Vec<&Operation> = operations.iter().filter(|one| one.tenant == tenant).collect();
        histories.push(
            settle(world, "a read or the outbox", judge(world, tenant, &own))
                .await?
                .map_err(|why| Failure::Broken(format!("tenant {tenant}: {why}")))?,
        );
    }
    for operation in &operations {
        match (&operation.act, &operation.told) {
            (Act::Consume(_), Told::Done { .. }) => world.count("consumes"),
            (Act::Check, Told::Done { .. }) => world.count("reads"),
            (_, Told::Refused) => world.count("refusals"),
            (_, Told::Unknown) => world.count("outcomes unknown"),
            _ => {}
        }
    }
    Ok(Trace { counts: world.counts.lock().clone(), operations, histories })
}

fn harm(world: &World, link: &Link) {
    let streams = || Stream::all(PARTITIONS).filter(|_| world.below(3) > 0).collect();
    let name = match world.below(8) {
        0 => {
            link.death.cancel();
            "crashes"
        }
        1 | 2 => {
            *link.deaf_until.lock() = Instant::now() + Duration::from_millis(world.below(3000));
            "nodes cut off"
        }
        3 => {
            link.skew_seconds
                .store([YEAR_SECONDS, -YEAR_SECONDS, 45, -45, 0, 0][world.below(6) as usize], Ordering::Relaxed);
            "clock jumps"
        }
        _ => {
            link.share.send_replace(Some(streams()));
            "rival writers"
        }
    };
    world.count(name);
}

/// Waits for something while every node is well, and each stream is offered to just one.
async fn settle<T>(world: &World, what: &'static str, work: impl Future<Output = T>) -> Result<T, Failure> {
    let mend = async {
        loop {
            for (address, node) in world.nodes.lock().iter() {
                let share: BTreeSet<Stream> = Stream::all(PARTITIONS)
                    .filter(|stream| *address == format!("node{}", stream.index() % NODES))
                    .collect();
                node.link.skew_seconds.store(0, Ordering::Relaxed);
                node.link.share.send_if_modified(|known| known.replace(share.clone()) != Some(share));
            }
            sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        biased;
        done = timeout(PATIENCE, work) => done.map_err(|_| Failure::Stuck(what)),
        never = mend => never,
    }
}

/// Starts a node, and starts it again after each crash with whatever is left of its disk.
async fn keep_running(world: Arc<World>, address: String, writes: bool) {
    let (mut disk, mut share) = (Disk::default(), None);
    let following = if writes && world.below(4) == 0 { Following::Owned } else { Following::All };
    loop {
        let link = Link::new(&world);
        link.share.send_replace(share.take().or(Some(BTreeSet::new())));
        let (wire, clock) = (Wire(link.clone()), link.clone());
        let config = Config {
            address: address.clone(),
            writes,
            following,
            cache_bytes: 0,
            simulated_clock: Some(Arc::new(move || clock.clock())),
            ..Config::default()
        };
        let models = ReadModels::over(Box::new(disk.clone())).expect("every prefix of the writes matches its digest");
        let master_key = MasterKey::new(&"simulated".repeat(4)).expect("it is long enough");
        if let Ok(engine) =
            Engine::start(config, Arc::new(wire.clone()), models, master_key, Box::new(wire.clone())).await
        {
            engine.feed(Arc::new(wire));
            world.nodes.lock().insert(address.clone(), Node { engine: engine.clone(), link: link.clone() });
            link.death.cancelled().await;
            world.nodes.lock().remove(&address);
            tokio::spawn(async move { engine.stop().await });
        }
        let (name, kept) = match world.below(4) {
            0 => ("read models lost", 0),
            1 => ("read models kept", disk.writes()),
            _ => ("read models stale", world.below(disk.writes() as u64 + 1) as usize),
        };
        world.count(name);
        (disk, share) = (disk.after(kept), link.share.borrow().clone());
        world.pause(800).await;
    }
}

async fn ask<R: Asks + Clone>(world: &World, node: &Node, request: R) -> Option<R::Answer> {
    loop {
        let mut request = request.clone().into();
        request.validate().ok()?;
        match node.engine.execute(Call::internal("auditor", request), &Position::default()).await.outcome.into_result()
        {
            Err(fault) if fault.is_fault() => world.pause(200).await,
            answer => return FromAnswer::from_answer(answer.ok()?),
        }
    }
}

async fn judge(world: &World, tenant: &str, operations: &[&Operation]) -> Result<Vec<RecordedEvent>, String> {
    let nodes: Vec<(String, Node)> = world.nodes.lock().clone().into_iter().collect();
    let events = ListEventsRequest {
        tenant: tenant.to_owned(),
        page: Some(Page { limit: Some(1000), cursor: None }),
        ..Default::default()
    };
    let history = ask(world, &nodes[0].1, events.clone()).await.unwrap_or_default().items;
    let model = Model::of(&history)?;
    model.judge(operations)?;
    for (address, node) in &nodes {
        // Notices of licenses that end can still be added.
        let theirs = loop {
            let theirs = ask(world, node, events.clone()).await.unwrap_or_default().items;
            if theirs.len() >= history.len() {
                break theirs;
            }
            world.pause(50).await;
        };
        let check = CheckRequest { tenant: tenant.to_owned(), feature: FEATURE.to_owned(), ..Default::default() };
        let remaining = ask(world, node, check).await.unwrap_or_default().remaining().floor();
        if !theirs.starts_with(&history) || !model.could_end_with(remaining) {
            return Err(format!(
                "{address} has another history than a fresh replay, or is wrong that {remaining} remain"
            ));
        }
    }
    while judge_published(
        &history,
        &world.published.lock().iter().filter(|event| event.tenant == tenant).collect::<Vec<_>>(),
    )? < history.len()
    {
        world.pause(200).await;
    }
    Ok(history)
}
