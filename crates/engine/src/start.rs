//! Opens a ledger, checks that this node may serve it, and starts its tasks.

use std::sync::Arc;
use std::time::Duration;

use grantbook_domain::Settings;
use grantbook_log::{Fault, Ledger, Log};
use grantbook_projection::{Projection, ReadModels};
use grantbook_schema::stored::Genesis;
use tokio::time::Instant;

use crate::currency::Currency;
use crate::secrets::{Keyring, random, rotation};
use crate::{Config, Engine, MasterKey, Metrics, Peers, stream};

const PARTITIONS_DEFAULT: u32 = 16;
const START_PATIENCE: Duration = Duration::from_secs(10);
const KEYS_GONE_MAX: usize = 10_000;
const CACHE_BYTES_MIN: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Log(#[from] Fault),
    #[error("cannot use the read models: {0}")]
    ReadModels(#[from] std::io::Error),
    #[error("{0}")]
    Mismatch(String),
}

impl Config {
    /// How many partitions a new ledger gets.
    pub fn partitions_wanted(&self) -> u32 {
        self.partitions.unwrap_or(PARTITIONS_DEFAULT)
    }
}

impl Engine {
    /// Starts a node. It goes on catching up after this returns.
    pub async fn start(
        config: Config,
        log: Arc<dyn Log>,
        models: ReadModels,
        master_key: MasterKey,
        peers: Box<dyn Peers>,
    ) -> Result<Arc<Self>, StartError> {
        let store = models.store()?;
        let is_new = patiently(|| Ledger::find(&*log)).await?.is_none();
        if is_new && !store.is_empty() {
            return Err(StartError::Mismatch(format!(
                "the log is empty, but {} was built from one that was not. Bring that log back, or remove the directory to start a new ledger",
                models.directory().display()
            )));
        }
        let wanted = Genesis {
            ledger: random::<16>().to_vec().into(),
            partitions: config.partitions_wanted(),
            test_clock: config.test_clock.is_some(),
            master_key: master_key.id(),
        };
        if is_new {
            patiently(|| rotation::found(&*log, wanted.master_key, wanted.master_key)).await?;
        }
        let ledger = patiently(|| {
            Ledger::open(&*log, wanted.clone(), config.test_clock.unwrap_or_else(|| config.machine_time()))
        })
        .await?;
        let keyring = Keyring::new(master_key);
        patiently(|| keyring.refresh(log.erasable())).await?;
        keyring.check(ledger.genesis.master_key).map_err(StartError::Mismatch)?;
        check(&config, &ledger.genesis).map_err(StartError::Mismatch)?;

        let cache_bytes = (config.cache_bytes / ledger.streams().count() as u64).max(CACHE_BYTES_MIN);
        let handle = |stream| stream::Handle::new(Projection::load(store.clone(), stream, cache_bytes));
        let (streams, queues): (Vec<_>, Vec<_>) = ledger.streams().map(handle).unzip();
        let engine = Arc::new(Self {
            settings: Settings {
                late_usage_seconds_max: config.late_usage_seconds_max,
                expiry_notice_seconds: config.expiry_notice_seconds,
                test_clock: config.test_clock.is_some(),
            },
            currency: Currency::new(streams.len()),
            id: data_encoding::HEXLOWER.encode(&ledger.genesis.ledger),
            metrics: Metrics::new(),
            flusher: Default::default(),
            unflushed_bytes: Default::default(),
            ownership: Default::default(),
            clock_lag_seconds: config.clock_lag_seconds.into(),
            log_clock: Default::default(),
            clock_fault: Default::default(),
            messages_seen: Default::default(),
            is_leaving: Default::default(),
            stopping: Default::default(),
            tasks: Default::default(),
            feeding: Default::default(),
            feeds: Default::default(),
            config,
            log,
            ledger,
            models,
            keyring,
            scratch_key: Self::scratch_key(),
            keys_gone: quick_cache::sync::Cache::new(KEYS_GONE_MAX),
            peers,
            streams,
        });
        patiently(|| engine.check_clock()).await?;
        for (stream, jobs) in engine.ledger.streams().zip(queues) {
            engine.tasks.spawn(stream::run(engine.clone(), stream, jobs));
        }
        engine.spawn(engine.clone().watch_ends());
        engine.spawn(engine.clone().watch_starts());
        engine.spawn(engine.clone().watch_clock());
        engine.spawn(engine.clone().take_part());
        engine.spawn(engine.clone().finish_redemptions());
        engine.spawn(engine.clone().give_notices());
        engine.spawn(engine.clone().watch_keys());
        Ok(engine)
    }

    /// Runs a task until the engine stops.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stopping.clone().run_until_cancelled_owned(task));
    }
}

/// A topic that was just created can be without a leader for a moment.
async fn patiently<T, F: Future<Output = Result<T, Fault>>>(attempt: impl Fn() -> F) -> Result<T, Fault> {
    let deadline = Instant::now() + START_PATIENCE;
    loop {
        match attempt().await {
            Err(Fault::Unknown(_)) if Instant::now() < deadline => tokio::time::sleep(START_PATIENCE / 50).await,
            result => return result,
        }
    }
}

fn check(config: &Config, genesis: &Genesis) -> Result<(), String> {
    Err(match (genesis.test_clock, config.test_clock) {
        (true, None) => "this ledger was created with --test-clock, and is served only with it".to_owned(),
        (false, Some(_)) => "this ledger runs on real time; use --test-clock with a new data directory".to_owned(),
        _ if config.partitions.is_some_and(|wanted| wanted != genesis.partitions) => {
            format!("this ledger has {} partitions, and that never changes; leave out --partitions", genesis.partitions)
        }
        _ => return Ok(()),
    })
}
