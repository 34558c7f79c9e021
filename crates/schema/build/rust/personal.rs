//! Generates the walk to a message's fields that are marked `personal`.

use proc_macro2::TokenStream;
use prost_reflect::{FieldDescriptor, MessageDescriptor};
use quote::quote;

use super::tokens::{message_type, oneof_case, place};
use crate::schema::fields::nested;
use crate::schema::options::is_marked;

pub fn generate(message: &MessageDescriptor) -> TokenStream {
    let name = message_type(message);
    let visits: Vec<_> = message.fields().filter_map(|field| visit(&field)).collect();
    let tests: Vec<_> = message.fields().filter_map(|field| is_personal(&field)).collect();
    quote! {
        impl Personal for #name {
            fn personal(&mut self, visit: Visit<'_>) {
                #(#visits)*
            }

            fn is_personal(&self) -> bool {
                #(if #tests { return true; })*
                false
            }
        }
    }
}

fn visit(field: &FieldDescriptor) -> Option<TokenStream> {
    let place = place(field);
    if let Some(case) = oneof_case(field) {
        return Some(quote!(if let Some(#case(inner)) = &mut #place { inner.personal(visit); }));
    }
    if is_marked(field, "personal") {
        return Some(quote!(#place.personal(visit);));
    }
    if !is_walked_into(field) {
        return None;
    }
    if field.is_list() {
        return Some(quote!(for inner in &mut #place { inner.personal(visit); }));
    }
    Some(quote!(if let Some(inner) = &mut #place { inner.personal(visit); }))
}

fn is_personal(field: &FieldDescriptor) -> Option<TokenStream> {
    let place = place(field);
    if let Some(case) = oneof_case(field) {
        return Some(quote!(matches!(&#place, Some(#case(inner)) if inner.is_personal())));
    }
    if is_marked(field, "personal") {
        return Some(quote!(#place.is_personal()));
    }
    if !is_walked_into(field) {
        return None;
    }
    Some(quote!(#place.iter().any(|inner| inner.is_personal())))
}

fn is_walked_into(field: &FieldDescriptor) -> bool {
    nested(field).is_some() && !field.is_map()
}
