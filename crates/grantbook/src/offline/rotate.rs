//! Replaces the master key, beside running servers.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use grantbook_engine::MasterKey;
use grantbook_engine::rotation::{Rotation, current_id};
use indicatif::{ProgressBar, ProgressStyle};

use crate::data_dir::{self, DirOptions, MasterKeyOptions};
use crate::options::{KafkaOptions, REQUEST};

/// Several times as long as a node takes to learn the new key.
const LEARNING_PAUSE: Duration = Duration::from_secs(3);
/// Holds a key that was made here, from before the ledger takes it until the rotation is complete.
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
    let key = |text: &str| MasterKey::new(text).map_err(anyhow::Error::msg);
    let given = options
        .new_master_key
        .as_deref()
        .map(|text| text.trim_end_matches(['\r', '\n']))
        .filter(|text| !text.is_empty());
    let rotation = match given {
        // The old key opens nothing once a first run has finished.
        Some(text) if current_id(&*log, &ledger).await? == Some(key(text)?.id()) => {
            Rotation::open(&*log, &ledger, key(text)?).await?
        }
        _ => Rotation::open(&*log, &ledger, options.master_key.required(&directory)?).await?,
    };
    // The directory may be another ledger's, and then its files are left alone.
    let own = directory.read(data_dir::MASTER_KEY)?.filter(|text| key(text).is_ok_and(|key| rotation.knows(&key)));
    let text = match (given, &own) {
        (Some(text), _) => text.to_owned(),
        (None, Some(_)) if options.kafka.cluster()?.is_none() => {
            directory.read(NEXT_KEY)?.unwrap_or_else(MasterKey::generate)
        }
        (None, _) => bail!("give the new key as GRANTBOOK_NEW_MASTER_KEY"),
    };
    let (new, has_file) = (key(&text)?, own.is_some());
    (has_file && given.is_none()).then(|| directory.write(NEXT_KEY, &text)).transpose()?;
    rotation.hand_over(&new).await?;
    if let Some(old) = own.filter(|old| *old != text) {
        let kept = format!("{}.{:016x}", data_dir::MASTER_KEY, key(&old)?.id());
        directory.write(&kept, &old).and_then(|()| directory.write(data_dir::MASTER_KEY, &text))?;
        println!(
            "The old key is in {}. Move it to where you keep the keys of backups.",
            directory.path.join(kept).display()
        );
    }
    if options.kafka.cluster()?.is_some() || directory.is_in_use() {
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
        let _ = has_file.then(|| std::fs::remove_file(directory.path.join(NEXT_KEY)));
    }

    println!(
        "The master key is now {:016x}, and {count} erasable keys were sealed again. Running nodes take it up by themselves.",
        new.id()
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
