//! Writes subjects, licenses or orders as rows that an import reads back as they are.

use serde_json::{Number, Value};

use super::licenses::{entries_in, items_with_licenses};
use super::sheet::{Cell, Sheet};
use crate::cell::guard::guarded;
use crate::columns::{Column, Form, Kind};
use crate::values::split_list;

/// These say how to make a subject, or repeat what other columns hold.
const ONLY_IMPORTED: [&str; 3] = ["source", "sync_source", "devices"];

pub struct Table {
    kind: Kind,
    columns: Vec<&'static Column>,
    sheet: Sheet,
}

impl Table {
    pub fn new(kind: Kind) -> Self {
        let columns: Vec<&Column> =
            kind.columns().iter().filter(|column| !ONLY_IMPORTED.contains(&column.name)).collect();
        let sheet = Sheet::with_header(columns.iter().map(|column| column.name));
        Self { kind, columns, sheet }
    }

    /// Adds the rows of a subject, license or order, as the API shows it and with its `tenant`.
    pub fn add(&mut self, thing: &Value) {
        let mut entries = match self.kind {
            Kind::Subjects => entries_in(thing, "devices").to_vec(),
            Kind::Licenses => Vec::new(),
            Kind::Orders => items_with_licenses(thing),
        };
        if entries.is_empty() {
            entries.push(Value::Null);
        }
        for entry in &entries {
            let mut row = Vec::new();
            for column in &self.columns {
                let source = if column.is_repeated() { entry } else { thing };
                let value = column.path().fold(source, |object, name| &object[name]);
                row.push(Cell::Plain(guarded(&text_of(value, column.form)).into_owned()));
            }
            self.sheet.push(row);
        }
    }

    pub fn into_sheet(self) -> Sheet {
        self.sheet
    }
}

fn text_of(value: &Value, form: Form) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(entries) if form != Form::LicenseStates => list_text(entries),
        Value::Number(number) if form == Form::Quantity => quantity_text(number),
        other => other.to_string(),
    }
}

/// Between semicolons if an import splits that into the same entries, and otherwise in JSON.
fn list_text(entries: &[Value]) -> String {
    let texts: Vec<&str> = entries.iter().filter_map(Value::as_str).collect();
    let joined = texts.join("; ");
    if split_list(&joined).is_ok_and(|split| split == texts) { joined } else { Value::from(entries).to_string() }
}

fn quantity_text(number: &Number) -> String {
    let text = number.as_f64().expect("a quantity has at most 15 digits").to_string();
    // With three decimals it could be taken for thousands.
    let has_three_decimals = text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3);
    if has_three_decimals { format!("{text}0") } else { text }
}
