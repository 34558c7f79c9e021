//! Sends a file's rows in batches, and reports each refused one by its line.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use grantbook_schema::v1::{BatchRequest, Command};
use indicatif::{ProgressBar, ProgressStyle};
use prost::Message;
use serde::Serialize;

use super::Kind;
use super::cells::Spelling;
use super::items::{Item, Layout};
use super::reading::{self, Source};
use crate::options::REQUEST;
use crate::remote::Connection;
use crate::{files, tables};

const FILE_BYTES_MAX: u64 = 100 << 20;
const BATCH_ITEMS_MAX: usize = 2000;
const BATCH_BYTES_MAX: usize = 2 << 20;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
    kind: Kind,
    /// CSV, or a workbook. Use - for standard input.
    file: PathBuf,
    #[command(flatten)]
    how: How,
}

#[derive(Args)]
#[command(next_help_heading = REQUEST)]
struct How {
    /// The tenant of every row that names none.
    #[arg(long)]
    tenant: Option<String>,
    /// Judges each row against the ledger as it is, and changes nothing.
    #[arg(long)]
    dry_run: bool,
    /// A column that is none of Grantbook's business.
    #[arg(long, value_name = "TITLE")]
    ignore_column: Vec<String>,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    spelling: Spelling,
}

/// It counts subjects, licenses or orders. One can have several rows.
#[derive(Default, Serialize)]
struct Report {
    changed: u64,
    unchanged: u64,
    skipped: u64,
    refused: Vec<Refusal>,
    dry_run: bool,
}

#[derive(Serialize)]
struct Refusal {
    line: u64,
    lines: Vec<u64>,
    reason: String,
}

impl Report {
    fn refuse(&mut self, item: &Item, reason: String) {
        self.refused.push(Refusal { line: item.lines[0], lines: item.lines.clone(), reason });
    }
}

pub async fn run(Options { connection, kind, file, how }: Options) -> Result<ExitCode> {
    let read = || {
        let mut rows = reading::rows(&files::read_bytes(&file, FILE_BYTES_MAX)?, kind, &how.source)?;
        anyhow::Ok(
            Layout::of(&rows.remove(0), kind, how.tenant.as_deref(), &how.ignore_column)?.items(rows, &how.spelling),
        )
    };
    let (items, client) = (read().with_context(|| format!("in {}", file.display()))?, connection.client()?);
    let bar = ProgressBar::new(items.len() as u64)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len}, {eta} left")?);

    let (mut report, mut items) = (Report { dry_run: how.dry_run, ..Report::default() }, items.iter().peekable());
    while items.peek().is_some() {
        let (mut sent, mut commands, mut bytes): (Vec<&Item>, Vec<Command>, usize) = (Vec::new(), Vec::new(), 0);
        while let Some(item) = items.next_if(|_| sent.len() < BATCH_ITEMS_MAX && bytes < BATCH_BYTES_MAX) {
            bar.inc(1);
            match item.command(kind) {
                Ok(Some(command)) if command.encoded_len() > BATCH_BYTES_MAX / 2 => {
                    report.refuse(item, "the row is over 1 MiB".to_owned())
                }
                Ok(Some(command)) => {
                    bytes += command.encoded_len();
                    sent.push(item);
                    commands.push(command);
                }
                Ok(None) => report.skipped += 1,
                Err(reason) => report.refuse(item, reason),
            }
        }
        let stopped = || {
            format!(
                "the import stopped at line {}; running it again goes on from there",
                sent.first().map_or(0, |item| item.lines[0])
            )
        };
        let outcomes =
            client.call(BatchRequest { items: commands, dry_run: how.dry_run }).await.with_context(stopped)?;
        for (item, outcome) in sent.iter().zip(outcomes.items) {
            match outcome.problem() {
                Some(problem) => report.refuse(item, problem.to_string()),
                None if outcome.unchanged() => report.unchanged += 1,
                None => report.changed += 1,
            }
        }
    }
    bar.finish_and_clear();
    report.refused.sort_by_key(|refusal| refusal.line);
    print(&report, connection.json)?;
    Ok(if report.refused.is_empty() { ExitCode::SUCCESS } else { ExitCode::from(1) })
}

fn print(report: &Report, as_json: bool) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    if as_json {
        writeln!(out, "{}", serde_json::to_string_pretty(report)?)?;
    } else {
        for Refusal { lines, reason, .. } in &report.refused {
            let lines: Vec<String> = lines.iter().map(u64::to_string).collect();
            writeln!(out, "line {}: {}", lines.join(", "), tables::printable(reason))?;
        }
        let Report { changed, unchanged, skipped, refused, dry_run } = report;
        let end = if *dry_run { " This was a dry run, and nothing was changed." } else { "" };
        writeln!(out, "{changed} changed, {unchanged} unchanged, {skipped} skipped, {} refused.{end}", refused.len())?;
    }
    Ok(out.flush()?)
}
