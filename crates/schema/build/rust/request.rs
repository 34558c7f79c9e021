//! Generates the `Request` enum, with the accessors that read any request without knowing its operation.

use proc_macro2::{Ident, TokenStream};
use prost_reflect::FieldDescriptor;
use quote::quote;

use super::tokens::{ident, message_type, oneof_case};
use crate::schema::Schema;
use crate::schema::fields::{field_holding, json_name, replacement};
use crate::schema::meanings::Meaning;
use crate::schema::operations::Operation;

pub fn generate(schema: &Schema) -> TokenStream {
    let mut code = request_enum(schema);
    code.extend(accessors(schema));
    code.extend(path_field(schema));
    code.extend(query_map(schema));
    code.extend(from_command(schema));
    code
}

fn variant_of(operation: &Operation) -> Ident {
    ident(operation.name())
}

/// The enum, and all that treats each of its variants alike.
fn request_enum(schema: &Schema) -> TokenStream {
    let variants: Vec<_> = schema.operations.iter().map(variant_of).collect();
    let inputs: Vec<_> = schema.operations.iter().map(|operation| message_type(&operation.input())).collect();
    let outputs: Vec<_> = schema.operations.iter().map(|operation| message_type(&operation.output())).collect();
    let indexes: Vec<usize> = (0..variants.len()).collect();
    quote! {
        /// The input of any operation.
        #[derive(Clone, Debug, PartialEq)]
        #[allow(clippy::large_enum_variant)]
        pub enum Request {
            #(#variants(#inputs),)*
        }

        #(
            impl From<#inputs> for Request {
                fn from(request: #inputs) -> Self {
                    Self::#variants(request)
                }
            }
            impl Asks for #inputs {
                type Answer = #outputs;
            }
        )*

        impl Personal for Request {
            fn personal(&mut self, visit: Visit<'_>) {
                match self {
                    #(Self::#variants(request) => request.personal(visit),)*
                }
            }

            fn is_personal(&self) -> bool {
                match self {
                    #(Self::#variants(request) => request.is_personal(),)*
                }
            }
        }

        impl Request {
            /// The operation that this is the input of.
            pub fn operation(&self) -> &'static Operation {
                let index = match self {
                    #(Self::#variants(_) => #indexes,)*
                };
                &OPERATIONS[index]
            }

            /// The request as protobuf.
            pub fn encode(&self) -> Vec<u8> {
                match self {
                    #(Self::#variants(request) => request.encode_to_vec(),)*
                }
            }

            /// The size of [`Self::encode`], in bytes.
            pub fn encoded_len(&self) -> usize {
                match self {
                    #(Self::#variants(request) => request.encoded_len(),)*
                }
            }

            pub(crate) fn message(&mut self) -> &mut dyn Input {
                match self {
                    #(Self::#variants(request) => request,)*
                }
            }
        }
    }
}

fn accessors(schema: &Schema) -> TokenStream {
    let tenant = arms(schema, Operation::owner_field, borrow_text);
    let feature = arms_by_meaning(schema, Meaning::Feature, borrow_text);
    let subject = arms_by_meaning(schema, Meaning::Subject, borrow_text);
    let quantity = arms_by_meaning(schema, Meaning::Quantity, copy_value);
    let at = arms_by_meaning(schema, Meaning::At, copy_value);
    let dry_run = arms_by_meaning(schema, Meaning::DryRun, copy_value);
    let context = arms_by_type(schema, "Context");
    let page = arms_by_type(schema, "Page");
    quote! {
        impl Request {
            /// The tenant in the operation's path. For a step it is the key of any owner of rows.
            pub fn tenant(&self) -> Option<&str> {
                match self { #tenant _ => None }
            }

            /// The feature that the request is about.
            pub fn feature(&self) -> Option<&str> {
                match self { #feature _ => None }
            }

            /// The subject that the request is about.
            pub fn subject(&self) -> Option<&str> {
                match self { #subject _ => None }
            }

            /// How much the command asks to spend or to hold.
            pub fn quantity(&self) -> Option<crate::Quantity> {
                match self { #quantity _ => None }
            }

            /// The instant that a read asks about.
            pub fn at(&self) -> Option<crate::Time> {
                match self { #at _ => None }
            }

            /// Whether the caller only wants to know what would happen.
            pub fn is_dry_run(&self) -> bool {
                match self { #dry_run _ => false }
            }

            /// What licenses' conditions are tested against.
            pub fn context(&self) -> Option<&v1::Context> {
                match self { #context _ => None }
            }

            /// Which part of a list is wanted.
            pub fn page(&self) -> Option<&v1::Page> {
                match self { #page _ => None }
            }
        }
    }
}

/// Gives the expression that reads a field of `request`.
type ReadField = fn(&FieldDescriptor) -> TokenStream;

fn arms_by_meaning(schema: &Schema, meaning: Meaning, read: ReadField) -> TokenStream {
    arms(schema, |operation| meaning.field_in(&operation.input()), read)
}

fn arms_by_type(schema: &Schema, message_name: &str) -> TokenStream {
    let message = schema.message(message_name);
    arms(schema, |operation| field_holding(&operation.input(), &message), borrow_message)
}

/// One match arm for each operation in whose request `find` finds a field.
fn arms(schema: &Schema, find: impl Fn(&Operation) -> Option<FieldDescriptor>, read: ReadField) -> TokenStream {
    let mut code = TokenStream::new();
    for operation in &schema.operations {
        if let Some(field) = find(operation) {
            let variant = variant_of(operation);
            let value = read(&field);
            code.extend(quote!(Self::#variant(request) => #value,));
        }
    }
    code
}

fn borrow_text(field: &FieldDescriptor) -> TokenStream {
    let name = ident(field.name());
    if replacement(field).is_some() {
        return quote!(Some(request.#name.as_str()).filter(|text| !text.is_empty()));
    }
    if field.supports_presence() { quote!(request.#name.as_deref()) } else { quote!(Some(request.#name.as_str())) }
}

fn borrow_message(field: &FieldDescriptor) -> TokenStream {
    let name = ident(field.name());
    quote!(request.#name.as_ref())
}

fn copy_value(field: &FieldDescriptor) -> TokenStream {
    let name = ident(field.name());
    quote!(request.#name)
}

fn path_field(schema: &Schema) -> TokenStream {
    let mut arms = Vec::new();
    for operation in &schema.operations {
        let variant = variant_of(operation);
        for name in operation.path_fields() {
            let field = ident(&name);
            arms.push(quote!((Self::#variant(request), #name) => Some(&mut request.#field),));
        }
    }
    quote! {
        impl Request {
            /// The field that a segment of the path sets.
            pub fn path_field(&mut self, name: &str) -> Option<&mut String> {
                match (self, name) {
                    #(#arms)*
                    _ => None,
                }
            }
        }
    }
}

fn query_map(schema: &Schema) -> TokenStream {
    let mut arms = Vec::new();
    for operation in &schema.operations {
        let variant = variant_of(operation);
        for map in operation.query_maps() {
            let name = json_name(&map);
            let field = ident(map.name());
            arms.push(quote!((Self::#variant(request), #name) => Some(&mut request.#field),));
        }
    }
    quote! {
        impl Request {
            /// The map of this name, if a query string can set its entries.
            pub(crate) fn query_map(&mut self, name: &str) -> Option<&mut std::collections::BTreeMap<String, String>> {
                match (self, name) {
                    #(#arms)*
                    _ => None,
                }
            }
        }
    }
}

/// A batch can hold every command whose path names a tenant, and those of a tenant's reads that `Command` lists.
fn from_command(schema: &Schema) -> TokenStream {
    let command = schema.message("Command");
    let mut cases = Vec::new();
    for operation in &schema.operations {
        if operation.tenant_in_path().is_none() {
            continue;
        }
        let input = operation.input();
        match field_holding(&command, &input).and_then(|field| oneof_case(&field)) {
            Some(case) => cases.push(case),
            None => assert!(operation.reads(), "add {} to the oneof of Command in batch.proto", input.name()),
        }
    }
    quote! {
        impl From<v1::command::Kind> for Request {
            fn from(kind: v1::command::Kind) -> Self {
                match kind {
                    #(#cases(request) => request.into(),)*
                }
            }
        }
    }
}
