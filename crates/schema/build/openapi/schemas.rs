//! The JSON Schemas of messages, enums and fields in the OpenAPI document.

use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor};
use serde_json::{Map, Value, json};

use crate::schema::fields::{is_required, json_fields, json_name, value_kind, wrapped_field};
use crate::schema::operations::Operation;
use crate::schema::options::{self, is_marked};
use crate::schema::{PUBLIC_PACKAGE, Schema, TIME, comment};

/// Which way a message travels. One that goes both ways is described as an input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Input,
    Output,
}

pub fn all(schema: &Schema) -> Value {
    let mut schemas = json!({
        "Quantity": {
            "type": ["number", "string"],
            "minimum": 0,
            "description": "An exact amount of at most 15 digits. A time feature also takes a duration such as P30D.",
        },
        "Price": {
            "type": ["number", "string"],
            "minimum": 0,
            "description": "An exact price of at most 15 digits, of which up to 12 are decimals.",
        },
        "Json": {"description": "Any JSON value."},
    });
    for declared in schema.json_messages(PUBLIC_PACKAGE) {
        let direction = if schema.is_input(&declared) { Direction::Input } else { Direction::Output };
        schemas[declared.name()] = message(&declared, direction, &given_beside(schema, &declared));
    }
    for declared in schema.json_enums() {
        schemas[declared.name()] = enumeration(&declared);
    }
    schemas
}

/// A request stands alone only inside a batch or a file, where its tenant is given beside it.
fn given_beside(schema: &Schema, request: &MessageDescriptor) -> Vec<String> {
    let operation = schema.operations.iter().find(|operation| operation.input() == *request);
    match operation.and_then(Operation::tenant_in_path) {
        Some(tenant) => vec![json_name(&tenant)],
        None => Vec::new(),
    }
}

pub fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub fn id() -> Value {
    json!({"type": "string", "minLength": 1, "maxLength": 200})
}

fn enumeration(declared: &EnumDescriptor) -> Value {
    let file = declared.parent_file();
    let values = options::specified_values(declared);
    let spellings: Vec<String> = values.iter().map(options::spelling).collect();
    let descriptions: Vec<String> = values.iter().map(|value| comment(&file, value.path())).collect();
    json!({
        "type": "string",
        "description": comment(&file, declared.path()),
        "enum": spellings,
        "x-enum-descriptions": descriptions,
    })
}

/// The schema of a message, less those of its required fields that are given elsewhere, such as in the path.
pub fn message(message: &MessageDescriptor, direction: Direction, given_elsewhere: &[String]) -> Value {
    if let Some(field) = wrapped_field(message) {
        return property(&field);
    }
    if options::is_transparent(message) {
        let cases: Vec<Value> = message.fields().map(|field| single_value(&field)).collect();
        return json!({"description": comment(&message.parent_file(), message.path()), "anyOf": cases});
    }
    object(message, direction, given_elsewhere)
}

fn object(message: &MessageDescriptor, direction: Direction, given_elsewhere: &[String]) -> Value {
    let mut schema = json!({"type": "object", "description": comment(&message.parent_file(), message.path())});
    if direction == Direction::Input && !options::has_vendor_json(message) {
        schema["additionalProperties"] = Value::Bool(false);
    }

    let mut properties = Map::new();
    let mut required: Vec<String> = Vec::new();
    for field in json_fields(message) {
        // Flat messages are expanded already, so this is a map whose entries stand beside the other fields.
        if is_marked(&field, "flat") {
            schema["additionalProperties"] = single_value(&field);
            continue;
        }
        let name = json_name(&field);
        if given_elsewhere.contains(&name) && is_required(&field) {
            continue;
        }
        // A flat message may be absent, and all its fields with it.
        let is_direct_field = field.parent_message() == message;
        let is_in_every_output = direction == Direction::Output && is_direct_field && is_always_written(&field);
        if is_required(&field) || is_in_every_output {
            required.push(name.clone());
        }
        properties.insert(name, property(&field));
    }
    schema["properties"] = Value::Object(properties);
    schema["required"] = Value::from(required);
    schema
}

fn is_always_written(field: &FieldDescriptor) -> bool {
    let can_be_left_out = field.supports_presence() || field.is_map() || matches!(field.kind(), Kind::Enum(_));
    let is_conditional = is_marked(field, "sparse") || is_marked(field, "written_with");
    (!can_be_left_out && !is_conditional) || is_marked(field, "nullable")
}

/// The schema of a field, with its bounds, preset and comment.
pub fn property(field: &FieldDescriptor) -> Value {
    let mut schema = all_values(field);
    let (min_keyword, max_keyword) = bound_keywords(field);
    if let Some(min) = options::min(field) {
        schema[min_keyword] = Value::from(min);
    }
    if let Some(max) = options::max(field) {
        schema[max_keyword] = Value::from(max);
    }
    if let Some(preset) = options::text(field, "preset") {
        // A number or a boolean is JSON as it stands. An enum's value needs quotes.
        let parsed = serde_json::from_str::<Value>(&preset);
        schema["default"] = parsed.unwrap_or(Value::String(preset));
    }
    let description = comment(&field.parent_file(), field.path());
    if !description.is_empty() {
        schema["description"] = Value::String(description);
    }
    schema
}

fn bound_keywords(field: &FieldDescriptor) -> (&'static str, &'static str) {
    if field.is_list() {
        ("minItems", "maxItems")
    } else if field.is_map() {
        ("minProperties", "maxProperties")
    } else if field.kind() == Kind::String {
        ("minLength", "maxLength")
    } else {
        ("minimum", "maximum")
    }
}

/// The schema of all that a field holds: a map, a list, or one value.
fn all_values(field: &FieldDescriptor) -> Value {
    let value = single_value(field);
    if field.is_map() && is_marked(field, "blank") {
        json!({"type": "object", "additionalProperties": {"type": ["string", "null"]}})
    } else if field.is_map() {
        json!({"type": "object", "additionalProperties": value})
    } else if is_marked(field, "commas") {
        json!({"type": ["array", "string"], "items": value})
    } else if field.is_list() {
        json!({"type": "array", "items": value})
    } else if is_marked(field, "nullable") {
        json!({"anyOf": [value, {"type": "null"}]})
    } else {
        value
    }
}

/// The schema of one value of a field.
fn single_value(field: &FieldDescriptor) -> Value {
    match value_kind(field) {
        Kind::Message(inner) if inner.full_name() == TIME => json!({"type": "string", "format": "date-time"}),
        Kind::Message(inner) => reference(inner.name()),
        Kind::Enum(declared) => reference(declared.name()),
        Kind::String if is_marked(field, "identifier") => id(),
        Kind::String => json!({"type": "string"}),
        Kind::Bool => json!({"type": "boolean"}),
        Kind::Uint32 | Kind::Uint64 => json!({"type": "integer", "minimum": 0}),
        other => panic!("{} is a {other:?}, which has no JSON form here", field.full_name()),
    }
}
