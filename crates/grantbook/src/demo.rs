//! Sample data, and things to try with it.

use std::sync::Arc;

use anyhow::{Result, ensure};
use grantbook_engine::{Call, Engine};
use grantbook_schema::v1::{CommitHoldRequest, ConsumeRequest, PlaceHoldRequest, ReverseRequest, answer};
use grantbook_schema::{Asks, FromAnswer, Operation, Position, Request};

use crate::data_dir::DataDir;
use crate::files::documents;
use crate::remote::Catalog;

/// Marks a directory as the demo's, and says whether the samples are all in.
const MARK: &str = "demo";
const FILLED: &str = "filled";
/// Less than any month, so that monthly balances have not been reset.
const DAYS: u32 = 24;
const DAY_SECONDS: u32 = 24 * 3600;
/// A smaller consume stays in one piece.
const SPREAD_QUANTITY_MIN: u64 = 100;
/// The tenant that has bought the AI assistant.
const ASSISTANT_TENANT: &str = "quill-labs";

/// A sample command, and its day from 0 to `DAYS`.
struct Step {
    day: u32,
    request: Request,
}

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
    if is_filled(directory)? { Ok(0) } else { Ok(DAYS * DAY_SECONDS) }
}

fn is_filled(directory: &DataDir) -> Result<bool> {
    Ok(directory.read(MARK)?.as_deref() == Some(FILLED))
}

/// Loads the samples, and spreads their larger consumes over the last weeks.
pub async fn fill(engine: &Arc<Engine>, directory: &DataDir) -> Result<()> {
    if is_filled(directory)? {
        return Ok(());
    }
    for (index, step) in plan()?.into_iter().enumerate() {
        engine.set_clock_lag((DAYS - step.day) * DAY_SECONDS);
        send(engine, &index.to_string(), step.request).await?;
    }
    engine.set_clock_lag(0);
    stream_an_answer(engine).await?;
    directory.write(MARK, FILLED)
}

/// The step's name is its idempotency key, so a fill that was interrupted goes on where it stopped.
async fn send(engine: &Arc<Engine>, step: &str, request: Request) -> Result<answer::Kind> {
    let mut call = Call::internal("demo", request);
    call.idempotency_key = Some(Call::server_key(format_args!("demo {step}")));
    let reply = engine.execute(call, &Position::default()).await;
    Ok(reply.outcome.into_result()?)
}

async fn ask<R: Asks>(engine: &Arc<Engine>, step: &str, request: R) -> Result<R::Answer> {
    let mut request: Request = request.into();
    request.validate()?;
    let answer = send(engine, step, request).await?;
    Ok(R::Answer::expect_from(answer)?)
}

/// An answer takes more tokens than were held for it, and some are given back. Each step needs the id that the one
/// before it got, which a sample file cannot name.
async fn stream_an_answer(engine: &Arc<Engine>) -> Result<()> {
    let hold = PlaceHoldRequest {
        tenant: ASSISTANT_TENANT.to_owned(),
        feature: "tokens".to_owned(),
        quantity: Some(20_000.into()),
        subject: Some("writer".to_owned()),
        dimensions: [("model".to_owned(), "large".to_owned())].into(),
        reference: Some("chat-4411".to_owned()),
        ..Default::default()
    };
    let hold = ask(engine, "hold", hold).await?;

    let commit = CommitHoldRequest {
        tenant: ASSISTANT_TENANT.to_owned(),
        id: hold.id,
        quantity: Some(26_000.into()),
        ..Default::default()
    };
    let consumption = ask(engine, "commit", commit).await?;

    let reversal = ReverseRequest {
        tenant: ASSISTANT_TENANT.to_owned(),
        id: consumption.id,
        quantity: Some(6_000.into()),
        line: None,
        note: Some("The answer broke off".to_owned()),
    };
    ask(engine, "reversal", reversal).await?;
    Ok(())
}

/// Every sample command, in the order of their days.
fn plan() -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    for yaml in [include_str!("../samples/definitions.yaml"), include_str!("../samples/access-rules.yaml")] {
        steps.push(Step { day: 0, request: sample("apply", yaml)? });
    }
    if let Request::Batch(batch) = sample("batch", include_str!("../samples/activity.yaml"))? {
        for item in batch.items {
            let (request, _idempotency_key) = item.into_request()?;
            steps.extend(schedule(request));
        }
    }
    steps.sort_by_key(|step| step.day);
    Ok(steps)
}

fn schedule(request: Request) -> Vec<Step> {
    if let Request::Consume(consume) = &request
        && let Some(total) = consume.quantity().as_whole()
        && total >= SPREAD_QUANTITY_MIN
    {
        return spread(consume, total);
    }
    // These come last, so that they are still open when the demo starts.
    let is_recent = matches!(request, Request::TakeLease(_) | Request::PlaceHold(_) | Request::RequestService(_));
    let day = if is_recent { DAYS } else { 0 };
    vec![Step { day, request }]
}

/// Splits a consume into uneven daily parts that grow over time, and add up to its total exactly.
fn spread(consume: &ConsumeRequest, total: u64) -> Vec<Step> {
    let weight_of = |day: u32| (u64::from(day * day) + total) % 7 + u64::from(day / 6);
    let total_weight: u64 = (1..=DAYS).map(weight_of).sum();
    let mut steps = Vec::new();
    let mut weight_so_far = 0;
    let mut spent = 0;
    for day in 1..=DAYS {
        weight_so_far += weight_of(day);
        let part: u64 = total * weight_so_far / total_weight - spent;
        if part > 0 {
            let request = ConsumeRequest { quantity: Some(part.into()), ..consume.clone() };
            steps.push(Step { day, request: request.into() });
            spent += part;
        }
    }
    steps
}

fn shell_quoted(text: String) -> String {
    let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Prints things to try. `console` is the path that signs in, and `is_named` says that the directory is no default.
pub fn welcome(directory: &DataDir, url: &str, console: &str, is_named: bool) {
    let program = shell_quoted(std::env::args().next().unwrap_or_default());
    let path = shell_quoted(directory.path.display().to_string());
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
  {program} spend quill-labs tokens=1500 images=2 --subject writer    # paid with credits
  {program} consume quill-labs tokens 600000 --subject researcher --dimensions model=large    # refused: over a budget
  {program} budgets get quill-labs five-hours --subject researcher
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
