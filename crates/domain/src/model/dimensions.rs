//! Dimensions: the names that a feature's usage is told apart by.

use std::collections::BTreeMap;

use grantbook_schema::v1::{Feature, Problem};

use crate::base::problems::invalid;

/// Reports group by these, beside the dimensions.
pub const RESERVED: [&str; 2] = ["subject", "tenant"];

/// Values by name.
pub type Dimensions = BTreeMap<String, String>;

/// Whether usage has every value that `when` asks for.
pub fn matches(when: &Dimensions, given: &Dimensions) -> bool {
    when.iter().all(|(name, value)| given.get(name) == Some(value))
}

/// Refuses a name that the feature does not declare, and the lack of one that it requires.
pub fn check(feature: &Feature, given: &Dimensions) -> Result<(), Problem> {
    for name in given.keys() {
        check_declared(feature, name)?;
    }
    match feature.required_dimensions.iter().find(|name| !given.contains_key(*name)) {
        Some(name) => Err(invalid(format!("feature {:?} requires dimensions.{name}; give it a value", feature.id))),
        None => Ok(()),
    }
}

pub fn check_declared(feature: &Feature, name: &str) -> Result<(), Problem> {
    check_among(feature, name, &feature.dimensions)
}

/// `known` are the names that would do.
pub fn check_among(feature: &Feature, name: &str, known: &[String]) -> Result<(), Problem> {
    if known.iter().any(|each| each == name) {
        return Ok(());
    }
    let mut remedy = if known.is_empty() { "leave it out".to_owned() } else { format!("use one of {known:?}") };
    if RESERVED.contains(&name) {
        remedy.push_str(", since that name is reserved");
    } else {
        remedy.push_str(", or add it to the feature's dimensions");
    }
    Err(invalid(format!("feature {:?} has no dimension {name:?}; {remedy}", feature.id)))
}
