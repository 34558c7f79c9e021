//! Parses an evaluation's body, and keeps only what a check can use. The rest may be large, and takes no memory.

use std::fmt;

use grantbook_schema::validate;
use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// As many as a check of all features takes.
const DIMENSIONS_MAX: usize = 64;

/// Arrays, and the objects that a check has no use for, come back empty.
pub fn parse(json: &[u8]) -> Result<Value, serde_json::Error> {
    let mut reader = serde_json::Deserializer::from_slice(json);
    let value = Pruned::Body.deserialize(&mut reader)?;
    reader.end()?;
    Ok(value)
}

/// Where a value is, which decides the keys that are kept of it.
#[derive(Clone, Copy, PartialEq)]
enum Pruned {
    Body,
    Context,
    Dimensions,
    Leaf,
}

impl Pruned {
    /// `None` for a key that is dropped.
    fn below(self, key: &str) -> Option<Self> {
        match (self, key) {
            (Self::Body, "context") => Some(Self::Context),
            (Self::Context, "dimensions") => Some(Self::Dimensions),
            (Self::Context, "targetingKey" | "subject" | "quantity" | "string" | "path" | "geo") => Some(Self::Leaf),
            (Self::Dimensions, _) => Some(Self::Leaf),
            _ => None,
        }
    }
}

/// A context may have dimensions of its own, such as a screen's. Only those that a check would take are kept.
fn is_dimension(name: &str, value: &Value) -> bool {
    let is_id = |text: &str| validate::id("a dimension", text).is_ok();
    is_id(name) && value.as_str().is_some_and(is_id)
}

impl<'de> DeserializeSeed<'de> for Pruned {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Pruned {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any JSON value")
    }

    fn visit_unit<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut entries: S) -> Result<Value, S::Error> {
        while entries.next_element_seed(Self::Leaf)?.is_some() {}
        Ok(Value::Array(Vec::new()))
    }

    fn visit_map<M: MapAccess<'de>>(self, mut entries: M) -> Result<Value, M::Error> {
        let mut kept = Map::new();
        while let Some(key) = entries.next_key::<String>()? {
            let Some(below) = self.below(&key) else {
                entries.next_value_seed(Self::Leaf)?;
                continue;
            };
            let value = entries.next_value_seed(below)?;
            if self != Self::Dimensions || (kept.len() < DIMENSIONS_MAX && is_dimension(&key, &value)) {
                kept.insert(key, value);
            }
        }
        Ok(Value::Object(kept))
    }
}
