//! Sends the request that the arguments spell, and prints its answer.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::{ArgMatches, FromArgMatches};
use grantbook_client::Error;
use grantbook_schema::v1::{Problem, answer};
use grantbook_schema::{Operation, Request};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::catalog::{self, Catalog};
use super::connection::Connection;
use crate::files::{self, documents, paths};
use crate::tables;

/// The exit code when the ledger said no. Any other failure is 2.
const REFUSED: u8 = 1;
const PAGE_ITEMS: u32 = 1000;

pub async fn run(catalog: &Catalog, operation: &'static Operation, matches: &ArgMatches) -> Result<ExitCode> {
    let connection = Connection::from_arg_matches(matches)?;
    let mut request = read_request(catalog, operation, matches)?;
    let idempotency_key = text_argument(matches, catalog::IDEMPOTENCY_KEY);
    let client = connection.client()?;
    let wants_all = request.page().is_none_or(|page| page.limit.is_none());
    let progress = ProgressBar::new_spinner();
    let mut shown = Value::Null;
    let mut all_succeeded = true;
    loop {
        let answer = match client.send(&request, idempotency_key).await {
            Ok(reply) => reply.answer,
            Err(Error::Problem(problem)) => return report_problem(&problem, connection.json),
            Err(error) => return Err(error.into()),
        };
        if let answer::Kind::Codes(codes) = &answer
            && !connection.json
        {
            io::stdout().write_all(&grantbook_sheets::codes(codes))?;
            return Ok(ExitCode::SUCCESS);
        }
        print_notes(&answer);
        all_succeeded &= is_success(&answer);
        shown = join_pages(shown, serde_json::to_value(&answer)?, &progress);
        match shown["next_cursor"].as_str() {
            Some(cursor) if wants_all => merge(&mut request, &json!({"cursor": cursor, "limit": PAGE_ITEMS}))?,
            _ => break,
        }
    }
    progress.finish_and_clear();
    print_answer(operation, shown, connection.json)?;
    Ok(if all_succeeded { ExitCode::SUCCESS } else { REFUSED.into() })
}

/// `None` also if the command has no such argument.
fn text_argument<'a>(matches: &'a ArgMatches, name: &str) -> Option<&'a str> {
    let given = matches.try_get_one::<String>(name).ok()??;
    Some(given)
}

/// The fields of the file, and over them those of the flags.
fn read_request(catalog: &Catalog, operation: &'static Operation, matches: &ArgMatches) -> Result<Request> {
    let mut request = operation.request();
    let mut flags = catalog.fields_given(operation, matches)?;
    if let Some(given) = text_argument(matches, catalog::FILE) {
        let path = paths::expand(Path::new(given)).with_context(|| format!("cannot read {given}"))?;
        let text = files::read_text(&path)?;
        let file_json = documents::merge(&mut request, &text, catalog.shape_of(operation))
            .with_context(|| format!("in {}", path.display()))?;
        complete_objects(&mut flags, &file_json)?;
    }
    merge(&mut request, &flags)?;
    Ok(request)
}

/// Gives each object of the flags the file's other fields, since a request takes an object whole.
///
/// With `reset: {unit: month, every: 3}` in the file, `--reset-unit week` becomes `{unit: week, every: 3}`.
fn complete_objects(flags: &mut Value, file_json: &str) -> Result<()> {
    for (name, value) in flags.as_object_mut().into_iter().flatten() {
        let Value::Object(object) = value else { continue };
        let file: Value = serde_json::from_str(file_json)?;
        for (field, from_file) in file[name.as_str()].as_object().into_iter().flatten() {
            if !object.contains_key(field) {
                object.insert(field.clone(), from_file.clone());
            }
        }
    }
    Ok(())
}

fn merge(request: &mut Request, fields: &Value) -> Result<()> {
    request.merge_json(fields.to_string().as_bytes()).map_err(|problem| anyhow!(problem.detail))
}

/// The next page, with the items of the earlier ones before its own.
fn join_pages(mut earlier: Value, mut next: Value, progress: &ProgressBar) -> Value {
    if let Some(Value::Array(all)) = earlier.get_mut("items")
        && let Some(Value::Array(items)) = next.get_mut("items")
    {
        all.append(items);
        progress.set_message(format!("{} so far", all.len()));
        std::mem::swap(all, items);
    }
    next
}

pub fn report_problem(problem: &Problem, as_json: bool) -> Result<ExitCode> {
    if as_json {
        writeln!(io::stdout(), "{}", serde_json::to_string_pretty(problem)?)?;
    }
    if problem.status != 409 {
        return Err(problem.clone().into());
    }
    eprintln!("refused: {}", tables::printable(&problem.to_string()));
    Ok(REFUSED.into())
}

fn print_answer(operation: &Operation, mut answer: Value, as_json: bool) -> Result<()> {
    if as_json {
        writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&answer)?)?;
        return Ok(());
    }
    // They are on standard error already.
    if !operation.reads
        && let Some(warnings) = answer.get_mut("warnings")
    {
        *warnings = Value::Null;
    }
    writeln!(io::stdout(), "{}", tables::render(operation.name, &answer))?;
    Ok(())
}

/// Says on standard error what a person should do about an answer.
fn print_notes(answer: &answer::Kind) {
    for warning in answer.warnings() {
        eprintln!("warning: {}", tables::printable(warning));
    }
    match answer {
        answer::Kind::Summary(summary) => {
            for rule in &summary.failed_rules {
                eprintln!("note: rule {rule:?} failed; `grantbook rules results` says why");
            }
        }
        answer::Kind::LedgerFormat(ledger) if ledger.format < ledger.newest_format => {
            let newest = ledger.newest_format;
            eprintln!("note: once every node runs this release, `grantbook upgrade` switches to format {newest}");
        }
        _ => {}
    }
}

fn is_success(answer: &answer::Kind) -> bool {
    match answer {
        answer::Kind::Verdict(verdict) => verdict.allowed,
        answer::Kind::SubjectVerdict(verdict) => verdict.allowed,
        answer::Kind::OutcomeList(outcomes) => outcomes.items.iter().all(|outcome| outcome.problem().is_none()),
        answer::Kind::MigrationList(migrations) => migrations.items.iter().all(|migration| migration.problem.is_none()),
        answer::Kind::EnrollmentList(list) => list.items.iter().all(|enrollment| enrollment.problem.is_none()),
        answer::Kind::RuleResult(result) => result.error.is_none(),
        _ => true,
    }
}
