//! The checks that the options in proto/ ask for. They need no state, and hold for JSON and protobuf alike.

use std::collections::BTreeMap;

use crate::json::Enumeration;
use crate::v1::{Code, Problem};

const ID_BYTES_MAX: usize = 200;

/// A message that callers send.
pub trait Validate {
    /// Checks every field, and fills in the presets.
    fn validate(&mut self) -> Result<(), Invalid>;

    /// Brings it to the one form that all spellings of its meaning share.
    ///
    /// Presets are taken out again, so that a field added later leaves the fingerprints of old commands alone.
    fn canonicalize(&mut self);
}

/// A field that breaks a rule of the schema.
#[derive(Debug)]
pub struct Invalid {
    code: Code,
    path: String,
    reason: String,
}

impl Invalid {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self { code: Code::InvalidRequest, path: String::new(), reason: reason.into() }
    }

    pub(crate) fn too_large(reason: impl Into<String>) -> Self {
        Self { code: Code::TooLarge, ..Self::new(reason) }
    }

    /// Puts the field that holds the invalid one in front of its path, as in `items[2].product`.
    pub(crate) fn inside(mut self, field: &str) -> Self {
        let joint = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{field}{joint}{}", self.path);
        self
    }
}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        invalid.code.because(format!("{} {}", invalid.path, invalid.reason))
    }
}

/// Checks an id that arrives outside any message, under the name it has there.
pub fn id(name: &str, text: &str) -> Result<(), Problem> {
    Ok(ids([text].iter()).map_err(|invalid| invalid.inside(name))?)
}

pub(crate) fn ids<'a>(ids: impl Iterator<Item = &'a (impl AsRef<str> + 'a)>) -> Result<(), Invalid> {
    for id in ids.map(AsRef::as_ref) {
        if id.is_empty() || id.len() > ID_BYTES_MAX {
            return Err(Invalid::new(format!("must be 1 to {ID_BYTES_MAX} bytes long, not {}", id.len())));
        }
        if id == "." || id == ".." || id.chars().any(char::is_control) {
            return Err(Invalid::new("must hold no control character, and be neither . nor .."));
        }
    }
    Ok(())
}

pub(crate) fn given<T: Default + PartialEq>(value: &T) -> Result<(), Invalid> {
    if *value == T::default() { Err(Invalid::new("is required, and may not be empty")) } else { Ok(()) }
}

pub(crate) fn left_out<T: Default + PartialEq>(value: &T, list: &str) -> Result<(), Invalid> {
    if *value == T::default() {
        Ok(())
    } else {
        Err(Invalid::new(format!("cannot stand beside {list}; put it into them")))
    }
}

pub(crate) fn at_most(count: usize, max: usize) -> Result<(), Invalid> {
    if count > max {
        return Err(Invalid::too_large(format!("has {count} entries; send at most {max}")));
    }
    Ok(())
}

pub(crate) fn between<'a>(mut numbers: impl Iterator<Item = &'a u32>, min: u32, max: u32) -> Result<(), Invalid> {
    match numbers.find(|number| !(min..=max).contains(number)) {
        Some(number) => Err(Invalid::new(format!("must be from {min} to {max}, not {number}"))),
        None => Ok(()),
    }
}

pub(crate) fn short<'a>(mut texts: impl Iterator<Item = &'a String>, bytes_max: usize) -> Result<(), Invalid> {
    if texts.any(|text| text.len() > bytes_max) {
        Err(Invalid::new(format!("must be at most {bytes_max} bytes long")))
    } else {
        Ok(())
    }
}

pub(crate) fn known<'a, E: Enumeration>(mut numbers: impl Iterator<Item = &'a i32>) -> Result<(), Invalid> {
    match numbers.find(|number| **number != 0 && E::name_of(**number).is_none()) {
        Some(number) => Err(Invalid::new(format!("has the unknown value {number}"))),
        None => Ok(()),
    }
}

pub(crate) fn all_known<E: Enumeration>(numbers: &[i32]) -> Result<(), Invalid> {
    if numbers.contains(&0) { Err(Invalid::new("has an unspecified value")) } else { known::<E>(numbers.iter()) }
}

pub(crate) fn trim(texts: &mut [String]) {
    for text in texts {
        *text = text.trim().to_owned();
    }
}

impl<T: Validate> Validate for Option<T> {
    fn validate(&mut self) -> Result<(), Invalid> {
        match self {
            Some(value) => value.validate(),
            None => Ok(()),
        }
    }

    fn canonicalize(&mut self) {
        if let Some(value) = self {
            value.canonicalize();
        }
    }
}

impl<T: Validate> Validate for Vec<T> {
    fn validate(&mut self) -> Result<(), Invalid> {
        for (index, item) in self.iter_mut().enumerate() {
            item.validate().map_err(|invalid| invalid.inside(&format!("[{index}]")))?;
        }
        Ok(())
    }

    fn canonicalize(&mut self) {
        for item in self {
            item.canonicalize();
        }
    }
}

impl<T: Validate> Validate for BTreeMap<String, T> {
    fn validate(&mut self) -> Result<(), Invalid> {
        for (key, value) in self {
            value.validate().map_err(|invalid| invalid.inside(key))?;
        }
        Ok(())
    }

    fn canonicalize(&mut self) {
        for value in self.values_mut() {
            value.canonicalize();
        }
    }
}
