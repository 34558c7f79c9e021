//! Reads the options of options.proto, and the names and comments, off descriptors.

use std::collections::BTreeSet;

use heck::{ToShoutySnakeCase, ToUpperCamelCase};
use prost_reflect::{
    DescriptorPool, DynamicMessage, EnumValueDescriptor, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor,
    OneofDescriptor, Value,
};

pub const PACKAGE: &str = "grantbook.v1";
const STEPS: &str = "grantbook.steps.v1";
pub const QUANTITY: &str = "grantbook.v1.Quantity";
pub const JSON: &str = "grantbook.v1.Json";
pub const TIME: &str = "google.protobuf.Timestamp";

pub fn option(pool: &DescriptorPool, options: &DynamicMessage, name: &str) -> Option<Value> {
    let extension = pool.get_extension_by_name(&format!("{PACKAGE}.{name}")).expect("declared in options.proto");
    options.has_extension(&extension).then(|| options.get_extension(&extension).into_owned())
}

pub fn marked(field: &FieldDescriptor, name: &str) -> bool {
    option(field.parent_pool(), &field.options(), name).is_some()
}

pub fn number(field: &FieldDescriptor, name: &str) -> Option<u64> {
    option(field.parent_pool(), &field.options(), name)?.as_u64()
}

pub fn text(field: &FieldDescriptor, name: &str) -> Option<String> {
    Some(option(field.parent_pool(), &field.options(), name)?.as_str()?.to_owned())
}

pub fn transparent(message: &MessageDescriptor) -> bool {
    option(message.parent_pool(), &message.options(), "transparent").is_some()
}

pub fn is_vendors(message: &MessageDescriptor) -> bool {
    option(message.parent_pool(), &message.options(), "vendor").is_some()
}

pub fn json_name(field: &FieldDescriptor) -> String {
    text(field, "spelled").unwrap_or_else(|| field.name().to_owned())
}

pub fn rust_name(field: &FieldDescriptor) -> String {
    format!("r#{}", field.name())
}

pub fn variant(field: &FieldDescriptor) -> String {
    field.name().to_upper_camel_case()
}

/// An enum value as JSON spells it: without its prefix, in lower case.
pub fn spelling(value: &EnumValueDescriptor) -> String {
    value.name()[value.parent_enum().name().to_shouty_snake_case().len() + 1..].to_lowercase()
}

pub fn is_required(field: &FieldDescriptor) -> bool {
    let plain_id = marked(field, "identifier") && !field.is_list() && !field.supports_presence();
    plain_id || marked(field, "required") || (field.is_list() && number(field, "min").is_some())
}

pub fn real_oneof(field: &FieldDescriptor) -> Option<OneofDescriptor> {
    field.containing_oneof().filter(|oneof| !oneof.is_synthetic())
}

/// The kind of a field's values, looking through a map.
pub fn value_kind(field: &FieldDescriptor) -> Kind {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => entry.map_entry_value_field().kind(),
        kind => kind,
    }
}

/// The generated message that a field holds. Quantities, times and JSON values are written by hand, and count as scalars.
pub fn nested(field: &FieldDescriptor) -> Option<MessageDescriptor> {
    value_kind(field).as_message().filter(|message| ![QUANTITY, TIME, JSON].contains(&message.full_name())).cloned()
}

/// The fields that stand in a message's JSON object, with those of flat messages in their place.
pub fn json_fields(message: &MessageDescriptor) -> Vec<FieldDescriptor> {
    let expand = |field: FieldDescriptor| match nested(&field) {
        Some(inner) if marked(&field, "flat") && !field.is_map() => json_fields(&inner),
        _ if marked(&field, "hidden") => Vec::new(),
        _ => vec![field],
    };
    message.fields().flat_map(expand).collect()
}

/// Those that have a JSON form: the public ones, and the steps.
pub fn derived_messages(pool: &DescriptorPool) -> impl Iterator<Item = MessageDescriptor> + '_ {
    pool.all_messages().filter(|message| {
        [PACKAGE, STEPS].contains(&message.package_name())
            && !message.is_map_entry()
            && !["Quantity", "Json", "Route"].contains(&message.name())
    })
}

/// The names of these messages and of all that they hold.
pub fn reachable(roots: impl Iterator<Item = MessageDescriptor>) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    let mut pending: Vec<MessageDescriptor> = roots.collect();
    while let Some(message) = pending.pop() {
        if seen.insert(message.name().to_owned()) {
            pending.extend(message.fields().filter_map(|field| nested(&field)));
        }
    }
    seen
}

pub fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let locations = file.file_descriptor_proto().source_code_info.iter().flat_map(|info| &info.location);
    let lines = locations.filter(|location| location.path == path).flat_map(|found| found.leading_comments().lines());
    lines.map(str::trim).collect::<Vec<_>>().join(" ")
}
