//! Writes subjects, licenses or orders so that an import reads them back as they are.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use grantbook_api::sheets::guarded;
use grantbook_client::Client;
use grantbook_schema::Operation;
use serde_json::{Value, json};

use super::columns::{Column, Form};
use super::{Kind, cells};
use crate::options::REQUEST;
use crate::remote::Connection;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
    kind: Kind,
    /// A name that ends in .xlsx makes a workbook, and any other CSV. Without one, CSV goes to standard output.
    file: Option<PathBuf>,
    /// Only this tenant's. Without it, those of every tenant that the key reaches.
    #[arg(long, help_heading = REQUEST)]
    tenant: Option<String>,
}

pub async fn run(Options { connection, kind, file, tenant }: Options) -> Result<()> {
    let client = connection.client()?;
    let tenants = match tenant {
        Some(tenant) => vec![tenant.into()],
        None => {
            all(&client, "list_tenants", json!({})).await?.into_iter().map(|mut tenant| tenant["id"].take()).collect()
        }
    };
    let list = match kind {
        Kind::Subjects => "list_subjects",
        Kind::Licenses => "list_licenses",
        Kind::Orders => "list_orders",
    };
    let columns: Vec<&Column> =
        kind.columns().iter().filter(|column| !["source", "sync_source", "devices"].contains(&column.name)).collect();
    let mut rows: Vec<Vec<String>> = vec![columns.iter().map(|column| column.name.to_owned()).collect()];
    let bar = indicatif::ProgressBar::new(tenants.len() as u64);
    for tenant in bar.wrap_iter(tenants.into_iter()) {
        for mut thing in all(&client, list, json!({"tenant": tenant})).await? {
            thing["tenant"] = tenant.clone();
            let entries = kind.repeated().and_then(|list| thing[list].as_array()).filter(|entries| !entries.is_empty());
            for entry in entries.map_or(&[Value::Null][..], Vec::as_slice) {
                rows.push(columns.iter().map(|column| guarded(&cell(column, &thing, entry)).into_owned()).collect());
            }
        }
    }
    bar.finish_and_clear();
    match file.filter(|file| file.as_os_str() != "-") {
        None => Ok(std::io::stdout().write_all(&separated(&rows)?)?),
        Some(file) => {
            let is_workbook = file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx"));
            // Without the mark, Excel reads UTF-8 as the local code page.
            let bytes =
                if is_workbook { workbook(&rows)? } else { ["\u{feff}".as_bytes(), &separated(&rows)?].concat() };
            std::fs::write(&file, bytes).with_context(|| format!("cannot write {}", file.display()))?;
            eprintln!("Wrote {} rows to {}.", rows.len() - 1, file.display());
            Ok(())
        }
    }
}

async fn all(client: &Client, list: &str, mut fields: Value) -> Result<Vec<Value>> {
    let (operation, mut items) = (Operation::named(list).context("the schema has no such list")?, Vec::new());
    fields["limit"] = 1000.into();
    loop {
        let mut request = operation.request();
        request.merge_json(fields.to_string().as_bytes())?;
        let mut page = serde_json::to_value(client.send(&request, None).await?.answer)?;
        items.append(page["items"].as_array_mut().context("a list has items")?);
        fields["cursor"] = page["next_cursor"].take();
        if fields["cursor"].is_null() {
            return Ok(items);
        }
    }
}

fn cell(column: &Column, thing: &Value, entry: &Value) -> String {
    let (source, path) = column.path.strip_prefix("*.").map_or((thing, column.path), |path| (entry, path));
    match path.split('.').fold(source, |object, name| &object[name]) {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        list @ Value::Array(entries) => {
            let texts: Vec<&str> = entries.iter().filter_map(Value::as_str).collect();
            Some(texts.join("; ")).filter(|joined| cells::list(joined) == texts).unwrap_or_else(|| list.to_string())
        }
        Value::Number(number) if column.form == Form::Quantity => {
            let text = number.as_f64().unwrap_or_default().to_string();
            // With three decimals it could be taken for thousands.
            if text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) {
                format!("{text}0")
            } else {
                text
            }
        }
        other => other.to_string(),
    }
}

fn separated(rows: &[Vec<String>]) -> Result<Vec<u8>> {
    // Quoted throughout, so that a spreadsheet which splits at semicolons finds no formula behind one.
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
    rows.iter().try_for_each(|row| writer.write_record(row))?;
    Ok(writer.into_inner()?)
}

fn workbook(rows: &[Vec<String>]) -> Result<Vec<u8>> {
    const ROWS_MAX: usize = 1 << 20;
    ensure!(rows.len() <= ROWS_MAX, "a workbook holds {ROWS_MAX} rows, and there are {}; export to CSV", rows.len());
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet().set_freeze_panes(1, 0)?;
    for (line, row) in (0..).zip(rows) {
        (0..).zip(row).try_for_each(|(place, text)| sheet.write_string(line, place, text).map(drop))?;
    }
    Ok(book.save_to_buffer()?)
}
