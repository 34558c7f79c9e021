//! Generates the validation and the canonical form of a message that callers send.

use proc_macro2::TokenStream;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use quote::quote;

use super::tokens::{enum_type, message_type, number, oneof_case, place};
use crate::schema::QUANTITY;
use crate::schema::fields::{
    is_required_unless_replaced, is_single, json_name, nested, real_oneof, replacement, value_kind,
};
use crate::schema::options::{self, is_marked};

pub fn generate(message: &MessageDescriptor) -> TokenStream {
    let name = message_type(message);
    let validations: Vec<_> = message.fields().map(|field| validate_field(&field)).collect();
    let reductions: Vec<_> = message.fields().map(|field| canonicalize_field(&field)).collect();
    quote! {
        impl Validate for #name {
            fn validate(&mut self) -> Result<(), Invalid> {
                #(#validations)*
                Ok(())
            }

            fn canonicalize(&mut self) {
                #(#reductions)*
            }
        }
    }
}

fn validate_field(field: &FieldDescriptor) -> TokenStream {
    let key = json_name(field);
    let place = place(field);
    if let Some(case) = oneof_case(field) {
        return quote! {
            if let Some(#case(inner)) = &mut #place {
                inner.validate().map_err(|invalid| invalid.inside(#key))?;
            }
        };
    }
    if is_marked(field, "flat") {
        return quote!(#place.get_or_insert_default().validate()?;);
    }

    let mut code = TokenStream::new();
    for check in checks(field) {
        code.extend(quote!(#check.map_err(|invalid| invalid.inside(#key))?;));
    }
    if is_marked(field, "blank") && !field.is_map() {
        code.extend(quote!(#place.take_if(|text| text.is_empty());));
    }
    if let Some(Preset { value, absent }) = Preset::of(field) {
        code.extend(quote!(if #place == #absent { #place = #value; }));
    }
    match replacement(field) {
        Some(list) => unless_replaced(field, &list, code),
        None => code,
    }
}

/// Runs a field's checks if the list is empty, and otherwise refuses the field.
fn unless_replaced(field: &FieldDescriptor, list: &FieldDescriptor, checks: TokenStream) -> TokenStream {
    let key = json_name(field);
    let list_key = json_name(list);
    let list = place(list);
    let place = place(field);
    quote! {
        if #list.is_empty() {
            #checks
        } else {
            validate::left_out(&#place, #list_key).map_err(|invalid| invalid.inside(#key))?;
        }
    }
}

/// Expressions of the type `Result<(), Invalid>`, in the order in which they refuse.
fn checks(field: &FieldDescriptor) -> Vec<TokenStream> {
    let place = place(field);
    let mut checks = Vec::new();
    if is_required_unless_replaced(field) {
        checks.push(quote!(validate::given(&#place)));
    }
    if let Some(check) = check_bounds(field) {
        checks.push(check);
    }
    if field.is_map() {
        checks.push(quote!(validate::ids(#place.keys())));
    }
    if let Some(check) = check_values(field) {
        checks.push(check);
    }
    checks
}

fn check_bounds(field: &FieldDescriptor) -> Option<TokenStream> {
    let min = options::min(field);
    let max = options::max(field);
    if !is_single(field) {
        let place = place(field);
        let max = number(max?);
        return Some(quote!(validate::at_most(#place.len(), #max)));
    }
    if min.is_none() && max.is_none() {
        return None;
    }
    let values = values_of(field);
    if field.kind() == Kind::String {
        assert!(min.is_none(), "{} is a text, which takes a max but no min", field.full_name());
        let max = number(max?);
        return Some(quote!(validate::short(#values, #max)));
    }
    let min = number(min.unwrap_or(0));
    let max = number(max.unwrap_or(u64::from(u32::MAX)));
    Some(quote!(validate::between(#values, #min, #max)))
}

fn check_values(field: &FieldDescriptor) -> Option<TokenStream> {
    let place = place(field);
    let values = values_of(field);
    match value_kind(field) {
        Kind::Enum(declared) => {
            let declared = enum_type(&declared);
            if field.is_list() {
                return Some(quote!(validate::all_known::<#declared>(&#place)));
            }
            Some(quote!(validate::known::<#declared>(#values)))
        }
        Kind::Message(_) => Some(quote!(#place.validate())),
        _ if is_marked(field, "identifier") => Some(quote!(validate::ids(#values))),
        _ => None,
    }
}

/// An iterator over a field's values, so that one check serves a plain field, an optional one and a list.
fn values_of(field: &FieldDescriptor) -> TokenStream {
    let place = place(field);
    if field.is_map() {
        return quote!(#place.values());
    }
    if field.is_list() || field.supports_presence() { quote!(#place.iter()) } else { quote!(std::iter::once(&#place)) }
}

fn canonicalize_field(field: &FieldDescriptor) -> TokenStream {
    let mut code = TokenStream::new();
    if real_oneof(field).is_some() {
        return code;
    }
    let place = place(field);
    if is_marked(field, "incidental") {
        return quote!(#place.clear(););
    }
    if matches!(value_kind(field), Kind::Message(_)) {
        code.extend(quote!(#place.canonicalize();));
    }
    if let Some(Preset { value, absent }) = Preset::of(field) {
        code.extend(quote!(if #place == #value { #place = #absent; }));
    } else if is_empty_same_as_absent(field) {
        code.extend(quote!(#place.take_if(|inner| *inner == Default::default());));
    } else if is_marked(field, "commas") {
        code.extend(quote!(validate::trim(&mut #place);));
    }
    code
}

/// True of a nested message, but not of a wrapper, which is there to tell an empty list from none.
fn is_empty_same_as_absent(field: &FieldDescriptor) -> bool {
    field.supports_presence() && nested(field).is_some_and(|inner| !options::is_transparent(&inner))
}

/// What an absent field is given. Both parts are Rust values of the field's type.
struct Preset {
    value: TokenStream,
    absent: TokenStream,
}

impl Preset {
    fn of(field: &FieldDescriptor) -> Option<Self> {
        let given = options::text(field, "preset")?;
        if let Kind::Enum(declared) = field.kind() {
            let Some(named) = declared.values().find(|value| options::spelling(value) == given) else {
                panic!("the preset of {} is no value of {}", field.full_name(), declared.name());
            };
            let value = number(named.number());
            return Some(Self { value: quote!(#value), absent: quote!(0) });
        }

        let Ok(literal) = given.parse::<TokenStream>() else {
            panic!("the preset of {} must be a whole number, true or false", field.full_name());
        };
        let value = match field.kind() {
            Kind::Message(inner) if inner.full_name() == QUANTITY => quote!(Some(crate::Quantity::whole(#literal))),
            _ => quote!(Some(#literal)),
        };
        Some(Self { value, absent: quote!(None) })
    }
}
