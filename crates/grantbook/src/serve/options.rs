//! The flags of a node, and what follows from them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum, value_parser};
use grantbook_api::http::Tls;
use grantbook_engine::{Config, Following};
use grantbook_log::PARTITIONS_MAX;
use grantbook_schema::Time;
use tokio::net::TcpListener;

use crate::data_dir::{DirOptions, MasterKeyOptions};
use crate::options::{KafkaOptions, LogOptions};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub(super) directory: DirOptions,
    /// The address of the API.
    #[arg(long, default_value = "127.0.0.1:7420", value_name = "HOST:PORT")]
    pub(super) listen: String,
    #[command(flatten)]
    pub(super) kafka: KafkaOptions,
    /// Where other nodes reach this one. [default: the --listen address]
    #[arg(long, value_name = "URL")]
    advertise: Option<String>,
    /// A query node projects and answers, and passes every command on.
    #[arg(long, default_value = "all")]
    pub(super) role: Role,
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
    pub(super) master_key: MasterKeyOptions,
    /// Serves HTTPS with this certificate chain, in PEM.
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The private key of that certificate, in PEM.
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Certificates, in PEM, to trust beside the system's when calling other nodes and webhooks.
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
    pub(super) allow_private_webhooks: bool,
    /// How long a node goes on answering without having confirmed that it is current.
    #[arg(long, default_value_t = Config::default().stale_max.as_secs(), value_parser = value_parser!(u64).range(1..))]
    stale_seconds: u64,
    /// The memory for decoded rows.
    #[arg(long, default_value_t = Config::default().cache_bytes >> 20, value_parser = value_parser!(u64).range(1..=1 << 20))]
    cache_mib: u64,
    #[command(flatten)]
    pub(super) log: LogOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Role {
    All,
    Query,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Follow {
    All,
    Owned,
}

fn read(path: &Path) -> Result<Vec<u8>> {
    crate::files::read_text(path).map(String::into_bytes)
}

impl Options {
    pub(super) fn check(&self, is_cluster: bool) -> Result<()> {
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

    pub(super) fn given_admin_key(&self) -> Option<&str> {
        self.admin_key.as_deref().map(str::trim).filter(|key| !key.is_empty())
    }

    pub(super) fn authorities(&self) -> Result<Vec<u8>> {
        Ok(self.tls_ca.as_deref().map(read).transpose()?.unwrap_or_default())
    }

    pub(super) fn tls(&self) -> Result<Option<Tls>> {
        match (&self.tls_cert, &self.tls_key) {
            (Some(chain), Some(key)) => Ok(Some(Tls::new(&read(chain)?, &read(key)?).map_err(anyhow::Error::msg)?)),
            (None, None) => Ok(None),
            _ => bail!("--tls-cert and --tls-key need each other"),
        }
    }

    /// The URL that this machine reaches the node by, and the engine's settings.
    pub(super) fn config(&self, listener: &TcpListener, has_tls: bool, is_cluster: bool) -> Result<(String, Config)> {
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
}
