//! Shows the answers of spending that are too deep for one table: those with lines, and features with rates.

use serde_json::{Map, Value, json};

use super::{list_without, render};

/// A spend, a hold, a consumption or a verdict. What it repeats of one of its lines is shown only there.
pub fn with_lines(answer: &Map<String, Value>, lines: &[Value]) -> String {
    let mut head = Map::new();
    for (name, value) in answer {
        let is_repeated = name != "allowed" && lines.iter().any(|line| line.get(name).is_some());
        if name != "lines" && !is_repeated {
            head.insert(name.clone(), value.clone());
        }
    }
    let mut blocks = vec![render("", &Value::Object(head))];
    if answer.contains_key("allowed") {
        // Each has tables of its own, of licenses and of budgets.
        for (number, line) in lines.iter().enumerate() {
            blocks.push(format!("line {number}:\n{}", render("", line)));
        }
    } else {
        blocks.extend(tables_of(lines));
    }
    blocks.join("\n\n")
}

/// A table of the lines, and one of all their draws if they have any.
fn tables_of(lines: &[Value]) -> Vec<String> {
    let mut rows = Vec::new();
    let mut draws = Vec::new();
    for (number, line) in lines.iter().enumerate() {
        let mut row = numbered(number, line);
        if let Some(remaining @ Value::Null) = row.get_mut("remaining") {
            *remaining = Value::from("unlimited");
        }
        rows.push(row);
        for draw in line["drawn"].as_array().into_iter().flatten() {
            draws.push(numbered(number, draw));
        }
    }
    let mut tables = vec![format!("lines:\n{}", list_without(&rows, &["drawn", "portions"]))];
    if !draws.is_empty() {
        tables.push(format!("drawn:\n{}", list_without(&draws, &[])));
    }
    tables
}

fn numbered(number: usize, object: &Value) -> Value {
    let mut row = json!({"line": number});
    for (name, value) in object.as_object().into_iter().flatten() {
        row[name] = value.clone();
    }
    row
}

/// A page of features, each with only the name of its wallet. One can have a thousand rates.
pub fn without_rates(mut page: Value) -> Value {
    if let Some(Value::Array(features)) = page.get_mut("items") {
        for feature in features {
            if let Some(paid_with) = feature.get_mut("paid_with") {
                *paid_with = paid_with["feature"].take();
            }
        }
    }
    page
}

#[cfg(test)]
mod tests;
