//! Backs a ledger up while it is served, and restores it to either log.
//!
//! A backup is a directory: an embedded log with its erasable keys, and the heads that it must end in.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use grantbook_engine::rotation;
use grantbook_log::embedded::Embedded;
use grantbook_log::{Frozen, Ledger, Log};

use super::heads::Heads;
use crate::data_dir::{self, DataDir, DirOptions};
use crate::options::{KafkaOptions, LogOptions};

const HEADS: &str = "heads.json";

#[derive(Args)]
pub struct Options {
    /// The backup's directory.
    #[arg(value_name = "BACKUP")]
    path: PathBuf,
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    log: LogOptions,
}

pub async fn back_up(options: Options) -> Result<()> {
    options.log.install()?;
    let path = options.path.display();
    ensure!(is_free(&options.path), "{path} is there already, and a backup replaces nothing; name a new directory");
    let (log, ledger) = super::open_live(&options.directory.or(data_dir::DEFAULT), &options.kafka).await?;
    let source = Frozen::of(log, &ledger).await?;

    let backup = DataDir::at(&options.path).locked()?;
    let written = async {
        let target = Embedded::open(&backup.log())?;
        let records = super::copy(&source, &target, &ledger).await?;
        let mut heads = verified(&target, &ledger, None).await?;
        heads.keys = Some(hash_of_keys(&target).await?);
        let advice = advice(&target, &ledger).await?;
        drop(target);
        Embedded::archive(&backup.log())?;
        // Written last: a directory without it is a backup that was cut short.
        backup.write(HEADS, &heads.to_json()).map(|()| {
            format!("Backed up {records} records and the erasable keys to {path}, and verified them.\n{advice}")
        })
    };
    let said = written.await.inspect_err(|_| _ = fs::remove_dir_all(backup.log())).context("no backup was made")?;
    println!("{said}");
    Ok(())
}

pub async fn restore(options: Options) -> Result<()> {
    options.log.install()?;
    let backup = DataDir::at(&options.path);
    ensure!(
        options.path.join(HEADS).exists(),
        "{} is no backup, or one that was cut short: it has no {HEADS}",
        options.path.display()
    );
    let heads = Heads::read(&options.path.join(HEADS))?;
    let source = Embedded::snapshot(&backup.log())?;
    let ledger = Ledger::find(&source).await?.context("the backup holds no ledger")?;
    let heads = heads.fitting(&ledger)?;
    verified(&source, &ledger, Some(&heads)).await.context("the backup is damaged, and nothing was restored")?;
    ensure!(
        heads.keys == Some(hash_of_keys(&source).await?),
        "the backup's erasable keys are damaged, and nothing was restored"
    );

    let records = match options.kafka.cluster()? {
        Some(cluster) => {
            let target = super::kafka_target(&cluster, &ledger).await?;
            super::copy(&source, &target, &ledger).await.context("the restore is not complete")?
        }
        None => {
            let directory = options.directory.or(data_dir::DEFAULT).locked()?;
            ensure!(
                is_free(&directory.log()),
                "{} holds a ledger, and a restore replaces nothing; use another --data-dir",
                directory.path.display()
            );
            let draft = directory.log().with_extension("new");
            let _ = fs::remove_dir_all(&draft);
            let records =
                super::copy(&source, &Embedded::open(&draft)?, &ledger).await.context("nothing was restored")?;
            let _ = fs::remove_dir_all(directory.read_models());
            fs::rename(&draft, directory.log()).and_then(|()| fs::File::open(&directory.path)?.sync_all())?;
            records
        }
    };
    println!(
        "Restored {records} records and the erasable keys, and verified them.\n{}",
        advice(&source, &ledger).await?
    );
    println!("Erase again whoever was erased after the backup was made.");
    Ok(())
}

/// A lock alone is what a failed attempt leaves.
fn is_free(path: &Path) -> bool {
    !path.exists()
        || fs::read_dir(path).is_ok_and(|entries| entries.flatten().all(|entry| entry.file_name() == data_dir::LOCK))
}

async fn verified(log: &dyn Log, ledger: &Ledger, saved: Option<&Heads>) -> Result<Heads> {
    match super::verify::check(log, ledger, saved, None).await? {
        (reports, damage) if damage.is_empty() => Ok(Heads::of(ledger, reports.into_iter().map(|report| report.head))),
        (_, damage) => bail!("{}", damage.join("; ")),
    }
}

async fn hash_of_keys(log: &dyn Log) -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    for (id, value) in log.erasable().all().await? {
        hasher.update(&id.to_be_bytes()).update(blake3::hash(&value).as_bytes());
    }
    Ok(hasher.finalize().to_hex().to_string())
}

async fn advice(log: &dyn Log, ledger: &Ledger) -> Result<String> {
    let id = rotation::current_id(log, ledger).await?.context(rotation::KEYS_MISSING)?;
    Ok(format!(
        "The master key is not in a backup. Serving this one needs the key that the ledger had at the time of the backup (id {id:016x}), \
         as GRANTBOOK_MASTER_KEY or in the file {} of the data directory.",
        data_dir::MASTER_KEY
    ))
}
