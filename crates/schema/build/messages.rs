//! Generates each message's JSON, and for those that callers send, its validation and canonical form.

use std::collections::BTreeSet;

use heck::{ToSnakeCase, ToUpperCamelCase};
use prost_reflect::{DescriptorPool, FieldDescriptor, Kind, MessageDescriptor};

use crate::marks::*;

pub fn code(pool: &DescriptorPool, inputs: &BTreeSet<String>) -> String {
    let mut code = String::new();
    for message in derived_messages(pool) {
        let is_wrapper = transparent(&message) && message.oneofs().len() == 0;
        code += &match () {
            () if is_wrapper => wrapper(&message),
            () if transparent(&message) => transparent_writer(&message),
            () => writer(&message),
        };
        code += &accessors(&message);
        code += &personal(&message);
        if inputs.contains(message.name()) {
            code += &if is_wrapper || is_vendors(&message) { String::new() } else { reader(&message) };
            code += &validation(&message);
        }
    }
    code
}

fn each(message: &MessageDescriptor, line: impl Fn(&FieldDescriptor) -> String) -> String {
    message.fields().map(|field| line(&field) + "\n").collect()
}

/// The path of the enum variant that holds a member of a oneof.
fn case(field: &FieldDescriptor) -> Option<(String, String)> {
    let oneof = real_oneof(field)?;
    let module = field.parent_message().name().to_snake_case();
    let path = format!("v1::{module}::{}::{}", oneof.name().to_upper_camel_case(), variant(field));
    Some((format!("self.{}", oneof.name()), path))
}

fn transparent_writer(message: &MessageDescriptor) -> String {
    let (name, module) = (message.name(), message.name().to_snake_case());
    let arms = |body: fn(&FieldDescriptor) -> String| {
        each(message, |field| format!("Self::{}(inner) => {},", variant(field), body(field)))
    };
    let all: Vec<String> = message.fields().map(|field| field.name().to_owned()).collect();
    let (values, names) = (arms(|_| "inner.serialize(s)".into()), arms(|field| format!("{:?}", field.name())));
    format!(
        "impl Serialize for v1::{name} {{
            fn serialize<S: Serializer>(&self, s: S) -> Result<S::Ok, S::Error> {{ self.kind.serialize(s) }}
        }}
        impl Serialize for v1::{module}::Kind {{
            fn serialize<S: Serializer>(&self, s: S) -> Result<S::Ok, S::Error> {{ match self {{ {values} }} }}
        }}
        impl v1::{module}::Kind {{
            /// The names of all cases.
            pub const NAMES: &[&str] = &{all:?};
            /// The name of this case in the schema.
            pub fn name(&self) -> &'static str {{ match self {{ {names} }} }}
        }}\n"
    )
}

/// A list or a map in a message of its own, so that an empty one can be told from none.
fn wrapper(message: &MessageDescriptor) -> String {
    let field = message.fields().next().expect("a transparent message has a field");
    let form = match field.kind() {
        _ if field.is_map() => "json::Entries<_>".to_owned(),
        Kind::Enum(declared) => format!("json::Enums<v1::{}>", declared.name()),
        _ => "json::Items<_>".to_owned(),
    };
    format!(
        "impl Serialize for v1::{0} {{
            fn serialize<S: Serializer>(&self, s: S) -> Result<S::Ok, S::Error> {{ <{form}>::of(&self.{1}).serialize(s) }}
        }}
        impl<'de> Deserialize<'de> for v1::{0} {{
            fn deserialize<D: Deserializer<'de>>(d: D) -> Result<Self, D::Error> {{ Ok(Self {{ {1}: <{form}>::deserialize(d)?.0 }}) }}
        }}\n",
        message.name(),
        rust_name(&field)
    )
}

fn writer(message: &MessageDescriptor) -> String {
    let fields = each(message, |field| {
        let (key, place) = (json_name(field), format!("self.{}", rust_name(field)));
        let entry = format!("map.serialize_entry({key:?}, &{place})?;");
        if let Some((place, case)) = case(field) {
            return format!("if let Some({case}(inner)) = &{place} {{ map.serialize_entry({key:?}, inner)?; }}");
        }
        match field.kind() {
            _ if marked(field, "hidden") => String::new(),
            _ if marked(field, "flat") && field.is_map() => {
                format!("for (key, value) in &{place} {{ map.serialize_entry(key, value)?; }}")
            }
            _ if marked(field, "flat") => format!("if let Some(inner) = &{place} {{ inner.write(map)?; }}"),
            Kind::Enum(declared) if field.is_list() => {
                format!("map.serialize_entry({key:?}, &json::Enums::<v1::{}>::of(&{place}))?;", declared.name())
            }
            Kind::Enum(declared) => format!("json::write_enum::<v1::{}, _>(map, {key:?}, {place})?;", declared.name()),
            _ if marked(field, "nullable") => entry,
            _ if field.is_map() || marked(field, "commas") => format!("if !{place}.is_empty() {{ {entry} }}"),
            _ if field.supports_presence() => {
                format!("if {place}.is_some() {{ {entry} }}")
            }
            _ => entry,
        }
    });
    format!(
        "impl json::Write for v1::{0} {{
            fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {{ {fields} Ok(()) }}
        }}
        impl Serialize for v1::{0} {{
            fn serialize<S: Serializer>(&self, s: S) -> Result<S::Ok, S::Error> {{ json::write_object(self, s) }}
        }}\n",
        message.name()
    )
}

/// Getters for the messages that are always there, so that rules need not unwrap them.
fn accessors(message: &MessageDescriptor) -> String {
    let getters = each(message, |field| match (field.kind(), rust_name(field)) {
        _ if field.is_list() || field.is_map() || real_oneof(field).is_some() => String::new(),
        (Kind::Message(inner), name) if [QUANTITY, TIME].contains(&inner.full_name()) => {
            let kind = if inner.full_name() == TIME { "Time" } else { "Quantity" };
            format!(
                "/// The field, or zero.\npub fn {name}(&self) -> crate::{kind} {{ self.{name}.unwrap_or_default() }}"
            )
        }
        (Kind::Message(inner), name) if marked(field, "flat") => format!(
            "/// The field, or an empty one.
            pub fn {name}(&self) -> &v1::{0} {{
                static EMPTY: LazyLock<v1::{0}> = LazyLock::new(Default::default);
                self.{name}.as_ref().unwrap_or_else(|| &EMPTY)
            }}",
            inner.name()
        ),
        _ => String::new(),
    });
    format!("impl v1::{} {{ {getters} }}\n", message.name())
}

fn reader(message: &MessageDescriptor) -> String {
    let arms = each(message, |field| {
        let (key, place) = (json_name(field), format!("self.{}", rust_name(field)));
        if let Some((place, case)) = case(field) {
            return format!("{key:?} => json::read_case(map, &mut {place}, {case})?,");
        }
        let value = match field.kind() {
            Kind::Message(inner) if marked(field, "flat") => {
                let keys: Vec<String> =
                    json_fields(&inner).iter().map(|field| format!("{:?}", json_name(field))).collect();
                return format!("{} => {place}.get_or_insert_default().read(key, map)?,", keys.join(" | "));
            }
            Kind::Enum(declared) if field.is_list() => format!(
                "map.next_value::<Option<json::Enums<v1::{}>>>()?.map(|list| list.0).unwrap_or_default()",
                declared.name()
            ),
            Kind::Enum(declared) => format!("json::read_enum::<v1::{}, _>(map)?", declared.name()),
            _ if field.is_map() => "json::read_map(map)?".into(),
            _ if marked(field, "commas") => "json::read_commas(map)?".into(),
            _ if field.supports_presence() => "map.next_value()?".into(),
            _ => "map.next_value::<Option<_>>()?.unwrap_or_default()".into(),
        };
        format!("{key:?} => {place} = {value},")
    });
    let keys: Vec<String> = json_fields(message).iter().map(json_name).collect();
    format!(
        "impl json::Read for v1::{0} {{
            const KEYS: &[&str] = &{keys:?};
            fn read<'de, M: MapAccess<'de>>(&mut self, key: &str, map: &mut M) -> Result<(), M::Error> {{
                match key {{ {arms} _ => {{}} }}
                Ok(())
            }}
        }}
        impl<'de> Deserialize<'de> for v1::{0} {{
            fn deserialize<D: Deserializer<'de>>(d: D) -> Result<Self, D::Error> {{ json::read_object(d) }}
        }}\n",
        message.name()
    )
}

/// A field's preset as a Rust value of the field's type, and that type's absent value.
fn preset(field: &FieldDescriptor) -> Option<(String, &'static str)> {
    let given = text(field, "preset")?;
    Some(match field.kind() {
        Kind::Enum(declared) => {
            let value = declared.values().find(|value| spelling(value) == given).expect("a preset names a value");
            (value.number().to_string(), "0")
        }
        Kind::Message(_) => (format!("Some(crate::Quantity::whole({given}))"), "None"),
        _ => (format!("Some({given})"), "None"),
    })
}

fn checks(field: &FieldDescriptor) -> String {
    let (key, place) = (json_name(field), format!("self.{}", rust_name(field)));
    if let Some((place, case)) = case(field) {
        return format!(
            "if let Some({case}(inner)) = &mut {place} {{ inner.validate().map_err(|e| e.inside({key:?}))?; }}"
        );
    }
    if marked(field, "flat") {
        return format!("{place}.get_or_insert_default().validate()?;");
    }
    let mut code = String::new();
    let mut check = |call: String| code += &format!("{call}.map_err(|e| e.inside({key:?}))?;");
    let values = match field.is_list() || field.supports_presence() {
        true => format!("{place}.iter()"),
        false => format!("std::iter::once(&{place})"),
    };
    let (min, max) = (number(field, "min"), number(field, "max"));
    if is_required(field) {
        check(format!("validate::given(&{place})"));
    }
    if field.is_list() {
        max.into_iter().for_each(|max| check(format!("validate::at_most({place}.len(), {max})")));
    } else if let (Kind::String, Some(max)) = (field.kind(), max) {
        check(format!("validate::short({values}, {max})"));
    } else if min.is_some() || max.is_some() {
        check(format!("validate::between({values}, {}, {})", min.unwrap_or(0), max.unwrap_or(u32::MAX.into())));
    }
    if field.is_map() {
        check(format!("validate::ids({place}.keys())"));
    }
    match value_kind(field) {
        Kind::Enum(declared) if field.is_list() => {
            check(format!("validate::all_known::<v1::{}>(&{place})", declared.name()))
        }
        Kind::Enum(declared) => check(format!("validate::known::<v1::{}>({values})", declared.name())),
        Kind::Message(_) => check(format!("{place}.validate()")),
        _ if marked(field, "identifier") => check(format!("validate::ids({values})")),
        _ => {}
    }
    if marked(field, "blank") {
        code += &format!("{place}.take_if(|text| text.is_empty());");
    }
    if let Some((value, absent)) = preset(field) {
        code += &format!("if {place} == {absent} {{ {place} = {value}; }}");
    }
    code
}

fn validation(message: &MessageDescriptor) -> String {
    let checks = each(message, checks);
    let reductions = each(message, |field| {
        let place = format!("self.{}", rust_name(field));
        match (preset(field), value_kind(field)) {
            _ if real_oneof(field).is_some() => String::new(),
            (Some((value, absent)), Kind::Message(_)) => {
                format!("{place}.canonicalize(); if {place} == {value} {{ {place} = {absent}; }}")
            }
            (Some((value, absent)), _) => format!("if {place} == {value} {{ {place} = {absent}; }}"),
            (None, _) if nested(field).is_some_and(|inner| !transparent(&inner)) && field.supports_presence() => {
                format!("{place}.canonicalize(); {place}.take_if(|inner| *inner == Default::default());")
            }
            (None, Kind::Message(_)) => format!("{place}.canonicalize();"),
            _ if marked(field, "commas") => format!("validate::trim(&mut {place});"),
            _ => String::new(),
        }
    });
    format!(
        "impl Validate for v1::{} {{
            fn validate(&mut self) -> Result<(), Invalid> {{ {checks} Ok(()) }}
            fn canonicalize(&mut self) {{ {reductions} }}
        }}\n",
        message.name()
    )
}

fn personal(message: &MessageDescriptor) -> String {
    let visits = each(message, |field| match (case(field), nested(field)) {
        (Some((place, case)), _) => format!("if let Some({case}(inner)) = &mut {place} {{ inner.personal(visit); }}"),
        _ if marked(field, "personal") => format!("self.{}.personal(visit);", rust_name(field)),
        (_, Some(_)) if !field.is_map() => {
            format!("self.{}.iter_mut().for_each(|inner| inner.personal(visit));", rust_name(field))
        }
        _ => String::new(),
    });
    let tests = each(message, |field| match (case(field), nested(field)) {
        (Some((place, case)), _) => format!("|| matches!(&{place}, Some({case}(inner)) if inner.is_personal())"),
        _ if marked(field, "personal") => format!("|| self.{}.is_personal()", rust_name(field)),
        (_, Some(_)) if !field.is_map() => format!("|| self.{}.iter().any(Personal::is_personal)", rust_name(field)),
        _ => String::new(),
    });
    format!(
        "impl Personal for v1::{} {{
            fn personal(&mut self, visit: Visit<'_>) {{ {visits} }}
            fn is_personal(&self) -> bool {{ false {tests} }}
        }}\n",
        message.name()
    )
}
