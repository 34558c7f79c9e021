//! Shows any answer to a person: an object as labelled lines, a list as a table.

mod spending;

use comfy_table::{Table, presets};
use serde_json::{Map, Value};

/// Left out of a list's columns, where they would crowd out what tells the rows apart.
const MINOR_COLUMNS: [&str; 7] =
    ["description", "time_zone", "product_version", "anchored_at", "replaces", "properties", "priority"];
const CELL_CHARACTERS_MAX: usize = 120;

pub fn render(operation: &str, answer: &Value) -> String {
    let Some(fields) = answer.as_object() else { return cell(answer) };
    if operation == "get_history" {
        return answer["items"].as_array().into_iter().flatten().map(story_line).collect::<Vec<_>>().join("\n");
    }
    if operation == "get_summary" {
        let row = |(feature, entry): (&String, &Value)| {
            let name = ("feature".to_owned(), Value::from(feature.as_str()));
            Value::Object(std::iter::once(name).chain(entry.as_object().cloned().unwrap_or_default()).collect())
        };
        let rule = |(name, value): (&String, &Value)| vec![printable(name), printable(&value.to_string())];
        let rules = fields
            .get("summary")
            .and_then(Value::as_object)
            .map(|rules| format!("\n\n{}", grid(rules.iter().map(rule))));
        return list(&fields.iter().filter(|(name, _)| *name != "summary").map(row).collect::<Vec<_>>())
            + &rules.unwrap_or_default();
    }
    if operation == "list_plans"
        && let Some(plans) = answer["items"].as_array()
    {
        return list_without(plans, &[]);
    }
    if operation == "list_waiting_events" {
        return waiting_events(answer.clone());
    }
    if operation.contains("billing_source") {
        return billing_sources(answer.clone());
    }
    if operation == "list_features" {
        return render("", &spending::without_rates(answer.clone()));
    }
    if let Some(lines) = answer["lines"].as_array() {
        return spending::with_lines(fields, lines);
    }
    let is_page = fields.get("items").is_some() && !fields.contains_key("id");
    let (mut lines, mut lists) = (Vec::new(), Vec::new());
    for (name, value) in fields {
        match value {
            Value::Array(rows) if is_page && name == "items" => lists.push(list(rows)),
            Value::Array(rows) if rows.first().is_some_and(Value::is_object) => {
                lists.push(format!("{name}:\n{}", list(rows)))
            }
            Value::Object(_) if name == "impact" || name == "order" || name == "paid_with" => {
                lists.push(format!("{name}:\n{}", render("", value)))
            }
            Value::Object(quantities) if name == "overrides" => {
                let rows = quantities.iter().map(|(key, quantity)| vec![printable(key), cell(quantity)]);
                lists.push(format!("{name}:\n{}", grid(rows)))
            }
            Value::Null if name == "remaining" => lines.push(vec![name.clone(), "unlimited".to_owned()]),
            Value::Bool(false) if is_page => {}
            value if !cell(value).is_empty() => lines.push(vec![printable(name), cell(value)]),
            _ => {}
        }
    }
    let lines = (!lines.is_empty()).then(|| grid(lines));
    if is_page { lists.into_iter().chain(lines).collect::<Vec<_>>() } else { lines.into_iter().chain(lists).collect() }
        .join("\n\n")
}

/// Each reason ends in its remedy, which a cell would cut off. So they follow the table.
fn waiting_events(mut answer: Value) -> String {
    let mut lines = String::new();
    if let Some(Value::Array(entries)) = answer.get_mut("items") {
        for entry in entries {
            let Value::Array(reasons) = entry["reasons"].take() else { continue };
            for reason in &reasons {
                lines.push_str(&format!("\n{}: {}", cell(&entry["object"]), cell(reason)));
            }
        }
    }
    let table = render("", &answer);
    if lines.is_empty() { table } else { format!("{table}\n{lines}") }
}

/// One source, or a page of them.
fn billing_sources(mut answer: Value) -> String {
    show_null_prices(&mut answer);
    if let Some(Value::Array(sources)) = answer.get_mut("items") {
        for source in sources {
            show_null_prices(source);
        }
    }
    render("", &answer)
}

/// A cell leaves out a null, but a price that grants nothing differs from one that is unknown.
fn show_null_prices(source: &mut Value) {
    let Some(Value::Object(products)) = source.get_mut("products") else { return };
    for product in products.values_mut() {
        if product.is_null() {
            *product = Value::from("null");
        }
    }
}

fn story_line(entry: &Value) -> String {
    let (actor, balance) = (entry.get("actor_name").unwrap_or(&entry["actor"]), &entry["balance"]);
    let [unit, used, granted, remaining, overage] =
        ["unit", "used", "granted", "remaining", "overage"].map(|name| cell(&balance[name]));
    let after = match () {
        () if balance.is_null() => String::new(),
        () if remaining.is_empty() => format!("  [{used} {unit} used, no limit]"),
        () if overage != "0" => format!("  [{remaining} of {granted} {unit} left, {overage} over]"),
        () => format!("  [{remaining} of {granted} {unit} left]"),
    };
    format!(
        "{:>4}  {}  {} {}{after}",
        cell(&entry["sequence"]),
        cell(&entry["time"]),
        cell(actor),
        cell(&entry["text"])
    )
}

pub fn list(rows: &[Value]) -> String {
    list_without(rows, &MINOR_COLUMNS)
}

fn list_without(rows: &[Value], minor_columns: &[&str]) -> String {
    let objects: Vec<&Map<String, Value>> = rows.iter().filter_map(Value::as_object).collect();
    let mut columns: Vec<&String> = Vec::new();
    for object in &objects {
        let mut place = 0;
        for (name, value) in *object {
            let is_dull = minor_columns.contains(&name.as_str())
                || cell(value).is_empty()
                || (name == "unlimited" && *value == false);
            match columns.iter().position(|known| *known == name) {
                Some(index) => place = index + 1,
                None if is_dull => {}
                None => {
                    columns.insert(place, name);
                    place += 1;
                }
            }
        }
    }
    let header = columns.iter().map(|name| printable(name).to_uppercase()).collect();
    let row = |object: &&Map<String, Value>| {
        columns.iter().map(|name| object.get(*name).map(short_cell).unwrap_or_default()).collect()
    };
    if objects.is_empty() { "none".to_owned() } else { grid(std::iter::once(header).chain(objects.iter().map(row))) }
}

fn grid(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

fn short_cell(value: &Value) -> String {
    let text = cell(value);
    text.char_indices().nth(CELL_CHARACTERS_MAX).map_or_else(|| text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        Value::Number(number) => {
            number.as_f64().filter(|_| number.is_f64()).map_or_else(|| number.to_string(), |number| number.to_string())
        }
        Value::String(text) => without_fraction(text).unwrap_or_else(|| printable(text)),
        Value::Array(values) => {
            let entry = |value: &Value| {
                ["id", "product", "feature", "license"]
                    .iter()
                    .find_map(|name| value.get(name))
                    .map_or_else(|| cell(value), cell)
            };
            values.iter().map(entry).collect::<Vec<_>>().join(", ")
        }
        Value::Object(fields) => {
            let shown = fields.iter().map(|(name, value)| (name, cell(value))).filter(|(_, text)| !text.is_empty());
            shown.map(|(name, text)| format!("{}={text}", printable(name))).collect::<Vec<_>>().join(" ")
        }
    }
}

/// A time, to the second.
fn without_fraction(text: &str) -> Option<String> {
    let (whole, _) =
        text.split_once('.').filter(|_| text.ends_with('Z') && text.parse::<grantbook_schema::Time>().is_ok())?;
    Some(format!("{whole}Z"))
}

/// Text with its control characters written out, so that a name cannot steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|letter| if letter.is_control() { letter.escape_default().to_string() } else { letter.to_string() })
        .collect()
}
