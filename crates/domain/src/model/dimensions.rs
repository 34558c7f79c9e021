//! Dimensions: the names that a feature's usage is told apart by.

use std::collections::BTreeMap;

use grantbook_schema::v1::{Feature, Problem};

use crate::base::problems::invalid;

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
    if feature.dimensions.iter().any(|declared| declared == name) {
        return Ok(());
    }
    Err(invalid(format!(
        "feature {:?} has no dimension {name:?}; use one of {:?}, or add it to the feature's dimensions",
        feature.id, feature.dimensions
    )))
}
