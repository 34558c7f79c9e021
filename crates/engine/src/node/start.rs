//! Puts a node's parts together, and starts its tasks. Each part holds only parts that were made before it.

use std::sync::Arc;

use grantbook_log::{Ledger, Log};
use grantbook_projection::{Projection, ReadModels};

use super::clock::Clock;
use super::config::Config;
use super::health::HealthCheck;
use super::metrics::Metrics;
use super::opening::{StartError, open_ledger, retry_at_start};
use super::tasks::TaskGroup;
use crate::cluster::{Forwarding, Freshness, Peers, WriterShare};
use crate::outbox::Outbox;
use crate::request::{
    ApiKeys, Backtests, Delivery, Executor, Jobs, LocalCalls, Notices, Reads, Router, Rules, Turns, Workflows,
};
use crate::secrets::{Keyring, MasterKey, Secrets};
use crate::stream::{Flusher, Inbox, StreamHandle, StreamServices, StreamTask, Streams, UnflushedMemory};

const STREAM_CACHE_BYTES_MIN: u64 = 1 << 20;

/// The parts of a running node that its users reach.
pub(crate) struct Node {
    pub config: Arc<Config>,
    pub ledger: Ledger,
    pub metrics: Arc<Metrics>,
    pub streams: Arc<Streams>,
    pub clock: Arc<Clock>,
    pub writer_share: Arc<WriterShare>,
    pub secrets: Arc<Secrets>,
    pub delivery: Arc<Delivery>,
    pub workflows: Arc<Workflows>,
    pub executor: Executor,
    pub api_keys: ApiKeys,
    pub health: HealthCheck,
    pub outbox: Outbox,
    tasks: TaskGroup,
}

impl Node {
    pub async fn start(
        config: Config,
        log: Arc<dyn Log>,
        models: ReadModels,
        master_key: MasterKey,
        peers: Arc<dyn Peers>,
    ) -> Result<Self, StartError> {
        let (ledger, keyring) = open_ledger(&config, &*log, &models, master_key).await?;
        let (streams, inboxes) = load_streams(&config, &ledger, &models);
        let services = Arc::new(services_of(config, log, peers, models, &ledger, keyring, streams));
        retry_at_start(|| services.clock.read_log_clock()).await?;
        let node = Self::assemble(ledger, &services);
        node.spawn_tasks(&services, inboxes);
        Ok(node)
    }

    fn assemble(ledger: Ledger, services: &StreamServices) -> Self {
        let StreamServices { config, streams, clock, metrics, freshness, writer_share, .. } = services;
        let delivery = Arc::new(delivery_of(services, &ledger));
        let router = Arc::new(Router {
            streams: streams.clone(),
            clock: clock.clone(),
            metrics: metrics.clone(),
            delivery: delivery.clone(),
        });
        let workflows = Arc::new(Workflows {
            config: config.clone(),
            peers: services.peers.clone(),
            streams: streams.clone(),
            clock: clock.clone(),
            freshness: freshness.clone(),
            rules: services.rules.clone(),
            secrets: services.secrets.clone(),
            router: router.clone(),
            backtests: backtests_of(services),
        });
        let health = HealthCheck {
            config: config.clone(),
            streams: streams.clone(),
            clock: clock.clone(),
            freshness: freshness.clone(),
            writer_share: writer_share.clone(),
            keyring: services.keyring.clone(),
            secrets: services.secrets.clone(),
            first_master_key: ledger.genesis.master_key,
        };
        Self {
            config: config.clone(),
            metrics: metrics.clone(),
            streams: streams.clone(),
            clock: clock.clone(),
            writer_share: writer_share.clone(),
            secrets: services.secrets.clone(),
            executor: Executor {
                streams: streams.clone(),
                metrics: metrics.clone(),
                router,
                workflows: workflows.clone(),
            },
            api_keys: ApiKeys { streams: streams.clone(), freshness: freshness.clone() },
            outbox: Outbox::new(services.log.clone(), ledger.clone(), streams.clone(), freshness.clone()),
            tasks: TaskGroup::default(),
            ledger,
            delivery,
            workflows,
            health,
        }
    }

    fn spawn_tasks(&self, services: &Arc<StreamServices>, inboxes: Vec<Inbox>) {
        for (stream, inbox) in self.ledger.streams().zip(inboxes) {
            let task = StreamTask::new(services.clone(), stream, self.ledger.chain(stream));
            self.tasks.spawn_graceful(task.run(inbox, self.tasks.stop_token()));
        }
        let notices = Notices {
            streams: self.streams.clone(),
            clock: self.clock.clone(),
            rules: services.rules.clone(),
            router: self.executor.router.clone(),
        };
        self.tasks.spawn(services.freshness.clone().watch_ends());
        self.tasks.spawn(services.freshness.clone().watch_starts());
        self.tasks.spawn(self.clock.clone().watch_skew());
        self.tasks.spawn(self.writer_share.clone().run_membership());
        self.tasks.spawn(self.workflows.clone().finish_redemptions());
        self.tasks.spawn(self.workflows.clone().finish_billing());
        self.tasks.spawn(notices.run());
        self.tasks.spawn(self.secrets.clone().watch_keys());
    }

    /// Returns whether the read models were flushed.
    pub async fn stop(&self) -> bool {
        self.workflows.backtests.stop();
        // The outbox stops before the writers, which may have to record how far it got.
        self.outbox.stop().await;
        self.tasks.stop().await;
        self.streams.are_flushed()
    }
}

fn stream_cache_bytes(config: &Config, ledger: &Ledger) -> u64 {
    let share = config.cache_bytes / ledger.streams().count() as u64;
    share.max(STREAM_CACHE_BYTES_MIN)
}

fn load_streams(config: &Config, ledger: &Ledger, models: &ReadModels) -> (Streams, Vec<Inbox>) {
    let cache_bytes = stream_cache_bytes(config, ledger);
    let mut handles = Vec::new();
    let mut inboxes = Vec::new();
    for stream in ledger.streams() {
        let (handle, inbox) = StreamHandle::new(stream, Projection::load(models.store(stream), stream, cache_bytes));
        handles.push(handle);
        inboxes.push(inbox);
    }
    (Streams::new(handles), inboxes)
}

fn services_of(
    config: Config,
    log: Arc<dyn Log>,
    peers: Arc<dyn Peers>,
    models: ReadModels,
    ledger: &Ledger,
    keyring: Keyring,
    streams: Streams,
) -> StreamServices {
    let config = Arc::new(config);
    let keyring = Arc::new(keyring);
    let streams = Arc::new(streams);
    let clock = Arc::new(Clock::new(config.clone(), log.clone(), streams.clone()));
    let freshness = Arc::new(Freshness::new(log.clone(), streams.clone(), clock.clone(), config.stale_max));
    let writer_share =
        Arc::new(WriterShare::new(log.clone(), peers.clone(), streams.clone(), clock.clone(), config.writes));
    let secrets = Arc::new(Secrets::new(log.clone(), ledger, keyring.clone(), streams.clone(), freshness.clone()));
    let rules = Arc::new(Rules::new(config.settings(ledger.first_format()), streams.clone(), secrets.clone()));
    StreamServices {
        metrics: Arc::new(Metrics::new()),
        flusher: Flusher::new(&config),
        unflushed: UnflushedMemory::new(streams.handles().len()),
        account_cache_bytes: stream_cache_bytes(&config, ledger) / 2,
        config,
        log,
        peers,
        streams,
        clock,
        freshness,
        writer_share,
        keyring,
        secrets,
        rules,
        models,
    }
}

fn backtests_of(services: &StreamServices) -> Backtests {
    Backtests {
        config: services.config.clone(),
        streams: services.streams.clone(),
        clock: services.clock.clone(),
        freshness: services.freshness.clone(),
        rules: services.rules.clone(),
        secrets: services.secrets.clone(),
        jobs: Jobs::default(),
    }
}

fn delivery_of(services: &StreamServices, ledger: &Ledger) -> Delivery {
    let StreamServices { config, streams, freshness, secrets, .. } = services;
    let reads = Reads {
        config: config.clone(),
        streams: streams.clone(),
        clock: services.clock.clone(),
        freshness: freshness.clone(),
        secrets: secrets.clone(),
        rules: services.rules.clone(),
        turns: Turns::default(),
    };
    let local = LocalCalls {
        following: config.following,
        streams: streams.clone(),
        freshness: freshness.clone(),
        secrets: secrets.clone(),
        reads,
    };
    let ledger_id = ledger.genesis.ledger.clone();
    Delivery {
        config: config.clone(),
        streams: streams.clone(),
        metrics: services.metrics.clone(),
        freshness: freshness.clone(),
        secrets: secrets.clone(),
        local,
        forwarding: Arc::new(Forwarding::new(
            config.clone(),
            services.peers.clone(),
            services.keyring.clone(),
            streams.clone(),
            ledger_id,
        )),
    }
}
