//! Generates `OPERATIONS`, the table that routing, authorisation and the command line are driven by.

use heck::{ToSnakeCase, ToUpperCamelCase};
use proc_macro2::TokenStream;
use prost_reflect::Kind;
use quote::quote;

use super::answers::answer_case;
use super::tokens::{ident, message_type};
use crate::schema::Schema;
use crate::schema::fields::{field_holding, json_name};
use crate::schema::operations::{HttpRoute, Operation, QueryField};

/// The booleans of `Route` that `Operation` has under the same names.
const FLAGS: [&str; 7] = ["quick", "secret", "narrows", "unscoped", "repeatable", "shows_secret", "replays"];

pub fn generate(schema: &Schema) -> TokenStream {
    let mut entries = Vec::new();
    for (index, operation) in schema.operations.iter().enumerate() {
        entries.push(entry(schema, operation, index));
    }
    quote! {
        /// Every operation.
        pub static OPERATIONS: &[Operation] = &[#(#entries),*];
    }
}

fn entry(schema: &Schema, operation: &Operation, index: usize) -> TokenStream {
    let method = operation.name();
    let name = method.to_snake_case();
    let item = item_name(schema, operation);
    let routes: Vec<_> = operation.http_routes().iter().map(route).collect();
    let rights: Vec<_> = operation.rights().iter().map(|right| ident(&right.to_upper_camel_case())).collect();
    let target = target(operation);
    let reads = operation.reads();
    let flags: Vec<_> = FLAGS.iter().map(|name| flag(operation, name)).collect();
    let command = operation.text("command");
    let query: Vec<_> = operation.query_fields().iter().map(query_parameter).collect();
    let query_maps: Vec<_> = operation.query_maps().iter().map(json_name).collect();
    let variant = ident(method);
    let input = message_type(&operation.input());
    let answer = answer_case(schema, &operation.output());
    quote! {
        Operation {
            index: #index,
            name: #name,
            method: #method,
            item: #item,
            routes: &[#(#routes),*],
            rights: &[#(v1::Right::#rights),*],
            target: #target,
            reads: #reads,
            #(#flags,)*
            command: #command,
            layout: <#input as footprint::Measured>::LAYOUT,
            query: &[#(#query),*],
            query_maps: &[#(#query_maps),*],
            empty: || Request::#variant(Default::default()),
            decode_answer: |bytes| Message::decode(bytes).map(#answer),
        }
    }
}

/// Its name in a batch and in a recorded refusal.
fn item_name(schema: &Schema, operation: &Operation) -> String {
    if operation.has("recorded_as") {
        return operation.text("recorded_as");
    }
    match field_holding(&schema.message("Command"), &operation.input()) {
        Some(case) => case.name().to_owned(),
        None => operation.name().to_snake_case(),
    }
}

fn route(route: &HttpRoute) -> TokenStream {
    let HttpRoute { method, path } = route;
    quote!((#method, #path))
}

fn target(operation: &Operation) -> TokenStream {
    if operation.owner_field().is_some() {
        quote!(Target::Tenant)
    } else if operation.has("everywhere") {
        quote!(Target::Everywhere)
    } else {
        quote!(Target::Definitions)
    }
}

fn flag(operation: &Operation, name: &str) -> TokenStream {
    let is_set = operation.has(name);
    let name = ident(name);
    quote!(#name: #is_set)
}

fn query_parameter(parameter: &QueryField) -> TokenStream {
    let name = &parameter.name;
    let is_text = !matches!(parameter.field.kind(), Kind::Bool | Kind::Uint32 | Kind::Uint64);
    quote!((#name, #is_text))
}
