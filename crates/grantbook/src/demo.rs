//! Sample data, and things to try with it.

use std::sync::Arc;

use anyhow::{Result, ensure};
use grantbook_engine::{Call, Engine};
use grantbook_schema::v1::ConsumeRequest;
use grantbook_schema::{Operation, Position, Request};

use crate::data_dir::DataDir;
use crate::files::documents;
use crate::remote::Catalog;

/// Marks a directory as the demo's, and says whether the samples are all in.
const MARK: &str = "demo";
const FILLED: &str = "filled";
/// Less than any month, so that monthly balances have not been reset.
const DAYS: u32 = 24;
const DAY_SECONDS: u32 = 24 * 3600;

/// Refuses to put sample data in a real ledger: it could never be taken out again.
pub fn claim(directory: &DataDir, is_cluster: bool) -> Result<()> {
    ensure!(!is_cluster, "the demo runs on the embedded log; leave out --kafka");
    if directory.read(MARK)?.is_none() {
        ensure!(
            !directory.log().exists(),
            "{} holds a real ledger; give the demo another --data-dir",
            directory.path.display()
        );
        directory.write(MARK, "")?;
    }
    Ok(())
}

/// How far back the ledger's clock starts.
pub fn clock_lag_seconds(directory: &DataDir) -> Result<u32> {
    Ok(if directory.read(MARK)?.as_deref() == Some(FILLED) { 0 } else { DAYS * DAY_SECONDS })
}

/// Loads the samples, and spreads their larger consumes over the last weeks.
pub async fn fill(engine: &Arc<Engine>, directory: &DataDir) -> Result<()> {
    if directory.read(MARK)?.as_deref() == Some(FILLED) {
        return Ok(());
    }
    let definitions = [include_str!("../samples/definitions.yaml"), include_str!("../samples/access-rules.yaml")];
    let mut plan: Vec<(u32, Request)> =
        definitions.into_iter().map(|yaml| Ok((0, sample("apply", yaml)?))).collect::<Result<_>>()?;
    if let Request::Batch(batch) = sample("batch", include_str!("../samples/activity.yaml"))? {
        for item in batch.items {
            plan.extend(days_of(item.into_request()?.0));
        }
    }
    plan.sort_by_key(|(day, _)| *day);
    for (index, (day, request)) in plan.into_iter().enumerate() {
        engine.set_clock_lag((DAYS - day) * DAY_SECONDS);
        let call = Call {
            idempotency_key: Some(Call::own_key(format_args!("demo {index}"))),
            ..Call::internal("demo", request)
        };
        engine.execute(call, &Position::default()).await.outcome.into_result()?;
    }
    engine.set_clock_lag(0);
    directory.write(MARK, FILLED)
}

/// A command, or its parts, each with its day from 0 to `DAYS`.
fn days_of(request: Request) -> Vec<(u32, Request)> {
    match request {
        Request::Consume(consume) if let Some(total) = consume.quantity().as_whole().filter(|total| *total >= 100) => {
            let weights = || (1..=DAYS).map(|day| (u64::from(day * day) + total) % 7 + u64::from(day / 6));
            let by = |day: u32| total * weights().take(day as usize).sum::<u64>() / weights().sum::<u64>();
            let part = |day: u32| {
                (day, ConsumeRequest { quantity: Some((by(day) - by(day - 1)).into()), ..consume.clone() }.into())
            };
            (1..=DAYS).filter(|day| by(*day) > by(day - 1)).map(part).collect()
        }
        Request::TakeLease(_) | Request::PlaceHold(_) | Request::RequestService(_) => vec![(DAYS, request)],
        _ => vec![(0, request)],
    }
}

/// Prints things to try. `console` is the path that signs in.
pub fn welcome(directory: &DataDir, url: &str, console: &str, is_named: bool) {
    let quoted = |text: String| match text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    };
    let (program, path) =
        (quoted(std::env::args().next().unwrap_or_default()), quoted(directory.path.display().to_string()));
    let setting = if is_named { format!("  export GRANTBOOK_DATA_DIR={path}\n") } else { String::new() };
    println!(
        "
Grantbook is running at {url}, with sample data in {path}.
This link signs you in to the console, once:

  {url}{console}

In another terminal, in this directory, try:

{setting}  {program} order acme po-1 starter
  {program} consume acme api-calls 600
  {program} consume acme api-calls 600    # refused: only 400 are left
  {program} summary globex
  {program} check globex music --context-path /downloads/music --context-geo Germany/Bremen    # refused: only in Bayern
  curl -H \"Authorization: Bearer ${{GRANTBOOK_ADMIN_KEY:-$(cat {path}/admin-key)}}\" {url}/v1/tenants/globex/balances
"
    );
}

fn sample(operation: &str, yaml: &str) -> Result<Request> {
    let operation = Operation::named(operation).expect("the samples name operations of the schema");
    let mut request = operation.request();
    documents::merge(&mut request, yaml, Catalog::new().shape_of(operation))?;
    if !matches!(request, Request::Batch(_)) {
        request.validate()?;
    }
    Ok(request)
}
