//! Wires a node together, runs it, and stops it in an order that fails no request.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum, value_parser};
use grantbook_api::http::{self, Api, Tls};
use grantbook_api::{HttpPeers, NoPeers, Service, Webhooks, topics};
use grantbook_console::Console;
use grantbook_engine::{Call, Config, Engine, Following, MasterKey, Peers, ReadModels};
use grantbook_log::embedded::Embedded;
use grantbook_log::kafka::{Cluster, Kafka};
use grantbook_log::{Ledger, Log, PARTITIONS_MAX};
use grantbook_schema::v1::PutAdminKeyRequest;
use grantbook_schema::{Position, Time};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::data_dir::{self, DataDir, DirOptions, MasterKeyOptions};
use crate::demo;
use crate::options::{KafkaOptions, LogOptions};

const POLL_PAUSE: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// Sent when a file passes the process's size limit. Once it is handled, the write fails as on a full disk.
const SIGXFSZ: i32 = 25;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    /// The address of the API.
    #[arg(long, default_value = "127.0.0.1:7420", value_name = "HOST:PORT")]
    listen: String,
    #[command(flatten)]
    kafka: KafkaOptions,
    /// Where other nodes reach this one. [default: the --listen address]
    #[arg(long, value_name = "URL")]
    advertise: Option<String>,
    /// A query node projects and answers, and passes every command on.
    #[arg(long, default_value = "all")]
    role: Role,
    /// Which partitions the node keeps read models of.
    #[arg(long, default_value = "all")]
    follow: Follow,
    /// How many partitions a new ledger gets, for good. [default: 16]
    #[arg(long, value_parser = value_parser!(u32).range(1..=i64::from(PARTITIONS_MAX)))]
    partitions: Option<u32>,
    /// Makes time stand still at this instant until POST /v1/clock moves it. The ledger stays a test ledger.
    #[arg(long, value_name = "RFC3339")]
    test_clock: Option<Time>,
    /// The secret of the first key. Without it the first start makes one, in the data directory.
    #[arg(long, value_name = "SECRET")]
    admin_key: Option<String>,
    #[command(flatten)]
    master_key: MasterKeyOptions,
    /// Serves HTTPS with this certificate chain, in PEM.
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The private key of that certificate, in PEM.
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Certificates, in PEM, that those of other nodes and of webhooks are signed by.
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// How long an idempotency key is remembered.
    #[arg(long, default_value_t = Config::default().idempotency_seconds, value_parser = value_parser!(u32).range(1..))]
    idempotency_seconds: u32,
    /// How far back the occurred_at of a consume may be.
    #[arg(long, default_value_t = Config::default().late_usage_seconds_max)]
    late_usage_seconds: u32,
    /// How long before its end a license gets a notice.
    #[arg(long, default_value_t = Config::default().expiry_notice_seconds)]
    expiry_notice_seconds: u32,
    /// Lets webhooks reach private, loopback and link-local addresses.
    #[arg(long)]
    allow_private_webhooks: bool,
    /// How long a node goes on answering without having confirmed that it is current.
    #[arg(long, default_value_t = Config::default().stale_max.as_secs(), value_parser = value_parser!(u64).range(1..))]
    stale_seconds: u64,
    /// The memory for decoded rows.
    #[arg(long, default_value_t = Config::default().cache_bytes >> 20, value_parser = value_parser!(u64).range(1..=1 << 20))]
    cache_mib: u64,
    #[command(flatten)]
    log: LogOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Role {
    All,
    Query,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Follow {
    All,
    Owned,
}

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

fn read(path: &Path) -> Result<Vec<u8>> {
    crate::files::read_text(path).map(String::into_bytes)
}

impl Options {
    fn check(&self, is_cluster: bool) -> Result<()> {
        ensure!(
            !is_cluster || self.test_clock.is_none(),
            "--test-clock works only on the embedded log; leave out --kafka"
        );
        ensure!(
            is_cluster || (self.role, self.follow) == (Role::All, Follow::All),
            "--role and --follow are for a cluster; add --kafka"
        );
        ensure!(
            (self.role, self.follow) != (Role::Query, Follow::Owned),
            "a query node owns nothing, so it needs --follow all"
        );
        self.given_admin_key()
            .map_or(Ok(()), grantbook_engine::check_secret)
            .map_err(|problem| anyhow::anyhow!(problem.detail))
    }

    fn given_admin_key(&self) -> Option<&str> {
        self.admin_key.as_deref().map(str::trim).filter(|key| !key.is_empty())
    }

    fn authorities(&self) -> Result<Vec<u8>> {
        Ok(self.tls_ca.as_deref().map(read).transpose()?.unwrap_or_default())
    }

    fn tls(&self) -> Result<Option<Tls>> {
        match (&self.tls_cert, &self.tls_key) {
            (Some(chain), Some(key)) => Ok(Some(Tls::new(&read(chain)?, &read(key)?).map_err(anyhow::Error::msg)?)),
            (None, None) => Ok(None),
            _ => bail!("--tls-cert and --tls-key need each other"),
        }
    }

    /// The URL that this machine reaches the node by, and the engine's settings.
    fn config(&self, listener: &TcpListener, has_tls: bool, is_cluster: bool) -> Result<(String, Config)> {
        let mut local = listener.local_addr()?;
        if local.ip().is_unspecified() {
            let is_needed = is_cluster && self.role == Role::All && self.advertise.is_none();
            ensure!(!is_needed, "other nodes cannot reach {local}; say where they can with --advertise URL");
            local.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let url = format!("{}://{local}", if has_tls { "https" } else { "http" });
        let address = self.advertise.as_deref().unwrap_or(&url).trim_end_matches('/').to_owned();
        let is_url = address.starts_with("http://") || address.starts_with("https://");
        ensure!(is_url && address.len() < 500, "--advertise must be a URL, such as http://10.0.0.5:7420");
        let config = Config {
            partitions: self.partitions,
            address,
            writes: self.role == Role::All,
            following: if self.follow == Follow::All { Following::All } else { Following::Owned },
            test_clock: self.test_clock,
            clock_lag_seconds: 0,
            simulated_clock: None,
            late_usage_seconds_max: self.late_usage_seconds,
            expiry_notice_seconds: self.expiry_notice_seconds,
            idempotency_seconds: self.idempotency_seconds,
            stale_max: Duration::from_secs(self.stale_seconds),
            cache_bytes: self.cache_mib << 20,
        };
        Ok((url, config))
    }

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
