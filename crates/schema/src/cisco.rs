//! Reads a provisioning list in each of Cisco's spellings.

use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess};
use serde::{Deserialize, Deserializer};

use crate::Quantity;
use crate::json::{Read, read_object};
use crate::v1::{Amount, ProvisionRequest, Provisioned, ProvisionedList};

impl Read for ProvisionRequest {
    const KEYS: &[&str] = &["tenant", "version", "entitlements"];
    const IS_LENIENT: bool = true;

    fn read_list<'de, S: SeqAccess<'de>>(&mut self, list: S) -> Result<(), S::Error> {
        ProvisionedList::deserialize(SeqAccessDeserializer::new(list)).map(|list| self.entitlements = Some(list))
    }

    fn read<'de, M: MapAccess<'de>>(&mut self, key: &str, map: &mut M) -> Result<(), M::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a whole number")]
        enum Version {
            Number(u64),
            Text(String),
        }
        match key {
            "tenant" => self.tenant = map.next_value::<Option<String>>()?.unwrap_or_default(),
            "entitlements" => self.entitlements = map.next_value()?,
            _ => {
                self.version = match map.next_value()? {
                    Some(Version::Text(text)) => {
                        Some(text.trim().parse().map_err(|_| Error::custom("expected a whole number"))?)
                    }
                    Some(Version::Number(number)) => Some(number),
                    None => None,
                }
            }
        }
        Ok(())
    }
}

impl Read for Provisioned {
    const KEYS: &[&str] =
        &["name", "value", "title", "quantity", "enforce_quantity", "enforce-quantity", "quantity_enforced"];
    const IS_LENIENT: bool = true;

    fn read<'de, M: MapAccess<'de>>(&mut self, key: &str, map: &mut M) -> Result<(), M::Error> {
        match key {
            "name" => map.next_value().map(|name| self.name = name),
            "quantity" => map.next_value().map(|quantity| self.quantity = quantity),
            "value" | "title" => {
                agree(&mut self.value, map.next_value::<Option<String>>()?.filter(|text| !text.is_empty()))
            }
            _ => agree(&mut self.enforce_quantity, map.next_value()?),
        }
    }
}

impl Read for Amount {
    const KEYS: &[&str] = &["value", "unit"];
    const IS_LENIENT: bool = true;

    fn read<'de, M: MapAccess<'de>>(&mut self, key: &str, map: &mut M) -> Result<(), M::Error> {
        match key {
            "value" => map.next_value::<Option<Quantity>>().map(|value| self.value = value),
            _ => map.next_value().map(|unit| self.unit = unit),
        }
    }
}

fn agree<T: PartialEq, E: Error>(field: &mut Option<T>, synonym: Option<T>) -> Result<(), E> {
    if field.is_some() && synonym.is_some() && *field != synonym {
        return Err(E::custom("two spellings of this field disagree; send one"));
    }
    *field = field.take().or(synonym);
    Ok(())
}

macro_rules! deserialize {
    ($($message:ty),*) => {$(
        impl<'de> Deserialize<'de> for $message {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                read_object(deserializer)
            }
        }
    )*};
}

deserialize!(ProvisionRequest, Provisioned, Amount);
