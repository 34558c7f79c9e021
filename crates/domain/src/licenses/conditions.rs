//! String, path and geo conditions.

use grantbook_schema::v1::{Conditions, Context, Problem, Reason};

use crate::facts::invalid;

/// The conditions as a license keeps them, if each can be met.
pub fn settle(mut conditions: Conditions) -> Result<Conditions, Problem> {
    if conditions.path.as_deref() == Some("") {
        return Err(invalid("conditions.path is empty; leave it out, or give / for any path"));
    }
    check_path("conditions.path", conditions.path.as_deref())?;
    for region in &mut conditions.geo {
        *region = region.trim().to_owned();
        check_place("conditions.geo", region)?;
    }
    Ok(conditions)
}

/// Refuses a context that could pass for another.
pub fn check_context(context: Option<&Context>) -> Result<(), Problem> {
    let Some(context) = context else { return Ok(()) };
    check_path("context.path", context.path.as_deref())?;
    context.geo.iter().try_for_each(|place| check_place("context.geo", place))
}

/// The first condition that the context does not meet.
pub fn unmet(conditions: Option<&Conditions>, context: Option<&Context>) -> Option<Reason> {
    let conditions = conditions?;
    let given = |field: fn(&Context) -> &Option<String>| context.and_then(|context| field(context).as_deref());
    let in_path =
        |granted: &str| given(|context| &context.path).is_some_and(|asked| starts(segments(granted), segments(asked)));
    let in_region =
        |granted: &String| given(|context| &context.geo).is_some_and(|asked| starts(places(granted), places(asked)));
    match () {
        () if conditions.string.is_some() && conditions.string.as_deref() != given(|context| &context.string) => {
            Some(Reason::StringConditionNotMet)
        }
        () if !conditions.path.as_deref().is_none_or(in_path) => Some(Reason::PathConditionNotMet),
        () if !conditions.geo.is_empty() && !conditions.geo.iter().any(in_region) => Some(Reason::GeoConditionNotMet),
        () => None,
    }
}

fn starts<T: PartialEq>(mut prefix: impl Iterator<Item = T>, mut whole: impl Iterator<Item = T>) -> bool {
    prefix.all(|part| whole.next() == Some(part))
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}

fn places(region: &str) -> impl Iterator<Item = String> {
    region.trim().trim_matches('/').split('/').map(|place| place.trim().to_lowercase())
}

fn check_path(field: &str, path: Option<&str>) -> Result<(), Problem> {
    match path.is_some_and(|path| segments(path).any(|segment| segment == "." || segment == "..")) {
        true => Err(invalid(format!("{field} has a . or .. segment; send the resolved path"))),
        false => Ok(()),
    }
}

fn check_place(field: &str, place: &str) -> Result<(), Problem> {
    match () {
        () if place.contains(',') => {
            Err(invalid(format!("{field} has a comma inside one place; write Country/Region/City")))
        }
        () if places(place).any(|part| part.is_empty()) => {
            Err(invalid(format!("{field} has an empty part; write Country/Region/City, or the start of that")))
        }
        () => Ok(()),
    }
}
