//! Wires a node together, runs it, and stops it in an order that fails no request.

mod options;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use grantbook_api::http::{self, Api};
use grantbook_api::{HttpPeers, NoPeers, Service, Webhooks, topics};
use grantbook_console::Console;
use grantbook_engine::{Call, Config, Engine, MasterKey, Peers, ReadModels};
use grantbook_log::embedded::Embedded;
use grantbook_log::kafka::{Cluster, Kafka};
use grantbook_log::{Ledger, Log};
use grantbook_schema::Position;
use grantbook_schema::steps::PutAdminKeyRequest;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::data_dir::{self, DataDir};
use crate::demo;
pub use options::Options;
use options::Role;

const POLL_PAUSE: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// Sent when a file passes the process's size limit. Once it is handled, the write fails as on a full disk.
const SIGXFSZ: i32 = 25;

pub async fn run(options: Options, is_demo: bool) -> Result<()> {
    options.log.install()?;
    let cluster = options.kafka.cluster()?;
    options.check(cluster.is_some())?;
    let tls = options.tls()?;
    let stop = stop_on_signal()?;
    let directory = options.directory.or(if is_demo { data_dir::DEMO_DEFAULT } else { data_dir::DEFAULT }).locked()?;
    if is_demo {
        demo::claim(&directory, cluster.is_some())?;
    }
    let listener = TcpListener::bind(&options.listen)
        .await
        .with_context(|| format!("cannot listen on {}; choose another --listen", options.listen))?;
    let (url, mut config) = options.config(&listener, tls.is_some(), cluster.is_some())?;
    if is_demo {
        config.clock_lag_seconds = demo::clock_lag_seconds(&directory)?;
    }

    let Some(engine) =
        stop.run_until_cancelled(options.start(config, &directory, cluster.as_ref())).await.transpose()?
    else {
        return Ok(());
    };
    directory.write(data_dir::ADDRESS, &url).unwrap_or_else(|error| tracing::warn!("{error:#}"));
    let webhooks =
        Webhooks::new(engine.clone(), options.allow_private_webhooks, &options.authorities()?).context("--tls-ca")?;
    let service = Service::new(engine.clone(), webhooks.clone());
    let console = Console::start(service.clone(), cluster.clone(), tls.is_some());
    let api = Arc::new(Api::new(service, console.clone(), tls.is_some()));
    let serving = tokio::spawn(http::serve(api.clone(), listener, tls));
    // It stops first, while its progress can still be written.
    tokio::spawn(stop.clone().run_until_cancelled_owned(webhooks.run()));
    let inbound = cluster
        .filter(|_| options.role == Role::All)
        .map(|cluster| topics::start(&engine, &cluster, stop.clone()))
        .transpose()?;

    let begin = async {
        options.provide_admin_key(&engine, &directory).await?;
        while options.role == Role::All
            && let Err(fault) = engine.prefill().await
        {
            tracing::warn!("cannot save the first device types yet: {}", fault.detail);
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        if is_demo {
            demo::fill(&engine, &directory).await?;
            let key = options.given_admin_key().map(str::to_owned).or(directory.read(data_dir::ADMIN_KEY)?);
            demo::welcome(
                &directory,
                &url,
                &key.map_or_else(|| "/console".to_owned(), |key| console.invite(key)),
                options.directory.data_dir.is_some(),
            );
        }
        api.has_started.store(true, Ordering::Relaxed);
        tracing::info!("serving {url}");
        std::future::pending().await
    };
    let result: Result<()> = stop.run_until_cancelled(begin).await.unwrap_or(Ok(()));

    tracing::info!("stopping");
    stop.cancel();
    tokio::join!(async { inbound?.await.ok() }, engine.hand_over());
    api.closing.cancel();
    serving.await?;
    engine.stop().await;
    result
}

/// The first signal stops the node gently, the second at once.
fn stop_on_signal() -> Result<CancellationToken> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    let stop = CancellationToken::new();
    let stopping = stop.clone();
    tokio::spawn(async move {
        for _ in 0..2 {
            tokio::select! { _ = interrupt.recv() => {} _ = terminate.recv() => {} }
            stopping.cancel();
        }
        std::process::exit(130);
    });
    Ok(stop)
}

impl Options {
    async fn start(&self, config: Config, directory: &DataDir, cluster: Option<&Cluster>) -> Result<Arc<Engine>> {
        let migrated = directory.read(data_dir::MIGRATED)?;
        let (log, master_key, peers): (Arc<dyn Log>, _, Box<dyn Peers>) = match cluster {
            Some(cluster) => {
                let path = directory.path.display();
                ensure!(
                    migrated.is_some() || !directory.log().exists(),
                    "{path} holds an embedded ledger; run `grantbook migrate`, or use another --data-dir"
                );
                let master_key = self.master_key.required(directory)?;
                let peers = HttpPeers::new(&self.authorities()?).context("--tls-ca")?;
                let log = Kafka::open(cluster, config.partitions_wanted()).await?;
                topics::provide(cluster, log.partitions().unwrap_or(1)).await?;
                (Arc::new(log), master_key, Box::new(peers))
            }
            None => {
                directory.check_not_migrated()?;
                let log = Embedded::open(&directory.log())?;
                if self.master_key.find(directory)?.is_none() && Ledger::find(&log).await?.is_none() {
                    directory.write(data_dir::MASTER_KEY, &MasterKey::generate())?;
                }
                (Arc::new(log), self.master_key.required(directory)?, Box::new(NoPeers))
            }
        };
        Ok(Engine::start(
            config,
            log,
            ReadModels::open(&directory.read_models()).context("cannot use the read models")?,
            master_key,
            peers,
        )
        .await?)
    }

    /// Waits until the node is ready, and the ledger has the key that was given, or else one that is made for it.
    async fn provide_admin_key(&self, engine: &Arc<Engine>, directory: &DataDir) -> Result<()> {
        loop {
            while !engine.health().obstacles.is_empty() {
                tokio::time::sleep(POLL_PAUSE).await;
            }
            let key = match self.given_admin_key() {
                Some(key) if engine.authenticate(key).await.is_ok() => return Ok(()),
                Some(key) => key.to_owned(),
                None if self.role == Role::Query || engine.has_admin_key().await != Ok(false) => return Ok(()),
                None => {
                    if directory.read(data_dir::ADMIN_KEY)?.is_none() {
                        directory.write(data_dir::ADMIN_KEY, &format!("gb_{}", MasterKey::generate()))?;
                    }
                    tracing::info!("the first key is in {}", directory.path.join(data_dir::ADMIN_KEY).display());
                    directory.read(data_dir::ADMIN_KEY)?.unwrap_or_default()
                }
            };
            match engine
                .execute(Call::internal("server", PutAdminKeyRequest { key }), &Position::default())
                .await
                .outcome
                .into_result()
            {
                Ok(_) => return Ok(()),
                Err(fault) if fault.is_fault() => tracing::warn!("cannot set the first key yet: {}", fault.detail),
                Err(refusal) => {
                    tracing::warn!("GRANTBOOK_ADMIN_KEY is ignored: {}", refusal.detail);
                    return Ok(());
                }
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}
