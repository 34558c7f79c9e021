//! A label is the subject and the dimensions of some usage, as one run of bytes.
//!
//! Ids hold no control character, so a zero byte parts them: `ana␀model␀large␀region␀eu`. With no subject a label
//! starts with that byte. So the subject alone, and the dimensions alone, are slices of a label, and are labels too.

use std::collections::BTreeMap;

use smallvec::SmallVec;

const SEPARATOR: u8 = 0;

pub type Label = SmallVec<[u8; 64]>;

/// What a tally tells usage apart by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Facet {
    Subject,
    /// All of them together.
    Dimensions,
    Both,
}

impl Facet {
    pub(super) const ALL: [Self; 3] = [Self::Subject, Self::Dimensions, Self::Both];

    /// The smallest that has these parts. `None` if totals are enough.
    pub fn with(subject: bool, dimensions: bool) -> Option<Self> {
        match (subject, dimensions) {
            (false, false) => None,
            (true, false) => Some(Self::Subject),
            (false, true) => Some(Self::Dimensions),
            (true, true) => Some(Self::Both),
        }
    }

    /// The part of a label that it keeps. Usage that lacks any of that part is left out of its tallies.
    pub(super) fn part_of(self, label: &[u8]) -> Option<&[u8]> {
        let (subject, dimensions) = split(label);
        match self {
            Self::Subject if !subject.is_empty() => Some(subject),
            Self::Dimensions if !dimensions.is_empty() => Some(dimensions),
            Self::Both if !subject.is_empty() && !dimensions.is_empty() => Some(label),
            _ => None,
        }
    }
}

/// Empty for usage that has neither.
pub(super) fn of(subject: Option<&str>, dimensions: &BTreeMap<String, String>) -> Label {
    let mut label = Label::from_slice(subject.unwrap_or("").as_bytes());
    for (name, value) in dimensions {
        label.push(SEPARATOR);
        label.extend_from_slice(name.as_bytes());
        label.push(SEPARATOR);
        label.extend_from_slice(value.as_bytes());
    }
    label
}

pub fn subject(label: &[u8]) -> Option<&[u8]> {
    Facet::Subject.part_of(label)
}

/// The value of one dimension.
pub fn dimension<'a>(label: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut parts = label.split(|byte| *byte == SEPARATOR).skip(1);
    loop {
        let found = parts.next()?;
        let value = parts.next()?;
        if found == name.as_bytes() {
            return Some(value);
        }
    }
}

/// The subject, and the dimensions.
fn split(label: &[u8]) -> (&[u8], &[u8]) {
    let subject_bytes = label.iter().position(|byte| *byte == SEPARATOR).unwrap_or(label.len());
    label.split_at(subject_bytes)
}
