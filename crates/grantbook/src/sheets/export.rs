//! Writes subjects, licenses, orders, usage or statements to a file, or to standard output.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use grantbook_client::Client;
use grantbook_schema::Operation;
use grantbook_sheets::{Kind, Sheet, Table};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::reports::{self, Filters, PAGE_ITEMS};
use crate::options::REQUEST;
use crate::remote::Connection;

/// Without it, Excel reads UTF-8 as the local code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
    kind: Contents,
    /// A name that ends in .xlsx makes a workbook, and any other CSV. Without one, CSV goes to standard output.
    file: Option<PathBuf>,
    /// Only this tenant's. Without it, those of every tenant that the key reaches.
    #[arg(long, help_heading = REQUEST)]
    tenant: Option<String>,
    #[command(flatten)]
    filters: Filters,
}

#[derive(Clone, Copy, ValueEnum)]
enum Contents {
    Subjects,
    Licenses,
    Orders,
    Usage,
    Statements,
}

pub async fn run(Options { connection, kind, file, tenant, filters }: Options) -> Result<()> {
    let is_report = matches!(kind, Contents::Usage | Contents::Statements);
    ensure!(
        is_report || filters == Filters::default(),
        "every filter but --tenant is only for usage and statements; leave the others out"
    );
    if connection.json || file.as_deref().is_some_and(|file| has_extension(file, "json")) {
        eprintln!(
            "warning: an export is CSV or xlsx, and never JSON; for JSON, give --json to the command that reads these"
        );
    }
    let client = connection.client()?;
    let tenants = match tenant {
        Some(tenant) => vec![tenant],
        None => tenant_ids(&client).await?,
    };
    let sheet = match kind {
        Contents::Subjects => read_table(&client, Kind::Subjects, &tenants).await?,
        Contents::Licenses => read_table(&client, Kind::Licenses, &tenants).await?,
        Contents::Orders => read_table(&client, Kind::Orders, &tenants).await?,
        Contents::Usage => reports::usage(&client, &tenants, &filters).await?,
        Contents::Statements => reports::statements(&client, &tenants, &filters).await?,
    };
    match file {
        Some(file) if file.as_os_str() != "-" => save(&sheet, &file),
        _ => Ok(std::io::stdout().write_all(&sheet.separated()?)?),
    }
}

async fn tenant_ids(client: &Client) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for tenant in list_all(client, "list_tenants", json!({})).await? {
        ids.push(tenant["id"].as_str().context("a tenant has an id")?.to_owned());
    }
    Ok(ids)
}

/// Rows that an import reads back as they are.
async fn read_table(client: &Client, kind: Kind, tenants: &[String]) -> Result<Sheet> {
    let list = match kind {
        Kind::Subjects => "list_subjects",
        Kind::Licenses => "list_licenses",
        Kind::Orders => "list_orders",
    };
    let mut table = Table::new(kind);
    let bar = ProgressBar::new(tenants.len() as u64);
    for tenant in tenants {
        for mut thing in list_all(client, list, json!({"tenant": tenant})).await? {
            thing["tenant"] = tenant.as_str().into();
            table.add(&thing);
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(table.into_sheet())
}

fn save(sheet: &Sheet, file: &Path) -> Result<()> {
    let is_workbook = has_extension(file, "xlsx");
    let bytes =
        if is_workbook { sheet.workbook()? } else { [BYTE_ORDER_MARK.as_bytes(), &sheet.separated()?].concat() };
    std::fs::write(file, bytes).with_context(|| format!("cannot write {}", file.display()))?;
    eprintln!("Wrote {} rows to {}.", sheet.count(), file.display());
    Ok(())
}

fn has_extension(file: &Path, wanted: &str) -> bool {
    file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// The items of every page of a list.
async fn list_all(client: &Client, list: &str, mut fields: Value) -> Result<Vec<Value>> {
    let operation = Operation::named(list).context("the schema has no such list")?;
    let mut items = Vec::new();
    fields["limit"] = PAGE_ITEMS.into();
    loop {
        let mut request = operation.request();
        request.merge_json(fields.to_string().as_bytes())?;
        let reply = client.send(&request, None).await?;
        let mut page = serde_json::to_value(reply.answer)?;
        items.append(page["items"].as_array_mut().context("a list has items")?);
        fields["cursor"] = page["next_cursor"].take();
        if fields["cursor"].is_null() {
            return Ok(items);
        }
    }
}
