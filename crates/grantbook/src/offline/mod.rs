//! The commands that work on a log or a topic directly, with no server.

pub mod dead_letters;
pub mod migrate;
pub mod rebuild;
pub mod repair;

use std::sync::Arc;

use anyhow::{Context, Result};
use grantbook_log::embedded::Embedded;
use grantbook_log::kafka::Kafka;
use grantbook_log::{Ledger, Log};
use indicatif::{ProgressBar, ProgressStyle};

use crate::data_dir::DataDir;
use crate::options::KafkaOptions;

/// The ledger on Kafka if brokers are given, and else the one in the directory, which is then held.
async fn open(directory: DataDir, kafka: &KafkaOptions) -> Result<(DataDir, Arc<dyn Log>, Ledger)> {
    let (directory, log): (_, Arc<dyn Log>) = match kafka.cluster()? {
        Some(cluster) => (directory, Arc::new(Kafka::existing(&cluster).await?)),
        None => {
            let directory = directory.locked_with_log()?;
            let log = Embedded::open(&directory.log())?;
            (directory, Arc::new(log))
        }
    };
    let ledger = Ledger::find(&*log).await?.context("the log holds no ledger")?;
    Ok((directory, log, ledger))
}

/// A bar over all of a ledger's records. It shows only on a terminal.
async fn progress(log: &dyn Log, ledger: &Ledger) -> Result<ProgressBar> {
    let records = log.ends(&ledger.streams().collect::<Vec<_>>()).await?.iter().sum();
    Ok(ProgressBar::new(records)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} records, {eta} left")?))
}
