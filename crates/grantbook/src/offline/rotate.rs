//! Replaces the master key, beside running servers.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use grantbook_engine::MasterKey;
use grantbook_engine::rotation::Rotation;
use indicatif::{ProgressBar, ProgressStyle};

use crate::data_dir::{self, DirOptions, MasterKeyOptions};
use crate::options::{KafkaOptions, REQUEST};

/// Several times as long as a node takes to learn the new key.
const LEARNING_PAUSE: Duration = Duration::from_secs(3);
/// Holds a key that was made here, from before the ledger takes it until it is the directory's own.
const NEXT_KEY: &str = "master-key.next";

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    master_key: MasterKeyOptions,
    /// 32 characters or more. Without it, a data directory that holds its own master key gets a random one.
    #[arg(long, value_name = "SECRET")]
    new_master_key: Option<String>,
    /// Lets nodes still start with the old key, until this is run again without the flag.
    #[arg(long, help_heading = REQUEST)]
    keep_old: bool,
}

pub async fn run(options: Options) -> Result<()> {
    let directory = options.directory.or(data_dir::DEFAULT);
    let (log, ledger) = super::open_live(&directory, &options.kafka).await?;
    let has_file = directory.read(data_dir::MASTER_KEY)?.is_some();
    let text = match options
        .new_master_key
        .as_deref()
        .map(|text| text.trim_end_matches(['\r', '\n']))
        .filter(|text| !text.is_empty())
    {
        Some(text) => Some(text.to_owned()),
        None => {
            directory.read(NEXT_KEY)?.or_else(|| (has_file && options.kafka.kafka.is_none()).then(MasterKey::generate))
        }
    };
    let text = text.context("give the new key as GRANTBOOK_NEW_MASTER_KEY")?;
    let new = || MasterKey::new(&text).map_err(anyhow::Error::msg);
    let rotation = match Rotation::open(&*log, &ledger, new()?).await {
        Ok(begun) if grantbook_engine::rotation::current_id(&*log, &ledger).await? == Some(new()?.id()) => begun,
        _ => Rotation::open(&*log, &ledger, options.master_key.required(&directory)?).await?,
    };

    has_file.then(|| directory.write(NEXT_KEY, &text)).transpose()?;
    let handed_over = rotation.hand_over(&new()?).await;
    if has_file && !matches!(handed_over, Err(grantbook_log::Fault::Unknown(_))) {
        handed_over.is_ok().then(|| directory.write(data_dir::MASTER_KEY, &text)).transpose()?;
        std::fs::remove_file(directory.path.join(NEXT_KEY))?;
    }
    handed_over?;
    if options.kafka.kafka.is_some() || directory.is_in_use() {
        tokio::time::sleep(LEARNING_PAUSE).await;
    }
    let bar =
        ProgressBar::no_length().with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} keys")?);
    let show = |done: usize, all: usize| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    };
    let count = rotation.rewrap(show).await.context("the rotation is not complete; run it again")?;
    bar.finish_and_clear();
    if !options.keep_old {
        rotation.retire().await.context("the old key still works; run this again")?;
    }

    println!(
        "The master key is now {:016x}, and {count} erasable keys were sealed again. Running nodes have taken it up.",
        new()?.id()
    );
    match has_file {
        true => println!("It is in {}.", directory.path.join(data_dir::MASTER_KEY).display()),
        false => println!("Give it to every node as GRANTBOOK_MASTER_KEY before that next starts."),
    }
    println!(
        "{} Backups made before now still need it.",
        if options.keep_old { "The old key still works." } else { "The old key no longer opens the ledger." }
    );
    Ok(())
}
