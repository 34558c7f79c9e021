//! Sends a file to a server, and reports each refused row by its line.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use grantbook_sheets::{FILE_BYTES_MAX, How, Import, Kind, Note, Report};
use indicatif::{ProgressBar, ProgressStyle};

use crate::options::REQUEST;
use crate::remote::Connection;
use crate::{files, tables};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
    kind: Kind,
    /// CSV, or a workbook. Use - for standard input.
    file: PathBuf,
    #[command(flatten, next_help_heading = REQUEST)]
    how: How,
}

pub async fn run(Options { connection, kind, file, how }: Options) -> Result<ExitCode> {
    let read = || Import::read(&files::read_bytes(&file, FILE_BYTES_MAX)?, kind, &how);
    let (mut import, client) = (read().with_context(|| format!("in {}", file.display()))?, connection.client()?);
    import.remark().iter().for_each(|remark| eprintln!("note: {remark}"));
    let bar = ProgressBar::new(import.left() as u64)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len}, {eta} left")?);
    while let Some(batch) = import.next_batch() {
        let outcomes = client.call(batch).await.with_context(|| import.stopped())?;
        import.record(outcomes);
        bar.set_position(bar.length().unwrap_or(0) - import.left() as u64);
    }
    bar.finish_and_clear();
    let report = import.report();
    print(&report, connection.json)?;
    Ok(if report.refused.is_empty() { ExitCode::SUCCESS } else { ExitCode::from(1) })
}

fn print(report: &Report, as_json: bool) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    if as_json {
        writeln!(out, "{}", serde_json::to_string_pretty(report)?)?;
    } else {
        for Note { lines, reason, .. } in &report.refused {
            let lines: Vec<String> = lines.iter().map(u64::to_string).collect();
            writeln!(out, "line {}: {}", lines.join(", "), tables::printable(reason))?;
        }
        writeln!(out, "{report}")?;
    }
    Ok(out.flush()?)
}
