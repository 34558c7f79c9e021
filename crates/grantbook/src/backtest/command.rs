//! Starts a backtest, follows its progress, and fetches its results.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use grantbook_client::{Client, Error};
use grantbook_schema::v1::{
    ApplyRequest, Backtest, BacktestStatus, CancelBacktestRequest, GetBacktestRequest, Page, StartBacktestRequest,
};
use grantbook_schema::{Request, Time};
use indicatif::{ProgressBar, ProgressStyle};

use super::summary;
use crate::files::{self, documents};
use crate::options::REQUEST;
use crate::remote::{Catalog, Connection, parse_time, report_problem};
use crate::tables;

const PAGE_ITEMS: u32 = 1000;
const POLL_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
    /// The definitions to try, as `apply` takes them. An empty file changes nothing. Use - for standard input.
    #[arg(help_heading = REQUEST)]
    proposal: PathBuf,
    /// When the proposal takes effect: a time, or a date in UTC. [default: the ledger's start]
    #[arg(long, value_name = "TIME", value_parser = parse_time, help_heading = REQUEST)]
    from: Option<Time>,
    /// Replays only the requests before this time or date. [default: all up to now]
    #[arg(long, value_name = "TIME", value_parser = parse_time, help_heading = REQUEST)]
    to: Option<Time>,
    /// Only this tenant's requests.
    #[arg(long, help_heading = REQUEST)]
    tenant: Option<String>,
}

pub async fn run(catalog: &Catalog, options: Options) -> Result<ExitCode> {
    let Options { connection, proposal, from, to, tenant } = options;
    let proposal = Some(read_proposal(catalog, &proposal)?);
    let client = connection.client()?;
    let started = match client.call(StartBacktestRequest { proposal, from, to, tenant }).await {
        Ok(started) => started,
        Err(Error::Problem(problem)) => return report_problem(&problem, connection.json),
        Err(error) => return Err(error.into()),
    };
    for warning in &started.warnings.unwrap_or_default().sentences {
        eprintln!("warning: {}", tables::printable(warning));
    }
    let id = started.id;

    let bar = ProgressBar::new(0).with_style(ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")?);
    let ended = tokio::select! {
        ended = follow(&client, &id, &bar) => Some(ended),
        Ok(()) = tokio::signal::ctrl_c() => None,
    };
    bar.finish_and_clear();
    let Some(ended) = ended else {
        client.call(CancelBacktestRequest { id }).await?;
        bail!("the backtest was cancelled");
    };
    ended?;

    let backtest = fetch_whole(&client, &id).await?;
    if from.is_some_and(|from| from < backtest.from()) {
        eprintln!("note: it covers only the time since {}, when the ledger switched to format 2", backtest.from());
    }
    let text = if connection.json { serde_json::to_string_pretty(&backtest)? } else { summary::of(&backtest) };
    writeln!(io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}

fn read_proposal(catalog: &Catalog, path: &Path) -> Result<ApplyRequest> {
    let text = files::read_text(path)?;
    let mut request = Request::Apply(ApplyRequest::default());
    if !documents::is_empty(&text) {
        let shape = catalog.shape_of(request.operation());
        documents::merge(&mut request, &text, shape).with_context(|| format!("in {}", path.display()))?;
    }
    let Request::Apply(proposal) = request else { unreachable!("a request keeps its operation") };
    Ok(proposal)
}

/// Returns once the backtest is done.
async fn follow(client: &Client, id: &str, bar: &ProgressBar) -> Result<()> {
    loop {
        let backtest = client.call(page_of(id, 1, None)).await?;
        bar.set_length(backtest.events_total);
        bar.set_position(backtest.events_done);
        match backtest.status() {
            BacktestStatus::Running => tokio::time::sleep(POLL_INTERVAL).await,
            BacktestStatus::Done => return Ok(()),
            BacktestStatus::Cancelled => bail!("the backtest was cancelled on the server"),
            _ => bail!("the backtest failed: {}", backtest.problem.unwrap_or_default().detail),
        }
    }
}

async fn fetch_whole(client: &Client, id: &str) -> Result<Backtest> {
    let mut backtest = client.call(page_of(id, PAGE_ITEMS, None)).await?;
    while let Some(cursor) = backtest.next_cursor.take() {
        let next = client.call(page_of(id, PAGE_ITEMS, Some(cursor))).await?;
        backtest.items.extend(next.items);
        backtest.next_cursor = next.next_cursor;
    }
    Ok(backtest)
}

fn page_of(id: &str, limit: u32, cursor: Option<String>) -> GetBacktestRequest {
    GetBacktestRequest { id: id.to_owned(), page: Some(Page { limit: Some(limit), cursor }) }
}
