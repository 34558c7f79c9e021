//! CSV that a spreadsheet opens as text.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use grantbook_schema::v1::Codes;
use serde_json::Value;

use crate::columns::{Column, Form};
use crate::{Kind, cells};

/// Whether a cell could be taken for a formula, lose its spaces, or seem to be guarded already.
pub fn needs_guard(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['=', '+', '-', '@']) || text.trim() != text
}

/// A cell that no spreadsheet takes for a formula.
pub fn guarded(text: &str) -> Cow<'_, str> {
    if needs_guard(text) { format!("'{text}").into() } else { text.into() }
}

/// One row for each code.
pub fn codes(codes: &Codes) -> Vec<u8> {
    let (batch, mut sheet) = (codes.batch(), csv::Writer::from_writer(Vec::new()));
    let (product, expires_at) =
        (guarded(&batch.product), batch.expires_at.map(|time| time.to_string()).unwrap_or_default());
    let mut write = |row: [&str; 5]| sheet.write_record(row).expect("every row has five cells, and memory takes them");
    write(["code", "serial", "batch", "product", "expires_at"]);
    for (serial, code) in (1u32..).zip(&codes.codes) {
        write([code, &serial.to_string(), &batch.id, &product, &expires_at]);
    }
    sheet.into_inner().unwrap_or_default()
}

/// Rows that an import reads back as they are.
pub struct Table {
    kind: Kind,
    columns: Vec<&'static Column>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(kind: Kind) -> Self {
        let columns: Vec<&Column> = kind
            .columns()
            .iter()
            .filter(|column| !["source", "sync_source", "devices"].contains(&column.name))
            .collect();
        Self { kind, rows: vec![columns.iter().map(|column| column.name.to_owned()).collect()], columns }
    }

    /// Adds the rows of a subject, license or order, as the API shows it and with its `tenant`.
    pub fn add(&mut self, thing: &Value) {
        let entries =
            self.kind.repeated().and_then(|list| thing[list].as_array()).filter(|entries| !entries.is_empty());
        for entry in entries.map_or(&[Value::Null][..], Vec::as_slice) {
            self.rows
                .push(self.columns.iter().map(|column| guarded(&cell(column, thing, entry)).into_owned()).collect());
        }
    }

    /// How many rows there are below the header.
    pub fn count(&self) -> usize {
        self.rows.len() - 1
    }

    pub fn separated(&self) -> Result<Vec<u8>> {
        // Quoted throughout, so that a spreadsheet which splits at semicolons finds no formula behind one.
        let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
        self.rows.iter().try_for_each(|row| writer.write_record(row))?;
        Ok(writer.into_inner()?)
    }

    pub fn workbook(&self) -> Result<Vec<u8>> {
        const ROWS_MAX: usize = 1 << 20;
        let rows = &self.rows;
        ensure!(
            rows.len() <= ROWS_MAX,
            "a workbook holds {ROWS_MAX} rows, and there are {}; export to CSV",
            rows.len()
        );
        let mut book = rust_xlsxwriter::Workbook::new();
        let sheet = book.add_worksheet().set_freeze_panes(1, 0)?;
        for (line, row) in (0..).zip(rows) {
            (0..).zip(row).try_for_each(|(place, text)| sheet.write_string(line, place, text).map(drop))?;
        }
        Ok(book.save_to_buffer()?)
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
