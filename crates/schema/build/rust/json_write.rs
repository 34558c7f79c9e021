//! Generates the code that writes a message as JSON.

use proc_macro2::TokenStream;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};
use quote::quote;

use super::tokens::{enum_type, ident, message_type, oneof_case, oneof_type, place, variant};
use crate::schema::fields::{json_name, wrapped_field};
use crate::schema::options::{self, is_marked, is_transparent};

pub fn generate(message: &MessageDescriptor) -> TokenStream {
    if !is_transparent(message) {
        return object(message);
    }
    if let Some(field) = wrapped_field(message) {
        return wrapper(message, &field);
    }
    let Some(oneof) = message.oneofs().next() else {
        panic!("{} is transparent, so it needs one field or one oneof", message.name());
    };
    transparent_oneof(message, &oneof)
}

/// A message whose JSON is that of the list or map inside. It is read here too, since both ways share one adapter.
fn wrapper(message: &MessageDescriptor, field: &FieldDescriptor) -> TokenStream {
    let name = message_type(message);
    let field_name = ident(field.name());
    let adapter = if field.is_map() && is_marked(field, "blank") {
        quote!(json::EntriesWithNulls)
    } else if field.is_map() {
        quote!(json::Entries)
    } else if let Kind::Enum(declared) = field.kind() {
        let values = enum_type(&declared);
        quote!(json::Enums::<#values>)
    } else {
        quote!(json::Items)
    };
    quote! {
        impl Serialize for #name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                #adapter::of(&self.#field_name).serialize(serializer)
            }
        }
        impl<'de> Deserialize<'de> for #name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Ok(Self { #field_name: #adapter::deserialize(deserializer)?.0 })
            }
        }
    }
}

/// A message whose JSON is that of the case which is set. That JSON does not name the case, so the enum gets `name`.
fn transparent_oneof(message: &MessageDescriptor, oneof: &OneofDescriptor) -> TokenStream {
    let name = message_type(message);
    let oneof_name = ident(oneof.name());
    let cases = oneof_type(oneof);
    let variants: Vec<_> = message.fields().map(|field| variant(&field)).collect();
    let case_names: Vec<_> = message.fields().map(|field| field.name().to_owned()).collect();
    quote! {
        impl Serialize for #name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.#oneof_name.serialize(serializer)
            }
        }
        impl Serialize for #cases {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self {
                    #(Self::#variants(inner) => inner.serialize(serializer),)*
                }
            }
        }
        impl #cases {
            /// The names of all cases.
            pub const NAMES: &[&str] = &[#(#case_names),*];

            /// The name of this case in the schema.
            pub fn name(&self) -> &'static str {
                match self {
                    #(Self::#variants(_) => #case_names,)*
                }
            }
        }
    }
}

fn object(message: &MessageDescriptor) -> TokenStream {
    let name = message_type(message);
    let writes: Vec<_> = message.fields().map(|field| write_field(&field)).collect();
    quote! {
        impl json::Write for #name {
            fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
                #(#writes)*
                Ok(())
            }
        }
        impl Serialize for #name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                json::write_object(self, serializer)
            }
        }
    }
}

fn write_field(field: &FieldDescriptor) -> TokenStream {
    let key = json_name(field);
    let place = place(field);
    if let Some(case) = oneof_case(field) {
        return quote! {
            if let Some(#case(inner)) = &#place {
                map.serialize_entry(#key, inner)?;
            }
        };
    }
    if is_marked(field, "hidden") {
        return TokenStream::new();
    }
    if is_marked(field, "flat") {
        return write_flat_field(field);
    }
    if let Kind::Enum(declared) = field.kind() {
        let values = enum_type(&declared);
        if field.is_list() {
            return quote!(map.serialize_entry(#key, &json::Enums::<#values>::of(&#place))?;);
        }
        return quote!(json::write_enum::<#values, _>(map, #key, #place)?;);
    }

    let write = if field.is_map() && is_marked(field, "blank") {
        quote!(map.serialize_entry(#key, &json::with_nulls(&#place))?;)
    } else {
        quote!(map.serialize_entry(#key, &#place)?;)
    };
    match condition_to_write(field) {
        Some(condition) => quote!(if #condition { #write }),
        None => write,
    }
}

fn write_flat_field(field: &FieldDescriptor) -> TokenStream {
    let place = place(field);
    if field.is_map() {
        return quote! {
            for (key, value) in &#place {
                map.serialize_entry(key, value)?;
            }
        };
    }
    quote! {
        if let Some(inner) = &#place {
            inner.write(map)?;
        }
    }
}

/// None for a field that is always written.
fn condition_to_write(field: &FieldDescriptor) -> Option<TokenStream> {
    let place = place(field);
    if is_marked(field, "nullable") {
        None
    } else if let Some(other) = options::text(field, "written_with") {
        let other = ident(&other);
        Some(quote!(self.#other.is_some()))
    } else if field.is_map() || is_marked(field, "commas") || is_marked(field, "sparse") {
        Some(quote!(!#place.is_empty()))
    } else if field.supports_presence() {
        Some(quote!(#place.is_some()))
    } else {
        None
    }
}
