//! Generates the OpenAPI 3.1 document.

use std::collections::BTreeSet;

use heck::ToSnakeCase;
use prost_reflect::{DescriptorPool, EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor};
use serde_json::{Map, Value, json};

use crate::marks::*;
use crate::operations::Operation;

pub fn document(pool: &DescriptorPool, operations: &[Operation], inputs: &BTreeSet<String>) -> Value {
    let mut paths = json!({});
    for operation in operations {
        for (index, (method, path)) in operation.routes().into_iter().enumerate() {
            paths[path][method.to_lowercase()] = route(operation, &method, index > 0);
        }
    }
    for (path, summary) in
        [("/healthz", "Says that the process runs."), ("/readyz", "Says whether to send it traffic.")]
    {
        let responses = json!({"200": {"description": "Yes."}, "503": {"description": "No. The body says why."}});
        paths[path]["get"] =
            json!({"operationId": path[1..], "summary": summary, "security": [], "responses": responses});
    }

    let mut schemas = json!({"Quantity": {
        "type": ["number", "string"],
        "minimum": 0,
        "description": "An exact amount of at most 15 digits. A time feature also takes a duration such as P30D.",
    }});
    schemas["Json"] = json!({"description": "Any JSON value."});
    for message in derived_messages(pool).filter(|message| message.package_name() == PACKAGE) {
        // A request stands alone only inside a batch or a file, where the tenant is given beside it.
        let is_of_tenant = operations
            .iter()
            .any(|one| one.method.input() == message && one.path_fields().contains(&"tenant".to_owned()));
        let elsewhere = if is_of_tenant { vec!["tenant".to_owned()] } else { vec![] };
        schemas[message.name()] = object(&message, inputs.contains(message.name()), &elsewhere);
    }
    for declared in pool.all_enums().filter(|declared| declared.package_name() == PACKAGE) {
        schemas[declared.name()] = enumeration(&declared);
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Grantbook", "version": env!("CARGO_PKG_VERSION")},
        "security": [{"key": []}],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}},
    })
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn route(operation: &Operation, method: &str, is_second: bool) -> Value {
    let (input, in_path) = (operation.method.input(), operation.path_fields());
    let parameter = |name: &str, place: &str, required: bool, schema: Value| json!({"name": name, "in": place, "required": required, "schema": schema});
    let id = || json!({"type": "string", "minLength": 1, "maxLength": 200});
    let mut parameters: Vec<Value> = in_path.iter().map(|name| parameter(name, "path", true, id())).collect();
    parameters.push(match operation.reads() {
        true => parameter("min_position", "query", false, json!({"type": "string"})),
        false => parameter("Idempotency-Key", "header", false, id()),
    });
    let name = operation.method.name().to_snake_case();
    let mut route = json!({
        "operationId": if is_second { format!("{name}_by_{}", method.to_lowercase()) } else { name },
        "summary": comment(&operation.method.parent_file(), operation.method.path()),
        "x-rights": operation.rights(),
        "responses": {
            "200": {
                "description": "Success.",
                "headers": {"Grantbook-Position": {"schema": {"type": "string"}}},
                "content": {"application/json": {"schema": reference(operation.method.output().name())}},
            },
            "default": {
                "description": "A refusal or a fault.",
                "content": {"application/problem+json": {"schema": reference("Problem")}},
            },
        },
    });
    if ["GET", "DELETE"].contains(&method) {
        let fields = operation.query_fields();
        parameters
            .extend(fields.iter().map(|(name, field)| parameter(name, "query", is_required(field), property(field))));
    } else {
        let body = object(&input, true, &in_path);
        route["requestBody"] =
            json!({"required": body["required"] != json!([]), "content": {"application/json": {"schema": body}}});
    }
    route["parameters"] = parameters.into();
    route
}

fn enumeration(declared: &EnumDescriptor) -> Value {
    let values: Vec<_> = declared.values().filter(|value| value.number() != 0).collect();
    let file = declared.parent_file();
    json!({
        "type": "string",
        "description": comment(&file, declared.path()),
        "enum": values.iter().map(spelling).collect::<Vec<_>>(),
        "x-enum-descriptions": values.iter().map(|value| comment(&file, value.path())).collect::<Vec<_>>(),
    })
}

fn object(message: &MessageDescriptor, is_input: bool, elsewhere: &[String]) -> Value {
    let description = comment(&message.parent_file(), message.path());
    if let Some(field) = message.fields().next().filter(|_| transparent(message) && message.oneofs().len() == 0) {
        return property(&field);
    }
    if transparent(message) {
        let cases: Vec<Value> = message.fields().map(|field| single(&field)).collect();
        return json!({"description": description, "anyOf": cases});
    }
    let mut object = json!({"type": "object", "description": description});
    if is_input && !is_vendors(message) {
        object["additionalProperties"] = false.into();
    }
    let (mut properties, mut required) = (Map::new(), Vec::new());
    for field in json_fields(message) {
        let name = json_name(&field);
        if marked(&field, "flat") {
            object["additionalProperties"] = single(&field);
            continue;
        }
        if elsewhere.contains(&name) && is_required(&field) {
            continue;
        }
        let always_written = !field.supports_presence() && !field.is_map() && field.kind().as_enum().is_none();
        let from_output = !is_input && field.parent_message() == message;
        if is_required(&field) || (from_output && (always_written || marked(&field, "nullable"))) {
            required.push(name.clone());
        }
        properties.insert(name, property(&field));
    }
    object["properties"] = properties.into();
    object["required"] = required.into();
    object
}

fn property(field: &FieldDescriptor) -> Value {
    let mut schema = match () {
        () if field.is_map() => json!({"type": "object", "additionalProperties": single(field)}),
        () if marked(field, "commas") => json!({"type": ["array", "string"], "items": single(field)}),
        () if field.is_list() => json!({"type": "array", "items": single(field)}),
        () if marked(field, "nullable") => json!({"anyOf": [single(field), {"type": "null"}]}),
        () => single(field),
    };
    let bounds = match field.kind() {
        _ if field.is_list() => ["minItems", "maxItems"],
        Kind::String => ["minLength", "maxLength"],
        _ => ["minimum", "maximum"],
    };
    for (mark, keyword) in ["min", "max"].into_iter().zip(bounds) {
        if let Some(bound) = number(field, mark) {
            schema[keyword] = bound.into();
        }
    }
    if let Some(preset) = text(field, "preset") {
        schema["default"] = serde_json::from_str(&preset).unwrap_or(Value::String(preset));
    }
    let description = comment(&field.parent_file(), field.path());
    if !description.is_empty() {
        schema["description"] = description.into();
    }
    schema
}

/// The schema of one value of a field.
fn single(field: &FieldDescriptor) -> Value {
    match value_kind(field) {
        Kind::Message(message) if message.full_name() == TIME => json!({"type": "string", "format": "date-time"}),
        Kind::Message(message) => reference(message.name()),
        Kind::Enum(declared) => reference(declared.name()),
        Kind::String if marked(field, "identifier") => json!({"type": "string", "minLength": 1, "maxLength": 200}),
        Kind::String => json!({"type": "string"}),
        Kind::Bool => json!({"type": "boolean"}),
        Kind::Uint32 | Kind::Uint64 => json!({"type": "integer", "minimum": 0}),
        other => panic!("{} is a {other:?}, which has no JSON form here", field.full_name()),
    }
}
