//! What a field holds, and how it stands in JSON.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::is_hand_written;
use super::options::{self, is_marked};

pub fn json_name(field: &FieldDescriptor) -> String {
    options::text(field, "spelled").unwrap_or_else(|| field.name().to_owned())
}

/// Whether a field holds at most one value.
pub fn is_single(field: &FieldDescriptor) -> bool {
    !field.is_list() && !field.is_map()
}

/// Whether every request must have the field.
pub fn is_required(field: &FieldDescriptor) -> bool {
    replacement(field).is_none() && is_required_unless_replaced(field)
}

pub fn is_required_unless_replaced(field: &FieldDescriptor) -> bool {
    if is_marked(field, "required") {
        return true;
    }
    if !is_single(field) {
        return options::min(field).is_some();
    }
    is_marked(field, "identifier") && !field.supports_presence()
}

/// The list that may be given in place of a field.
pub fn replacement(field: &FieldDescriptor) -> Option<FieldDescriptor> {
    let name = options::text(field, "replaced_by")?;
    let list = field.parent_message().get_field_by_name(&name).filter(FieldDescriptor::is_list);
    Some(list.unwrap_or_else(|| panic!("{} must be replaced by a list of its own message", field.full_name())))
}

/// The oneof that a field is declared in. The one that protobuf makes up for an `optional` field does not count.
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

/// The generated message that a field holds. Those that are written by hand count as scalars.
pub fn nested(field: &FieldDescriptor) -> Option<MessageDescriptor> {
    match value_kind(field) {
        Kind::Message(message) if !is_hand_written(&message) => Some(message),
        _ => None,
    }
}

/// The field of `outer` that holds an `inner`.
pub fn field_holding(outer: &MessageDescriptor, inner: &MessageDescriptor) -> Option<FieldDescriptor> {
    outer.fields().find(|field| nested(field).as_ref() == Some(inner))
}

/// The list or map that a transparent message wraps, so that an empty one can be told from none.
pub fn wrapped_field(message: &MessageDescriptor) -> Option<FieldDescriptor> {
    if !options::is_transparent(message) || message.oneofs().next().is_some() {
        return None;
    }
    message.fields().next()
}

/// The fields that stand in a message's JSON object, with those of flat messages in their place.
pub fn json_fields(message: &MessageDescriptor) -> Vec<FieldDescriptor> {
    let mut found = Vec::new();
    for field in message.fields() {
        if let Some(inner) = flat_message(&field) {
            found.extend(json_fields(&inner));
        } else if !is_marked(&field, "hidden") {
            found.push(field);
        }
    }
    found
}

/// The message that a field holds, if in JSON its fields stand beside those of its parent.
pub fn flat_message(field: &FieldDescriptor) -> Option<MessageDescriptor> {
    if !is_marked(field, "flat") || field.is_map() {
        return None;
    }
    nested(field)
}
