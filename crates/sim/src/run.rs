//! One run: a storm of faults over three nodes and their callers, a calm, and then the audit.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::future::join_all;
use grantbook_engine::{Config, Engine, Following, MasterKey, ReadModels, seed_random};
use grantbook_log::Safeguard;
use grantbook_schema::v1::*;
use grantbook_schema::{Request, Stream};
use tokio::runtime::{Builder, RngSeed};
use tokio::time::{Instant, advance, sleep, timeout};

use crate::audit::{AUDITOR, audit};
use crate::clients::{Act, Callers, FEATURE, Operation, TENANTS, Told};
use crate::disk::Disk;
use crate::link::{LATE_MILLIS_MAX, Link, Wire};
use crate::world::{Counts, Node, PARTITIONS, StoredRecord, World};

const NODES: usize = 3;
const CALLERS: usize = 6;
const STORM: Duration = Duration::from_secs(6);
/// Once the faults end, all must be well within this much simulated time.
const PATIENCE: Duration = Duration::from_secs(180);
const YEAR_SECONDS: i64 = 365 * 86_400;
/// What a node's clock may be off by after a jump: far too much, just tolerable, or nothing.
const SKEWS_SECONDS: [i64; 6] = [YEAR_SECONDS, -YEAR_SECONDS, 45, -45, 0, 0];

/// Short, so that a quiet can outlast it. No retry does: those end within `STORM` and `PATIENCE`, by clocks that are
/// at most 90 seconds apart.
const IDEMPOTENCY_SECONDS: u32 = 600;
/// One run in so many starts with a long quiet, and a clock that is behind.
const LONG_QUIET_ONE_IN: u64 = 4;
const LONG_QUIET: Duration = Duration::from_secs(IDEMPOTENCY_SECONDS as u64 + 100);
/// A node that is frozen for 20 seconds gives up its share, so the quiet is skipped in shorter steps.
const QUIET_STEP: Duration = Duration::from_secs(10);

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
    /// Their bytes hold what the nodes drew at random, so a draw that the seed does not decide shows in every run.
    pub records: Vec<StoredRecord>,
    pub operations: Vec<Operation>,
    pub histories: Vec<Vec<RecordedEvent>>,
}

pub fn run_seed(seed: u64, without: Option<Safeguard>) -> Result<Trace, Failure> {
    Safeguard::switch_off(without);
    seed_random(seed);
    let runtime = Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .rng_seed(RngSeed::from_bytes(&seed.to_le_bytes()))
        .build()
        .expect("a runtime without I/O needs nothing of the system");
    runtime.block_on(async {
        let world = World::new(seed);
        let trace = run(&world).await;
        // Nodes and the world refer to each other.
        world.nodes.lock().clear();
        trace
    })
}

async fn run(world: &Arc<World>) -> Result<Trace, Failure> {
    let callers = Arc::new(Callers::default());
    for index in 0..NODES {
        let following = if world.one_in(4) { Following::Owned } else { Following::All };
        tokio::spawn(keep_running(world.clone(), writer_address(index), following));
    }
    define_feature(world, &callers).await?;
    if world.one_in(LONG_QUIET_ONE_IN) {
        fall_behind_after_long_quiet(world).await;
    }
    run_storm(world, &callers).await?;
    start_auditor(world).await?;

    let operations = callers.operations.lock().clone();
    let mut histories = Vec::new();
    for tenant in TENANTS {
        let of_tenant: Vec<Operation> =
            operations.iter().filter(|operation| operation.tenant == tenant).cloned().collect();
        let audited = wait_in_calm(world, "a read or the outbox", audit(world, tenant, &of_tenant)).await?;
        histories.push(audited.map_err(|why| Failure::Broken(format!("tenant {tenant}: {why}")))?);
    }
    count_outcomes(world, &operations);
    let counts = world.counts.lock().clone();
    let records = world.records.lock().clone();
    Ok(Trace { counts, records, operations, histories })
}

fn writer_address(index: usize) -> String {
    format!("node{index}")
}

async fn define_feature(world: &World, callers: &Callers) -> Result<(), Failure> {
    let feature = PutFeatureRequest {
        id: FEATURE.to_owned(),
        kind: FeatureKind::Metered.into(),
        unit: Some("calls".to_owned()),
        ..Default::default()
    };
    let request: Request = feature.into();
    wait_in_calm(world, "the first definition", callers.retry_until_answered(world, &request, None)).await?;
    Ok(())
}

/// Lets more than the idempotency window pass with nothing written, and then sets a node's clock far back.
///
/// A writer never stamps a decision earlier than its stream's last record, so a slow clock shows only after a quiet.
/// With the last record at second 0, it would stamp a key 0 at second 700. A retry at 701, under a writer with a true
/// clock, would find that key older than the window of 600, and run again. Only `Safeguard::ClockCheck` prevents that.
async fn fall_behind_after_long_quiet(world: &World) {
    let end = Instant::now() + LONG_QUIET;
    while Instant::now() < end {
        advance(QUIET_STEP).await;
        // Whatever the step has woken finishes meanwhile.
        sleep(Duration::from_millis(20)).await;
    }
    if let Some(node) = world.any_node() {
        node.link.skew_seconds.store(-YEAR_SECONDS, Ordering::Relaxed);
        world.count("clocks behind after a long quiet");
    }
}

/// Harms nodes while the callers call, and then waits for all that is still under way.
async fn run_storm(world: &Arc<World>, callers: &Arc<Callers>) -> Result<(), Failure> {
    world.is_stormy.store(true, Ordering::Relaxed);
    let mut calling = Vec::new();
    for _ in 0..CALLERS {
        calling.push(tokio::spawn(callers.clone().call_while_stormy(world.clone())));
    }
    let end = Instant::now() + STORM;
    while Instant::now() < end {
        world.pause(700).await;
        if let Some(node) = world.any_node() {
            harm(world, &node.link);
        }
    }
    world.is_stormy.store(false, Ordering::Relaxed);

    wait_in_calm(world, "a caller", join_all(calling)).await?;
    wait_in_calm(world, "the appends under way", sleep(Duration::from_millis(LATE_MILLIS_MAX + 1600))).await
}

fn harm(world: &World, link: &Link) {
    match world.below(8) {
        0 => {
            link.death.cancel();
            world.count("crashes");
        }
        1 | 2 => {
            *link.deaf_until.lock() = Instant::now() + Duration::from_millis(world.below(3000));
            world.count("nodes cut off");
        }
        3 => {
            link.skew_seconds.store(world.pick(&SKEWS_SECONDS), Ordering::Relaxed);
            world.count("clock jumps");
        }
        _ => {
            let share: BTreeSet<Stream> = Stream::all(PARTITIONS).filter(|_| !world.one_in(3)).collect();
            link.share.send_replace(Some(share));
            world.count("rival writers");
        }
    }
}

async fn start_auditor(world: &Arc<World>) -> Result<(), Failure> {
    tokio::spawn(keep_running(world.clone(), AUDITOR.to_owned(), Following::All));
    let all_started = async {
        while world.nodes.lock().len() <= NODES {
            world.pause(50).await;
        }
    };
    wait_in_calm(world, "a start", all_started).await
}

fn count_outcomes(world: &World, operations: &[Operation]) {
    for operation in operations {
        match (&operation.act, &operation.told) {
            (Act::Consume(_), Told::Done { .. }) => world.count("consumes"),
            (Act::Check, Told::Done { .. }) => world.count("reads"),
            (_, Told::Refused) => world.count("refusals"),
            (_, Told::Unknown) => world.count("outcomes unknown"),
            _ => {}
        }
    }
}

/// Waits for something while every node is well, and each stream is offered to just one.
async fn wait_in_calm<T>(world: &World, what: &'static str, work: impl Future<Output = T>) -> Result<T, Failure> {
    let keep_mending = async {
        loop {
            mend_nodes(world);
            sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        biased;
        done = timeout(PATIENCE, work) => done.map_err(|_| Failure::Stuck(what)),
        never = keep_mending => never,
    }
}

fn mend_nodes(world: &World) {
    for (address, node) in world.nodes.lock().iter() {
        node.link.skew_seconds.store(0, Ordering::Relaxed);
        let share: BTreeSet<Stream> =
            Stream::all(PARTITIONS).filter(|stream| *address == writer_address(stream.index() % NODES)).collect();
        let has_share = node.link.share.borrow().as_ref() == Some(&share);
        if !has_share {
            node.link.share.send_replace(Some(share));
        }
    }
}

/// Starts a node, and starts it again after each crash with whatever is left of its disk.
async fn keep_running(world: Arc<World>, address: String, following: Following) {
    let mut disk = Disk::default();
    let mut share = Some(BTreeSet::new());
    loop {
        let link = Link::new(&world);
        link.share.send_replace(share);
        let clock_link = link.clone();
        let config = Config {
            address: address.clone(),
            writes: address != AUDITOR,
            following,
            cache_bytes: 0,
            inline_units_max: world.pick(&[0, 100, Config::default().inline_units_max]),
            idempotency_seconds: IDEMPOTENCY_SECONDS,
            simulated_clock: Some(Arc::new(move || clock_link.clock())),
            ..Config::default()
        };
        run_until_crash(config, &link, &disk).await;
        disk = disk_after_crash(&world, &disk);
        share = link.share.borrow().clone();
        world.pause(800).await;
    }
}

/// A start that fails counts as a crash.
async fn run_until_crash(config: Config, link: &Arc<Link>, disk: &Disk) {
    let address = config.address.clone();
    let wire = Wire { link: link.clone() };
    let models = ReadModels::over(Box::new(disk.clone())).expect("every prefix of the writes matches its digest");
    let master_key = MasterKey::new(&"simulated".repeat(4)).expect("it is long enough");
    let started = Engine::start(config, Arc::new(wire.clone()), models, master_key, Box::new(wire.clone())).await;
    let Ok(engine) = started else { return };
    engine.feed(Arc::new(wire));

    link.world.nodes.lock().insert(address.clone(), Node { engine: engine.clone(), link: link.clone() });
    link.death.cancelled().await;
    link.world.nodes.lock().remove(&address);
    tokio::spawn(async move { engine.stop().await });
}

fn disk_after_crash(world: &World, disk: &Disk) -> Disk {
    let (name, writes_kept) = match world.below(4) {
        0 => ("read models lost", 0),
        1 => ("read models kept", disk.write_count()),
        _ => ("read models stale", world.below(disk.write_count() as u64 + 1) as usize),
    };
    world.count(name);
    disk.with_first_writes(writes_kept)
}
