//! The `paths` of the OpenAPI document: each route, with its parameters, body and responses.

use heck::ToSnakeCase;
use prost_reflect::FieldDescriptor;
use serde_json::{Value, json};

use super::schemas::{self, Direction};
use crate::schema::fields::{is_required, json_name};
use crate::schema::operations::{HttpRoute, Operation, QueryField};
use crate::schema::{Schema, comment};

pub fn all(schema: &Schema) -> Value {
    let mut paths = json!({});
    for operation in &schema.operations {
        let name = operation.name().to_snake_case();
        for (index, route) in operation.http_routes().iter().enumerate() {
            let method = route.method.to_lowercase();
            // An id must be unique, so only an operation's first route has its plain name.
            let id = if index == 0 { name.clone() } else { format!("{name}_by_{method}") };
            paths[route.path.as_str()][method.as_str()] = describe_route(operation, route, &id);
        }
    }
    paths["/v1/billing-sources/{id}/events"]["post"] = describe_billing_events();
    paths["/healthz"]["get"] = describe_probe("healthz", "Says that the process runs.");
    paths["/readyz"]["get"] = describe_probe("readyz", "Says whether to send it traffic.");
    paths
}

/// It is no operation, since its signature is over the raw body and it takes no key.
fn describe_billing_events() -> Value {
    json!({
        "operationId": "receive_billing_event",
        "summary": "Takes one of Stripe's events. It needs no key, but the signature of one of the source's secrets.",
        "security": [],
        "parameters": [
            {"name": "id", "in": "path", "required": true, "schema": schemas::id()},
            {"name": "Stripe-Signature", "in": "header", "required": true, "schema": {"type": "string"}},
        ],
        "requestBody": {"required": true, "content": {"application/json": {"schema": {"type": "object"}}}},
        "responses": responses("BillingReceipt"),
    })
}

fn describe_probe(id: &str, summary: &str) -> Value {
    json!({
        "operationId": id,
        "summary": summary,
        "security": [],
        "responses": {"200": {"description": "Yes."}, "503": {"description": "No. The body says why."}},
    })
}

fn describe_route(operation: &Operation, route: &HttpRoute, id: &str) -> Value {
    let mut description = json!({
        "operationId": id,
        "summary": comment(&operation.method.parent_file(), operation.method.path()),
        "x-rights": operation.rights(),
        "responses": responses(operation.output().name()),
    });
    let mut parameters = path_parameters(operation);
    if operation.reads() {
        parameters
            .push(json!({"name": "min_position", "in": "query", "required": false, "schema": {"type": "string"}}));
    } else {
        parameters.push(json!({"name": "Idempotency-Key", "in": "header", "required": false, "schema": schemas::id()}));
    }
    if route.method == "GET" || route.method == "DELETE" {
        parameters.extend(operation.query_fields().iter().map(query_parameter));
        parameters.extend(operation.query_maps().iter().map(map_parameter));
    } else {
        description["requestBody"] = request_body(operation);
    }
    description["parameters"] = Value::Array(parameters);
    description
}

fn path_parameters(operation: &Operation) -> Vec<Value> {
    let mut parameters = Vec::new();
    for name in operation.path_fields() {
        parameters.push(json!({"name": name, "in": "path", "required": true, "schema": schemas::id()}));
    }
    parameters
}

fn query_parameter(parameter: &QueryField) -> Value {
    let QueryField { name, field } = parameter;
    json!({"name": name, "in": "query", "required": is_required(field), "schema": schemas::property(field)})
}

/// OpenAPI has no style for `dimensions.model`, so it describes the other spelling, `dimensions[model]`.
fn map_parameter(map: &FieldDescriptor) -> Value {
    json!({
        "name": json_name(map),
        "in": "query",
        "required": false,
        "style": "deepObject",
        "explode": true,
        "schema": schemas::property(map),
    })
}

fn request_body(operation: &Operation) -> Value {
    let body = schemas::message(&operation.input(), Direction::Input, &operation.path_fields());
    let has_required_field = body["required"] != json!([]);
    json!({"required": has_required_field, "content": {"application/json": {"schema": body}}})
}

fn responses(answer_name: &str) -> Value {
    let answer = schemas::reference(answer_name);
    json!({
        "200": {
            "description": "Success.",
            "headers": {"Grantbook-Position": {"schema": {"type": "string"}}},
            "content": {"application/json": {"schema": answer}},
        },
        "default": {
            "description": "A refusal or a fault.",
            "content": {"application/problem+json": {"schema": schemas::reference("Problem")}},
        },
    })
}
