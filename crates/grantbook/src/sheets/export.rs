//! Writes subjects, licenses or orders so that an import reads them back as they are.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use grantbook_client::Client;
use grantbook_schema::Operation;
use grantbook_sheets::{Kind, Table};
use serde_json::{Value, json};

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
    let mut table = Table::new(kind);
    let bar = indicatif::ProgressBar::new(tenants.len() as u64);
    for tenant in bar.wrap_iter(tenants.into_iter()) {
        for mut thing in all(&client, list, json!({"tenant": tenant})).await? {
            thing["tenant"] = tenant.clone();
            table.add(&thing);
        }
    }
    bar.finish_and_clear();
    match file.filter(|file| file.as_os_str() != "-") {
        None => Ok(std::io::stdout().write_all(&table.separated()?)?),
        Some(file) => {
            let is_workbook = file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx"));
            // Without the mark, Excel reads UTF-8 as the local code page.
            let bytes =
                if is_workbook { table.workbook()? } else { ["\u{feff}".as_bytes(), &table.separated()?].concat() };
            std::fs::write(&file, bytes).with_context(|| format!("cannot write {}", file.display()))?;
            eprintln!("Wrote {} rows to {}.", table.count(), file.display());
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
