//! Checks a ledger. It needs no secret, changes nothing, and works beside a running server.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use data_encoding::HEXLOWER;
use grantbook_engine::rotation;
use grantbook_engine::verify::{self, Models, Report};
use grantbook_log::{Fault, Frozen, Ledger, Log};
use serde_json::json;

use super::heads::Heads;
use crate::data_dir::{self, DataDir, DirOptions};
use crate::options::{KafkaOptions, REQUEST};
use crate::tables;

/// A copy of read models that a server is writing to can be torn. One that differs this often is not.
const LIVE_ATTEMPTS: u32 = 3;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    /// Also checks that the log still holds the heads in this file, and so all that came before them.
    #[arg(long, help_heading = REQUEST, value_name = "FILE")]
    heads: Option<PathBuf>,
    /// Saves the heads in this file, if all is well. Keep it where the ledger's operators cannot change it.
    #[arg(long, help_heading = REQUEST, value_name = "FILE")]
    save_heads: Option<PathBuf>,
}

struct Findings {
    ledger: Ledger,
    reports: Vec<Report>,
    /// What is wrong with the log or its keys.
    damage: Vec<String>,
    differences: Vec<String>,
    /// Why the read models could not be opened.
    unreadable: Option<String>,
}

pub async fn run(options: Options) -> Result<ExitCode> {
    // sled can panic on a damaged file. That is caught, and reported as a finding.
    std::panic::set_hook(Box::new(|_| ()));
    let directory = options.directory.or(data_dir::DEFAULT);
    let mut attempts = if directory.is_in_use() { LIVE_ATTEMPTS } else { 1 };
    let Findings { ledger, reports, mut damage, differences, unreadable } = loop {
        attempts -= 1;
        match examine(&options, &directory).await {
            Ok(findings) if attempts > 0 && (findings.unreadable.is_some() || !findings.differences.is_empty()) => {}
            Ok(findings) => break findings,
            Err(error) => match error.downcast_ref() {
                Some(Fault::Damaged(why)) => return Ok(failed(std::slice::from_ref(why))),
                _ => return Err(error),
            },
        }
    };
    let row = |(stream, report): (grantbook_schema::Stream, &Report)| {
        let Report { head, events, repairs, .. } = report;
        json!({"stream": stream.to_string(), "height": head.height, "events": events, "repairs": (!repairs.is_empty()).then_some(repairs.len()), "head": HEXLOWER.encode(&head.hash)})
    };
    println!(
        "Ledger {}\n\n{}\n",
        HEXLOWER.encode(&ledger.genesis.ledger),
        tables::list(&ledger.streams().zip(&reports).map(row).collect::<Vec<_>>())
    );

    for (stream, report) in ledger.streams().zip(&reports) {
        report
            .repairs
            .iter()
            .for_each(|(time, reason)| println!("{stream} was repaired at {time}. {}", tables::printable(reason)));
    }
    let remedy = "The log decides: stop the node and run `grantbook rebuild`";
    damage.extend(differences.iter().map(|what| format!("{what}. {remedy}")));
    match unreadable {
        Some(_) if directory.is_in_use() => {
            println!("The read models changed too fast to be copied. Stop the node to have them compared.")
        }
        Some(why) => damage.push(format!("the read models are damaged: {why}. {remedy}")),
        None => {}
    }
    if !damage.is_empty() {
        return Ok(failed(&damage));
    }
    println!("Every hash chain is whole{}.", if options.heads.is_some() { ", and holds its saved head" } else { "" });
    match reports.iter().filter(|report| report.has_compared).count() {
        0 => println!("No read models were compared."),
        count => println!("The read models of {count} of {} streams equal a fresh replay.", reports.len()),
    }
    if let Some(path) = &options.save_heads {
        let heads = Heads::of(&ledger, reports.into_iter().map(|report| report.head));
        fs::write(path, heads.to_json() + "\n").with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn failed(findings: &[String]) -> ExitCode {
    findings.iter().for_each(|finding| eprintln!("FAILED: {}", tables::printable(finding)));
    ExitCode::from(1)
}

async fn examine(options: &Options, directory: &DataDir) -> Result<Findings> {
    let scratch = tempfile::tempdir().context("cannot make a temporary directory; set TMPDIR")?;
    let copy = scratch.path().join("copy");
    copy_tree(&directory.read_models(), &copy)
        .context("cannot copy the read models to a temporary directory; set TMPDIR")?;
    let (models, unreadable) = Models::open(&copy, &scratch.path().join("fresh"))
        .map_or_else(|why| (None, Some(why)), |models| (models, None));

    let (log, ledger) = super::open_live(directory, &options.kafka).await?;
    let saved = options.heads.as_deref().map(|path| Heads::read(path)?.fitting(&ledger)).transpose()?;
    let log = Frozen::of(log, &ledger).await?;
    let (reports, damage) = check(&log, &ledger, saved.as_ref(), models.as_ref()).await?;
    let differs = |(stream, report): (_, &Report)| {
        Some(format!("the read models of {stream} differ from a fresh replay: {}", report.difference.as_ref()?))
    };
    let differences = ledger.streams().zip(&reports).filter_map(differs).collect();
    Ok(Findings { ledger, reports, damage, differences, unreadable })
}

/// A report on each stream, and all that is wrong with the log and its keys.
pub(super) async fn check(
    log: &dyn Log,
    ledger: &Ledger,
    saved: Option<&Heads>,
    models: Option<&Models>,
) -> Result<(Vec<Report>, Vec<String>)> {
    let (bar, mut reports, mut damage) = (super::progress(log, ledger).await?, Vec::new(), Vec::new());
    for stream in ledger.streams() {
        let saved = saved.map(|heads| heads.of_stream(stream));
        let report = verify::stream(log, ledger, stream, saved.as_ref(), models, || bar.inc(1)).await?;
        damage.extend(report.damage.iter().map(|what| format!("in {stream}, {what}")));
        reports.push(report);
    }
    bar.finish_and_clear();
    damage.extend(rotation::current_id(log, ledger).await?.is_none().then(|| rotation::KEYS_MISSING.to_owned()));
    Ok((reports, damage))
}

/// A file that goes away meanwhile is left out. Directories come last, so sled is copied before the blocks that it names.
fn copy_tree(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to)?;
    let mut entries: Vec<_> = fs::read_dir(from).into_iter().flatten().flatten().collect();
    entries.sort_by_cached_key(|entry| entry.path().is_dir());
    for entry in entries {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        match if from.is_dir() { copy_tree(&from, &to) } else { fs::copy(&from, &to).map(drop) } {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
}
