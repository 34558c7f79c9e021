//! Generates getters for the messages that are always there, so that rules need not unwrap them.

use proc_macro2::TokenStream;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use quote::quote;

use super::tokens::{ident, message_type};
use crate::schema::fields::{flat_message, is_single, real_oneof};
use crate::schema::{PRICE, QUANTITY, STORED_PACKAGE, TIME};

pub fn generate(message: &MessageDescriptor) -> TokenStream {
    let getters: Vec<_> = message.fields().filter_map(|field| getter(&field)).collect();
    if getters.is_empty() {
        return TokenStream::new();
    }
    let name = message_type(message);
    quote! {
        impl #name {
            #(#getters)*
        }
    }
}

fn getter(field: &FieldDescriptor) -> Option<TokenStream> {
    if !is_single(field) || real_oneof(field).is_some() {
        return None;
    }
    if let Some(inner) = flat_message(field) {
        return Some(message_or_empty(field, &inner));
    }
    let Kind::Message(inner) = field.kind() else {
        return None;
    };
    match inner.full_name() {
        TIME => Some(value_or_zero(field, quote!(crate::Time))),
        QUANTITY => Some(value_or_zero(field, quote!(crate::Quantity))),
        PRICE => Some(value_or_zero(field, quote!(crate::Price))),
        _ if field.parent_message().package_name() == STORED_PACKAGE => Some(message_or_empty(field, &inner)),
        _ => None,
    }
}

fn value_or_zero(field: &FieldDescriptor, value_type: TokenStream) -> TokenStream {
    let name = ident(field.name());
    quote! {
        /// The field, or zero.
        pub fn #name(&self) -> #value_type {
            self.#name.unwrap_or_default()
        }
    }
}

fn message_or_empty(field: &FieldDescriptor, inner: &MessageDescriptor) -> TokenStream {
    let name = ident(field.name());
    let inner = message_type(inner);
    quote! {
        /// The field, or an empty one.
        pub fn #name(&self) -> &#inner {
            static EMPTY: LazyLock<#inner> = LazyLock::new(Default::default);
            match &self.#name {
                Some(inner) => inner,
                None => &EMPTY,
            }
        }
    }
}
