//! Moves an embedded ledger to Kafka, with the same history and hashes.

use anyhow::{Context, Result, ensure};
use clap::Args;
use grantbook_engine::system_time;
use grantbook_log::embedded::Embedded;
use grantbook_log::kafka::Kafka;
use grantbook_log::{Ledger, Log, copy};

use crate::data_dir::{self, DirOptions};
use crate::options::{KafkaOptions, LogOptions};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    log: LogOptions,
}

pub async fn run(options: Options) -> Result<()> {
    options.log.install()?;
    let cluster = options.kafka.required()?;
    let directory = options.directory.or(data_dir::DEFAULT).locked_with_log()?;
    let flags = format!(
        "--kafka {} --topic-prefix {}",
        options.kafka.kafka.as_deref().unwrap_or_default(),
        options.kafka.topic_prefix
    );
    if let Some(earlier) = directory.read(data_dir::MIGRATED)? {
        ensure!(earlier == flags, "this ledger has already moved, and may have grown since; serve it with {earlier}");
        println!("This ledger has already moved. Serve it with {flags}.");
        return Ok(());
    }
    let source = Embedded::snapshot(&directory.log())?;
    let ledger = Ledger::find(&source).await?.context("the log holds no ledger")?;
    ensure!(!ledger.genesis.test_clock, "a ledger with a test clock cannot move to Kafka");
    let partitions = ledger.genesis.partitions;
    let target = Kafka::open(&cluster, partitions).await?.gapless()?;
    ensure!(
        target.partitions() == Some(partitions),
        "{} must have {partitions} partitions, as the ledger has",
        cluster.topic("log")
    );

    let bar = super::progress(&source, &ledger).await?;
    let copied = copy::copy(&source, &target, &ledger, system_time(), |records| bar.inc(records)).await;
    bar.finish_and_clear();
    copied.context("the move is not complete, and the embedded ledger is unchanged")?;
    // The read models go first, because their checkpoints are offsets in the old log.
    let _ = std::fs::remove_dir_all(directory.read_models());
    directory.write(data_dir::MIGRATED, &flags)?;

    println!(
        "Moved {} records, and checked that every chain ends in the same hash. Serve the ledger with {flags}.",
        bar.position()
    );
    if directory.read(data_dir::MASTER_KEY)?.is_some() {
        println!(
            "Every node needs the key in {} as GRANTBOOK_MASTER_KEY.",
            directory.path.join(data_dir::MASTER_KEY).display()
        );
    }
    Ok(())
}
