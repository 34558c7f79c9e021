//! Runs expressions over one tenant's entitlements, and gives their results as JSON.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use cel::objects::{Key, Map};
use cel::{Context, Value};
use grantbook_schema::v1::{RuleResult, SummaryEntry};
use grantbook_schema::{Json, Quantity};

use super::compiler::{USUAL_FEATURES, USUAL_TEXT_BYTES, compile};
use super::size::SizeBound;
use super::{cost, functions};

pub struct Evaluator {
    context: Context<'static, 'static>,
    /// The size of the entitlements, if they are larger than what rules are checked for when they are saved.
    unusual_size: Option<SizeBound>,
}

impl Evaluator {
    pub fn over(entitlements: &BTreeMap<String, SummaryEntry>) -> Self {
        let entries = entitlements.iter().map(|(feature, entry)| (feature.as_str(), value_of_entry(entry)));
        let mut context = functions::ROOT.new_inner_scope();
        context.add_variable_from_value("entitlements", map_of(entries));
        Self { context, unusual_size: unusual_size(entitlements) }
    }

    pub fn run(&self, expression: &str) -> RuleResult {
        match self.evaluate(expression) {
            Ok(value) => RuleResult { value: Some(Json::of(&value)), ..RuleResult::default() },
            Err(error) => RuleResult { error: Some(error), ..RuleResult::default() },
        }
    }

    fn evaluate(&self, expression: &str) -> Result<serde_json::Value, String> {
        let compiled = compile(expression)?;
        if let Some(size) = &self.unusual_size {
            cost::check(compiled.program.expression(), size)?;
        }
        match catch_unwind(AssertUnwindSafe(|| self.context.resolve(&compiled.ordered))) {
            Ok(Ok(value)) => json_of(&value),
            Ok(Err(error)) => Err(format!("{:.300}", error.to_string())),
            Err(_panic) => Err("it could not be evaluated".to_owned()),
        }
    }
}

fn unusual_size(entitlements: &BTreeMap<String, SummaryEntry>) -> Option<SizeBound> {
    let features = entitlements.len() as u64;
    let text_bytes = entitlements.values().map(|entry| entry.title().len() as u64).max().unwrap_or(0);
    if features <= USUAL_FEATURES && text_bytes <= USUAL_TEXT_BYTES {
        return None;
    }
    Some(SizeBound::of_entitlements(features, text_bytes.max(USUAL_TEXT_BYTES)))
}

fn map_of<'a>(entries: impl Iterator<Item = (&'a str, Value)>) -> Value {
    let map = entries.map(|(name, value)| (Key::from(name), value)).collect();
    Value::Map(Map { map: Arc::new(map) })
}

/// A rule sees the fields that a summary shows, but for budgets.
fn value_of_entry(entry: &SummaryEntry) -> Value {
    let fields = [
        ("title", entry.title.clone().map(Value::from)),
        ("quantity", entry.quantity.map(value_of_quantity)),
        ("unit", entry.unit.clone().map(Value::from)),
        ("unlimited", entry.unlimited.map(Value::Bool)),
        ("enforce?", entry.enforce.map(Value::Bool)),
        ("paid_with", entry.paid_with.clone().map(Value::from)),
        ("used", entry.used.map(value_of_quantity)),
    ];
    let present = fields.into_iter().filter_map(|(name, value)| Some((name, value?)));
    map_of(present)
}

fn value_of_quantity(quantity: Quantity) -> Value {
    match quantity.as_whole() {
        Some(whole) => Value::Int(whole as i64),
        None => Value::Float(quantity.to_string().parse().unwrap_or(0.0)),
    }
}

fn json_of(value: &Value) -> Result<serde_json::Value, String> {
    match value {
        Value::Null => Ok(serde_json::Value::Null),
        Value::Bool(flag) => Ok((*flag).into()),
        Value::Int(number) => Ok((*number).into()),
        Value::UInt(number) => Ok((*number).into()),
        Value::Float(number) if number.is_finite() => Ok((*number).into()),
        Value::Float(_) => Err("it gives no finite number; is it dividing by zero?".to_owned()),
        Value::String(text) => Ok(text.as_str().into()),
        Value::List(items) => items.iter().map(json_of).collect(),
        Value::Map(entries) => json_of_map(entries),
        _ => Err("it gives something that JSON cannot hold; give a scalar, a list or a map".to_owned()),
    }
}

/// Keys are sorted, so that the same result always has the same text.
fn json_of_map(entries: &Map) -> Result<serde_json::Value, String> {
    let mut sorted = BTreeMap::new();
    for (key, value) in entries.map.iter() {
        sorted.insert(key.to_string(), json_of(value)?);
    }
    Ok(serde_json::Value::Object(sorted.into_iter().collect()))
}
