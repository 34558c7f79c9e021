//! Sets the fields of a request from the parameters of a query string.

use crate::v1::{Code, Problem};
use crate::{Operation, Request, Time};

impl Request {
    /// Sets the field, or the entry of a map, that one parameter of a query string names.
    pub fn merge_parameter(&mut self, name: &str, value: &str) -> Result<(), Problem> {
        let operation = self.operation();
        if let Some(&(_, is_text)) = operation.query.iter().find(|(listed, _)| *listed == name) {
            return self.merge_field(name, &as_json(name, value, is_text));
        }
        if let Some((map, key)) = self.entry_named(name)
            && let Some(entries) = self.query_map(map)
        {
            if entries.insert(key.to_owned(), value.to_owned()).is_some() {
                return Err(Code::InvalidRequest.because(format!("`{map}.{key:.40}` is given twice")));
            }
            return Ok(());
        }
        Err(unknown_parameter(operation, name))
    }

    fn merge_field(&mut self, name: &str, object: &str) -> Result<(), Problem> {
        if !name.contains('.') {
            return self.merge_json(object.as_bytes());
        }
        // JSON would replace the nested message. Protobuf merges it, and so keeps its other fields.
        let mut part = self.operation().request();
        part.merge_json(object.as_bytes())?;
        self.merge_protobuf(&part.encode())
    }

    /// The map and the key in `dimensions.model` or `dimensions[model]`. A usage report also takes a bare `model`.
    fn entry_named<'a>(&self, name: &'a str) -> Option<(&'static str, &'a str)> {
        for &map in self.operation().query_maps {
            if let Some(key) = name.strip_prefix(map).and_then(key_in) {
                return Some((map, key));
            }
        }
        if matches!(self, Self::GetUsage(_) | Self::GetAllUsage(_)) { Some(("dimensions", name)) } else { None }
    }
}

/// The key in `.model` or `[model]`.
fn key_in(suffix: &str) -> Option<&str> {
    if let Some(key) = suffix.strip_prefix('.') {
        return Some(key);
    }
    suffix.strip_prefix('[')?.strip_suffix(']')
}

/// A parameter as a JSON object: `context.geo=FR` is `{"context":{"geo":"FR"}}`.
fn as_json(name: &str, value: &str, is_text: bool) -> String {
    let repaired = time_with_plus_restored(value);
    let value = repaired.as_deref().unwrap_or(value);

    let is_literal = !is_text && !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let mut json = if is_literal { value.to_owned() } else { serde_json::Value::from(value).to_string() };
    for key in name.rsplit('.') {
        json = format!("{{\"{key}\":{json}}}");
    }
    json
}

/// An unescaped + in a query is a space, and people type the offset of a time that way.
fn time_with_plus_restored(value: &str) -> Option<String> {
    let (local_time, offset) = value.rsplit_once(' ')?;
    let time = format!("{local_time}+{offset}");
    if time.parse::<Time>().is_ok() { Some(time) } else { None }
}

fn unknown_parameter(operation: &Operation, name: &str) -> Problem {
    let mut known: Vec<String> = operation.query.iter().map(|(listed, _)| (*listed).to_owned()).collect();
    known.extend(operation.query_maps.iter().map(|map| format!("{map}.NAME")));
    let detail = format!("unknown query parameter `{name:.40}`; this route takes [{}]", known.join(", "));
    Code::InvalidRequest.because(detail)
}

#[cfg(test)]
mod tests;
