//! Builds the read models again. The old ones stay until the new ones are complete.

use std::fs;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use grantbook_api::NoPeers;
use grantbook_engine::{Config, Engine, ReadModels};
use grantbook_schema::Time;

use crate::data_dir::{self, DirOptions, MasterKeyOptions};
use crate::options::{KafkaOptions, LogOptions};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    master_key: MasterKeyOptions,
    /// How long an idempotency key is remembered. Give what the server is given.
    #[arg(long, default_value_t = Config::default().idempotency_seconds)]
    idempotency_seconds: u32,
    #[command(flatten)]
    log: LogOptions,
}

pub async fn run(options: Options) -> Result<()> {
    options.log.install()?;
    let (directory, log, ledger) = super::open(options.directory.or(data_dir::DEFAULT), &options.kafka).await?;
    let directory = directory.locked()?;
    let (master_key, bar) = (options.master_key.required(&directory)?, super::progress(&*log, &ledger).await?);
    let draft = directory.read_models().with_extension("new");
    let _ = fs::remove_dir_all(&draft);

    let (test_clock, idempotency_seconds) =
        (ledger.genesis.test_clock.then_some(Time::MIN), options.idempotency_seconds);
    let config = Config { writes: false, test_clock, idempotency_seconds, ..Config::default() };
    let engine = Engine::start(config, log, ReadModels::open(&draft)?, master_key, Box::new(NoPeers)).await?;
    let damage = loop {
        let health = engine.health();
        bar.set_position(health.streams.iter().map(|stream| stream.offset).sum());
        if health.obstacles.is_empty() || health.streams.iter().any(|stream| stream.is_stopped) {
            break health.stopped.into_iter().chain(health.obstacles).next();
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    };
    let is_flushed = engine.stop().await;
    bar.finish_and_clear();
    if let Some(cause) = damage.or_else(|| (!is_flushed).then(|| "the new read models could not be written".to_owned()))
    {
        let _ = fs::remove_dir_all(&draft);
        bail!("{cause}. The old read models were kept");
    }
    let _ = fs::remove_dir_all(directory.read_models());
    fs::rename(&draft, directory.read_models())?;
    println!("Rebuilt the read models from {} events.", engine.metrics().events.get());
    Ok(())
}
