//! Sample data, and things to try with it.

use std::sync::Arc;

use anyhow::{Result, ensure};
use grantbook_engine::{Call, Engine};
use grantbook_schema::{Operation, Position, Request};

use crate::data_dir::DataDir;
use crate::files::documents;
use crate::remote::Catalog;

/// Marks a directory as the demo's, and says whether the samples are all in.
const MARK: &str = "demo";
const FILLED: &str = "filled";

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

pub async fn fill(engine: &Arc<Engine>, directory: &DataDir, url: &str, is_named: bool) -> Result<()> {
    if directory.read(MARK)?.as_deref() != Some(FILLED) {
        let definitions = [include_str!("../samples/definitions.yaml"), include_str!("../samples/access-rules.yaml")];
        let mut calls = definitions
            .into_iter()
            .map(|yaml| Ok(Call::internal("demo", sample("apply", yaml)?)))
            .collect::<Result<Vec<Call>>>()?;
        if let Request::Batch(batch) = sample("batch", include_str!("../samples/activity.yaml"))? {
            for (index, item) in batch.items.into_iter().enumerate() {
                let idempotency_key = Some(Call::own_key(format_args!("demo {index}")));
                calls.push(Call { idempotency_key, ..Call::internal("demo", item.into_request()?.0) });
            }
        }
        for call in calls {
            engine.execute(call, &Position::default()).await.outcome.into_result()?;
        }
        directory.write(MARK, FILLED)?;
    }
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
In another terminal, in this directory, try:

{setting}  {program} order acme po-1 starter
  {program} consume acme api-calls 600
  {program} consume acme api-calls 600    # refused: only 400 are left
  {program} summary globex
  {program} check globex music --context-path /downloads/music --context-geo Germany/Bremen
  curl -H \"Authorization: Bearer ${{GRANTBOOK_ADMIN_KEY:-$(cat {path}/admin-key)}}\" {url}/v1/tenants/globex/balances
"
    );
    Ok(())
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
