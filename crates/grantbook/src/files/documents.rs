//! A request in a YAML or JSON file.
//!
//! The schema says what each YAML scalar is, so `id: 007` stays that text and `1.10` is never a float.

use std::collections::BTreeMap;
use std::rc::Rc;

use anyhow::{Result, anyhow, bail, ensure};
use grantbook_schema::Request;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::duplicates;
use super::yaml::{self, Content, Entry, Node};
use crate::remote::Shape;

/// Aliases can make a small file stand for a vast one.
const EXPANDED_BYTES_MAX: usize = 16 << 20;

/// The fields that give more when they are left out. Any other blank means that the field is left out.
const LIMITS: [&str; 22] = [
    "services",
    "max_devices",
    "device_groups",
    "quantity",
    "timeframe",
    "every",
    "starts_at",
    "ends_at",
    "expires_at",
    "conditions",
    "values",
    "groups",
    "node",
    "tenant",
    "events",
    "entitlement",
    "placed_at",
    "version",
    "overage_max",
    "budgets",
    "overrides",
    "when",
];
/// The same, inside an agreement's resource.
const AGREEMENT_LIMITS: [&str; 10] = [
    "validFor",
    "startDateTime",
    "endDateTime",
    "quantity",
    "amount",
    "units",
    "status",
    "entitlementConditionsGroup",
    "conditionTiming",
    "condition",
];
/// Each part of these is a limit too.
const LIMITS_WITH_PARTS: [&str; 3] = ["device_groups", "timeframe", "conditions"];

/// Whether a file has nothing but comments and the marks around documents.
pub fn is_empty(text: &str) -> bool {
    text.lines().map(str::trim).all(|line| matches!(line, "" | "---" | "...") || line.starts_with('#'))
}

/// Sets the fields of a request from a document, and returns that as JSON.
pub fn merge(request: &mut Request, text: &str, shape: Shape<'_>) -> Result<String> {
    if serde_json::from_str::<IgnoredAny>(text).is_ok() {
        request.merge_json(text.as_bytes()).map_err(|problem| anyhow!(problem.detail))?;
        duplicates::check(text)?;
        return Ok(text.to_owned());
    }
    let document = yaml::parse(text)?;
    let mut json = Json::default();
    json.write(&document, shape, "")?;
    let Err(problem) = request.merge_json(json.text.as_bytes()) else { return Ok(json.text) };
    match json.line_of(&problem.detail) {
        Some(line) => bail!("line {line}: {}", problem.detail),
        None => bail!(problem.detail),
    }
}

/// A YAML document, written out as JSON.
#[derive(Default)]
struct Json {
    text: String,
    /// Where each path was in the file.
    lines: BTreeMap<String, usize>,
}

impl Json {
    /// The line that a refusal is about. It starts with a path, and may name a field there in backticks.
    fn line_of(&self, detail: &str) -> Option<usize> {
        let (path, cause) = detail.split_once(": ").unwrap_or(("", detail));
        if let Some(field) = cause.split('`').nth(1)
            && let Some(line) = self.lines.get(&path_of_field(path, field))
        {
            return Some(*line);
        }
        self.lines.get(path).copied()
    }

    fn write(&mut self, node: &Node, shape: Shape<'_>, path: &str) -> Result<()> {
        ensure!(
            self.text.len() < EXPANDED_BYTES_MAX,
            "with its aliases written out, the file is over {} MiB",
            EXPANDED_BYTES_MAX >> 20
        );
        self.lines.insert(path.to_owned(), node.line);
        match &node.content {
            Content::Blank | Content::Null => self.text.push_str("null"),
            Content::Plain(text) if shape.is_free() => self.text.push_str(&untyped_scalar(text)),
            Content::Plain(text) | Content::Quoted(text) => self.text.push_str(&shape.typed(text).to_string()),
            // A provisioning list has no object around it.
            Content::List(items) if shape.is_list() || shape.is_free() || path.is_empty() => {
                self.write_list(items, shape, path)?;
            }
            Content::Map(entries) if shape.is_object() || shape.is_free() => self.write_map(entries, shape, path)?,
            // The parser will refuse these by their paths, so what is inside need not be written out.
            Content::List(_) => self.text.push_str("[null]"),
            Content::Map(_) => self.text.push_str("{}"),
        }
        Ok(())
    }

    fn write_list(&mut self, items: &[Rc<Node>], shape: Shape<'_>, path: &str) -> Result<()> {
        let item_shape = if path.is_empty() { shape.field("entitlements").items() } else { shape.items() };
        self.text.push('[');
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.text.push(',');
            }
            self.write(item, item_shape, &format!("{path}[{index}]"))?;
        }
        self.text.push(']');
        Ok(())
    }

    fn write_map(&mut self, entries: &[Entry], shape: Shape<'_>, path: &str) -> Result<()> {
        let fields = entries.iter().filter(|entry| !(path.is_empty() && only_holds_anchors(entry)));
        self.text.push('{');
        for (index, entry) in fields.enumerate() {
            if index > 0 {
                self.text.push(',');
            }
            let field_shape = shape.field(&entry.key);
            let field_path = path_of_field(path, &entry.key);
            if matches!(entry.value.content, Content::Blank) && needs_value(path, &entry.key) {
                check_blank(entry, field_shape, &field_path)?;
            }
            self.text.push_str(&Value::from(entry.key.as_str()).to_string());
            self.text.push(':');
            self.write(&entry.value, field_shape, &field_path)?;
            self.lines.insert(field_path, entry.line);
        }
        self.text.push('}');
        Ok(())
    }
}

fn path_of_field(parent: &str, name: &str) -> String {
    if parent.is_empty() { name.to_owned() } else { format!("{parent}.{name}") }
}

/// As in Compose and GitLab files, `x-monthly: &monthly ...` or `.monthly: ...` is only there to be referred to.
fn only_holds_anchors(entry: &Entry) -> bool {
    if !entry.key.starts_with("x-") && !entry.key.starts_with('.') {
        return false;
    }
    match &entry.value.content {
        _ if entry.value.has_anchor => true,
        Content::List(items) => items.iter().all(|item| item.has_anchor),
        Content::Map(inner) => inner.iter().all(|inner| inner.value.has_anchor),
        _ => false,
    }
}

fn needs_value(parent_path: &str, key: &str) -> bool {
    // YAML reads `{value: 1,000}` as a value of 1 and a blank `000`.
    if key.bytes().all(|byte| byte.is_ascii_digit()) {
        return true;
    }
    if parent_path.split('.').any(|name| name == "properties") {
        return false;
    }
    if parent_path.split('.').any(|name| name == "document") {
        return AGREEMENT_LIMITS.contains(&key);
    }
    let parent = parent_path.rsplit('.').next().unwrap_or_default();
    LIMITS_WITH_PARTS.contains(&parent) || LIMITS.iter().any(|limit| limit.eq_ignore_ascii_case(key))
}

/// A blank looks like "none", but a limit that is left out means "all": every service, or no end.
fn check_blank(entry: &Entry, shape: Shape<'_>, path: &str) -> Result<()> {
    let is_section = path == entry.key && shape.items().is_object();
    if is_section {
        return Ok(());
    }
    let remedy = if entry.key == "services" {
        "write its entries, or [] for none, or take the line out"
    } else if shape.is_list() {
        // An empty list of regions, groups, values or events allows them all.
        "write its entries, or take the line out"
    } else if shape.is_map() {
        "write its entries, or {} for none, or take the line out"
    } else if shape.is_free() {
        "give it one or take it out, and put quotes around a text that holds a comma"
    } else {
        "give it one, or take the line out"
    };
    bail!("line {}: {path:.300} has no value; {remedy}", entry.line)
}

/// The JSON of a scalar that the schema says nothing of. Numbers keep their digits.
fn untyped_scalar(text: &str) -> String {
    if ["True", "TRUE", "False", "FALSE"].contains(&text) {
        return text.to_ascii_lowercase();
    }
    if serde_json::from_str::<Value>(text).is_ok() {
        return text.to_owned();
    }
    Value::from(text).to_string()
}

#[cfg(test)]
mod tests;
