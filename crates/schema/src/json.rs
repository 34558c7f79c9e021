//! The JSON form of messages: strict objects, lower-case enumerations, and errors that name the field.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::v1::{Code, Problem};

const DEPTH_MAX: usize = 32;

/// An enum of the schema.
pub trait Enumeration: Copy + Into<i32> {
    const NAMES: &[(i32, &str)];

    fn name_of(number: i32) -> Option<&'static str> {
        Self::NAMES.iter().find(|(listed, _)| *listed == number).map(|(_, name)| *name)
    }

    /// The number of the value that JSON spells so.
    fn number_of(name: &str) -> Option<i32> {
        Self::NAMES.iter().find(|(_, listed)| *listed == name).map(|(number, _)| *number)
    }

    /// The value as JSON spells it.
    fn name(self) -> &'static str {
        Self::name_of(self.into()).unwrap_or("unspecified")
    }
}

/// A message that can be read from a JSON object.
pub trait Read: Default {
    const KEYS: &[&str];

    /// Whether other keys are passed over, as a vendor's format needs.
    const IS_LENIENT: bool = false;

    /// Reads a list in place of the object, if the message can be written as one.
    fn read_list<'de, S: SeqAccess<'de>>(&mut self, _list: S) -> Result<(), S::Error> {
        Err(de::Error::invalid_type(de::Unexpected::Seq, &"an object"))
    }

    /// Reads the value of one of the keys.
    fn read<'de, M: MapAccess<'de>>(&mut self, key: &str, map: &mut M) -> Result<(), M::Error>;
}

pub(crate) trait Write {
    fn write<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error>;
}

/// Reads a message from a JSON document.
pub fn parse<T: Read>(json: &[u8]) -> Result<T, Problem> {
    let mut message = T::default();
    merge(&mut message, json).map(|()| message)
}

pub(crate) fn merge<T: Read>(message: &mut T, json: &[u8]) -> Result<(), Problem> {
    let json = without_mark(json);
    if T::IS_LENIENT {
        check_depth(json)?;
    }
    let mut reader = serde_json::Deserializer::from_slice(json);
    let Err(error) = Object(message).deserialize(&mut reader).and_then(|()| reader.end()) else { return Ok(()) };
    // Tracking the path costs time, so only a document that is known to be wrong pays for it.
    let (mut reader, mut track) = (serde_json::Deserializer::from_slice(json), serde_path_to_error::Track::new());
    let _ = Object(&mut T::default()).deserialize(serde_path_to_error::Deserializer::new(&mut reader, &mut track));
    Err(explain(json, &error, &track.path().to_string()))
}

/// Says what is wrong with a document, for a parser's error at a path.
pub fn explain(json: &[u8], error: &serde_json::Error, path: &str) -> Problem {
    if let Err(problem) = check_depth(json) {
        return problem;
    }
    let message = error
        .to_string()
        .replace("expected u32", "expected a whole number")
        .replace("expected u64", "expected a whole number");
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    Code::InvalidRequest.because(match path {
        _ if std::str::from_utf8(json).is_err() || json.contains(&0) => {
            "the body is not UTF-8; encode it as UTF-8".into()
        }
        _ if !error.is_data() => format!("the body is not valid JSON: {message:.300}"),
        "" | "." => format!("{cause:.600}"),
        _ => format!("{path:.300}: {cause:.600}"),
    })
}

/// The document without its byte order mark.
pub fn without_mark(json: &[u8]) -> &[u8] {
    json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json)
}

/// Refuses a document that nests deeper than 32 levels.
pub fn check_depth(json: &[u8]) -> Result<(), Problem> {
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    for &byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > DEPTH_MAX {
            return Err(Code::InvalidRequest.because(format!("the JSON nests deeper than {DEPTH_MAX} levels")));
        }
    }
    Ok(())
}

pub(crate) fn write_object<S: Serializer>(message: &impl Write, serializer: S) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(None)?;
    message.write(&mut map)?;
    map.end()
}

pub(crate) fn write_enum<E: Enumeration, M: SerializeMap>(map: &mut M, key: &str, number: i32) -> Result<(), M::Error> {
    E::name_of(number).map_or(Ok(()), |name| map.serialize_entry(key, name))
}

pub(crate) fn read_object<'de, T: Read, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    let mut message = T::default();
    Object(&mut message).deserialize(deserializer).map(|()| message)
}

pub(crate) fn read_enum<'de, E: Enumeration, M: MapAccess<'de>>(map: &mut M) -> Result<i32, M::Error> {
    Ok(map.next_value::<Option<Named<E>>>()?.map_or(0, |named| named.0))
}

pub(crate) fn read_case<'de, T: Deserialize<'de>, K, M: MapAccess<'de>>(
    map: &mut M,
    oneof: &mut Option<K>,
    case: fn(T) -> K,
) -> Result<(), M::Error> {
    match map.next_value::<Option<T>>()?.and_then(|value| oneof.replace(case(value))) {
        Some(_) => Err(de::Error::custom("two commands are given; send each as an item of its own")),
        None => Ok(()),
    }
}

pub(crate) fn read_map<'de, V: Deserialize<'de>, M: MapAccess<'de>>(
    map: &mut M,
) -> Result<BTreeMap<String, V>, M::Error> {
    Ok(map.next_value::<Option<Entries<V>>>()?.map(|entries| entries.0).unwrap_or_default())
}

pub(crate) fn read_commas<'de, M: MapAccess<'de>>(map: &mut M) -> Result<Vec<String>, M::Error> {
    Ok(map.next_value::<Option<Commas>>()?.map(|list| list.0).unwrap_or_default())
}

/// A string that is borrowed unless it holds an escape.
#[derive(Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Object<'a, T>(&'a mut T);

impl<'de, T: Read> DeserializeSeed<'de> for Object<'_, T> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if T::IS_LENIENT { deserializer.deserialize_any(self) } else { deserializer.deserialize_map(self) }
    }
}

impl<'de, T: Read> Visitor<'de> for Object<'_, T> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_seq<S: SeqAccess<'de>>(self, list: S) -> Result<(), S::Error> {
        self.0.read_list(list)
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<(), M::Error> {
        const { assert!(T::KEYS.len() <= u128::BITS as usize) };
        let mut seen = 0u128;
        while let Some(Text(key)) = map.next_key()? {
            let Some(index) = T::KEYS.iter().position(|known| *known == key) else {
                if T::IS_LENIENT {
                    map.next_value::<de::IgnoredAny>()?;
                    continue;
                }
                return Err(de::Error::unknown_field(&format!("{key:.60}"), T::KEYS));
            };
            if seen & (1 << index) != 0 {
                return Err(de::Error::duplicate_field(T::KEYS[index]));
            }
            seen |= 1 << index;
            self.0.read(&key, &mut map)?;
        }
        Ok(())
    }
}

struct Named<E>(i32, PhantomData<E>);

impl<'de, E: Enumeration> Deserialize<'de> for Named<E> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(given) = Text::deserialize(deserializer)?;
        E::number_of(&given).map(|number| Self(number, PhantomData)).ok_or_else(|| {
            let names: Vec<&str> = E::NAMES.iter().map(|(_, name)| *name).collect();
            de::Error::custom(format!("`{given:.60}` is not one of {}", names.join(", ")))
        })
    }
}

/// A list of an enum's values.
pub(crate) struct Enums<E>(pub Vec<i32>, PhantomData<E>);

impl<E> Enums<E> {
    pub fn of(numbers: &[i32]) -> Self {
        Self(numbers.to_vec(), PhantomData)
    }
}

impl<E: Enumeration> Serialize for Enums<E> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().filter_map(|number| E::name_of(*number)))
    }
}

impl<'de, E: Enumeration> Deserialize<'de> for Enums<E> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(Vec::<Named<E>>::deserialize(deserializer)?.into_iter().map(|named| named.0).collect(), PhantomData))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Items<T>(pub Vec<T>);

impl<T: Clone> Items<T> {
    pub fn of(items: &[T]) -> Self {
        Self(items.to_vec())
    }
}

/// A map in which no key is repeated.
#[derive(Serialize)]
#[serde(transparent)]
pub(crate) struct Entries<V>(pub BTreeMap<String, V>);

impl<V: Clone> Entries<V> {
    pub fn of(entries: &BTreeMap<String, V>) -> Self {
        Self(entries.clone())
    }
}

impl<'de, V: Deserialize<'de>> Deserialize<'de> for Entries<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(BTreeMap::new()))
    }
}

impl<'de, V: Deserialize<'de>> Visitor<'de> for Entries<V> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if self.0.contains_key(&key) {
                return Err(de::Error::custom(format!("duplicate field `{key:.60}`")));
            }
            self.0.insert(key, map.next_value()?);
        }
        Ok(self)
    }
}

struct Commas(Vec<String>);

impl<'de> Deserialize<'de> for Commas {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Commas {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list of strings, or one string with commas")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let text = text.trim_end();
        Ok(Self(text.strip_suffix(',').unwrap_or(text).split(',').map(str::to_owned).collect()))
    }

    fn visit_seq<S: SeqAccess<'de>>(mut self, mut entries: S) -> Result<Self, S::Error> {
        while let Some(entry) = entries.next_element()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
