//! Finds the input that a problem is about, so that its message can stand beside it.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::Problem;

use super::inputs::Mistake;
use crate::visit::Fields;

/// How many of a detail's first words may name a field.
const LEADING_WORDS: usize = 4;

/// A word of a refusal by a catalog or a profile, and the limit that it is then about.
const LIMITS: [(&str, &str); 3] = [("group", "device_groups"), ("devices", "max_devices"), ("", "services")];

/// `names` are the inputs' paths in the request, each with its name in the form. With no culprit, the name is empty.
pub fn blamed(problem: &Problem, names: &[(String, String)], typed: &Fields) -> Mistake {
    let (detail, code) = (problem.detail.as_str(), problem.code().name());
    let fit = |(path, name): &&(String, String)| {
        let (row, leaf) = (path.split_once("].").map(|(row, _)| row), path.rsplit('.').next().unwrap_or_default());
        let has_rows = names.iter().any(|(inner, _)| inner.starts_with(&format!("{path}[")));
        let is_quoted = typed.given(name).is_some_and(|value| detail.contains(&format!("{value:?}")));
        let is_in_row = row.is_none_or(|row| detail.contains(&format!("{row}]")) || is_quoted || !detail.contains('['));
        let is_named = detail
            .split([' ', ':', '`'])
            .filter(|word| !word.is_empty())
            .take(LEADING_WORDS)
            .any(|word| word == leaf || word == path);
        let is_coded = code.ends_with(&format!("_{leaf}"))
            || (code == "already_exists" && path == "id")
            || (code.starts_with("exceeds_")
                && LIMITS.iter().find(|(word, _)| detail.contains(word)).is_some_and(|(_, limit)| limit == path));
        match detail.strip_prefix(path.as_str()) {
            Some(rest) if rest.starts_with([' ', '.', ':']) || (rest.starts_with('[') && !has_rows) => 100 + path.len(),
            _ if is_in_row && (is_named || is_coded) => 2 + usize::from(is_quoted),
            _ => usize::from(is_quoted && !["id", "name"].contains(&path.as_str())),
        }
    };
    let Some((path, name)) = names.iter().rev().max_by_key(fit).filter(|best| fit(best) > 0) else {
        return (String::new(), detail.to_owned());
    };
    let why = match detail.strip_prefix(path.as_str()) {
        Some(rest) if rest.starts_with(": ") => rest[2..].to_owned(),
        Some(rest) if rest.starts_with(' ') => format!("this{rest}"),
        _ => detail.to_owned(),
    };
    (name.clone(), why)
}
