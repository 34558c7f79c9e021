//! Turns rows into commands. The rows of one subject or order make one command, and stand or fall together.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use grantbook_schema::json;
use grantbook_schema::v1::Command;
use serde_json::{Value, json};

use crate::Kind;
use crate::cells::{Cell, Spelling};
use crate::columns::{Column, Form, same_title};
use crate::reading::Row;

/// What an export says of things that an import must not bring back.
const ENDED: [&str; 3] = ["revoked", "cancelled", "replaced"];

/// A subject keeps those of these that the file has no column for.
const SUBJECT_FIELDS: [&str; 7] = ["kind", "name", "groups", "node", "profile", "services", "devices"];

pub struct Item {
    pub lines: Vec<u64>,
    pub fields: Value,
    /// Why its rows cannot be read.
    pub fault: Option<String>,
}

pub struct Layout<'a> {
    kind: Kind,
    /// For each place in a row: its column, `None` if it is ignored, and whether it has a title.
    columns: Vec<(Option<Column>, bool)>,
    tenant: Option<&'a str>,
}

impl<'a> Layout<'a> {
    pub fn of((line, titles): &Row, kind: Kind, tenant: Option<&'a str>, ignored: &[String]) -> Result<Self> {
        let mut columns: Vec<(Option<Column>, bool)> = Vec::new();
        for title in titles.iter().map(Cell::text) {
            let is_ignored = title.is_empty() || ignored.iter().any(|ignored| same_title(ignored, &title));
            let column = kind.column_titled(&title).filter(|_| !is_ignored);
            if column.is_none() && !is_ignored {
                let known: Vec<&str> = kind.columns().iter().map(|column| column.name).collect();
                bail!(
                    "line {line}: the column {title:?} is unknown; rename it to one of {}, or add --ignore-column {title:?}",
                    known.join(", ")
                );
            }
            let is_repeated =
                column.is_some_and(|new| columns.iter().any(|(old, _)| old.is_some_and(|old| old.name == new.name)));
            ensure!(!is_repeated, "line {line}: the column {title:?} means the same as an earlier one; remove one");
            columns.push((column, !title.is_empty()));
        }
        let has = |name: &str| columns.iter().any(|(column, _)| column.is_some_and(|column| column.name == name));
        ensure!(has("tenant") || tenant.is_some(), "line {line}: there is no tenant column; add one, or give --tenant");
        kind.required()
            .iter()
            .find(|name| !has(name))
            .map_or(Ok(()), |name| bail!("line {line}: there is no {name} column"))?;
        Ok(Self { kind, columns, tenant })
    }

    pub fn items(&self, rows: Vec<Row>, spelling: &Spelling) -> Vec<Item> {
        let (mut items, mut places): (Vec<Item>, BTreeMap<(String, String), usize>) = (Vec::new(), BTreeMap::new());
        let mut repeats: BTreeMap<String, u32> = BTreeMap::new();
        for row in rows.iter().filter(|row| !self.is_header_again(row)) {
            let mut item = self.item(row, spelling);
            // An id that is made of the row itself, so that importing it twice grants once.
            if self.kind == Kind::Licenses && item.fields.get("id").is_none() {
                item.fields.sort_all_objects();
                let hash = blake3::hash(item.fields.to_string().as_bytes()).to_hex()[..16].to_owned();
                item.fields["id"] = format!(
                    "import_{hash}_{}",
                    repeats.entry(hash.clone()).and_modify(|count| *count += 1).or_insert(1)
                )
                .into();
            }
            let key = item.fields["tenant"]
                .as_str()
                .zip(item.fields["id"].as_str())
                .map(|(tenant, id)| (tenant.to_owned(), id.to_owned()));
            match key.map(|key| *places.entry(key).or_insert(items.len())) {
                Some(place) if place < items.len() && self.kind.repeated().is_none() => {
                    let is_other = items[place].fields != item.fields;
                    item.fault =
                        item.fault.or(is_other
                            .then(|| format!("line {} has the same id, and other terms", items[place].lines[0])));
                    items.push(item);
                }
                Some(place) if place < items.len() => items[place].absorb(item, self.kind),
                _ => items.push(item),
            }
        }
        items
    }

    /// As where two files were joined.
    fn is_header_again(&self, (_, cells): &Row) -> bool {
        let is_title = |((column, _), cell): (&(Option<Column>, bool), &Cell)| {
            column.is_none_or(|column| {
                self.kind.column_titled(&cell.text()).is_some_and(|found| found.name == column.name)
            })
        };
        cells.len() > 1 && self.columns.iter().zip(cells).all(is_title)
    }

    fn item(&self, (line, cells): &Row, spelling: &Spelling) -> Item {
        let (mut fields, mut entry, mut fault) = (json!({}), Value::Null, None);
        for (index, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            let place = || format!("cell {}{line}", letters(index));
            let read = match self.columns.get(index) {
                Some((Some(column), _)) => spelling
                    .read(cell, column.form)
                    .map(|value| (column, value))
                    .map_err(|why| format!("{} ({}): {:?} {why}", place(), column.name, cell.text())),
                Some((None, true)) => continue,
                _ => Err(format!("{}: {:?} is under no title; is a separator not quoted?", place(), cell.text())),
            };
            match read {
                Ok((column, value)) => {
                    let (target, path) =
                        column.path.strip_prefix("*.").map_or((&mut fields, column.path), |path| (&mut entry, path));
                    *path.split('.').fold(target, |object, name| &mut object[name]) = value;
                }
                Err(why) => fault = fault.or(Some(why)),
            }
        }
        if let Some(list) = self.kind.repeated() {
            let paired =
                fields[list].as_object().into_iter().flatten().map(|(id, kind)| json!({"id": id, "type": kind}));
            fields[list] = paired.chain(Some(entry).filter(Value::is_object)).collect();
        }
        if self.kind == Kind::Subjects {
            let has = |field: &&str| {
                self.columns
                    .iter()
                    .flat_map(|(column, _)| column)
                    .any(|column| column.name == *field || (*field == "devices" && column.name.starts_with("device")))
            };
            fields["keep"] = SUBJECT_FIELDS.into_iter().filter(|field| !has(field)).collect();
        }
        match (self.tenant, fields["tenant"].as_str()) {
            (Some(tenant), None) => fields["tenant"] = tenant.into(),
            (Some(tenant), Some(other)) if tenant != other => {
                fault = fault.or_else(|| Some(format!("the row is for {other:?}, and --tenant says {tenant:?}")))
            }
            _ => {}
        }
        Item { lines: vec![*line], fields, fault }
    }
}

impl Item {
    fn absorb(&mut self, other: Self, kind: Kind) {
        self.fault = self.fault.take().or(other.fault);
        for (name, value) in other.fields.as_object().into_iter().flatten() {
            match (&mut self.fields[name], value) {
                (Value::Array(entries), Value::Array(more)) if kind.repeated() == Some(name) => {
                    let fresh: Vec<Value> =
                        more.iter().filter(|entry| kind == Kind::Orders || !entries.contains(entry)).cloned().collect();
                    entries.extend(fresh);
                }
                (known @ Value::Null, _) => *known = value.clone(),
                (known, _) if known == value => {}
                _ => {
                    self.fault = self.fault.take().or_else(|| {
                        Some(format!(
                            "line {} has the same id as line {}, and another {name}",
                            other.lines[0], self.lines[0]
                        ))
                    })
                }
            }
        }
        self.lines.extend(other.lines);
    }

    /// Its commands. None for what an export lists but has ended, or comes back with its order or provisioning list.
    pub fn commands(&self, kind: Kind) -> Result<Vec<Command>, String> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let (mut fields, status) = (self.fields.clone(), self.fields["status"].as_str().map(str::to_lowercase));
        let is_derived = fields.get("order").is_some()
            || fields["provisioned"].as_str().is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
        match status.as_deref() {
            None if is_derived => {
                return Err("a license of an order comes with that order; import orders, or add --ignore-column order"
                    .to_owned());
            }
            Some(status) if is_derived || ENDED.contains(&status) => return Ok(Vec::new()),
            Some("expired") if fields.get("ends_at").is_none() => {
                return Err("it is expired, but has no end; give one".to_owned());
            }
            _ => {}
        }
        let suspension = (kind == Kind::Licenses && status.as_deref() == Some("suspended"))
            .then(|| json!({"tenant": fields["tenant"], "suspend_license": {"id": fields["id"]}}));
        let object = fields.as_object_mut().ok_or("the row is empty")?;
        kind.columns()
            .iter()
            .filter(|column| column.form == Form::Note)
            .for_each(|column| _ = object.remove(column.name));
        let command = json!({"tenant": object.remove("tenant"), kind.command(): fields});
        let plain = |problem: grantbook_schema::v1::Problem| {
            problem.detail.trim_start_matches(kind.command()).trim_start_matches('.').to_owned()
        };
        let checked = |command: Value| {
            let command: Command = json::parse(command.to_string().as_bytes()).map_err(plain)?;
            command.clone().into_request().map(|_| command).map_err(plain)
        };
        std::iter::once(command).chain(suspension).map(checked).collect()
    }
}

/// A column as a spreadsheet names it.
fn letters(index: usize) -> String {
    let letter = char::from(b'A' + (index % 26) as u8);
    if index < 26 { letter.to_string() } else { format!("{}{letter}", letters(index / 26 - 1)) }
}
