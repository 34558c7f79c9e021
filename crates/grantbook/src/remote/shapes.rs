//! What the OpenAPI document says of a field, for turning typed text into JSON.

use grantbook_schema::{Quantity, Time};
use serde_json::Value;

#[derive(Clone, Copy)]
pub struct Shape<'a> {
    document: &'a Value,
    /// As the field declares it.
    declared: &'a Value,
    /// With its reference followed.
    schema: &'a Value,
}

impl<'a> Shape<'a> {
    pub fn new(document: &'a Value, declared: &'a Value) -> Self {
        let referred = declared["$ref"].as_str().and_then(|reference| document.pointer(&reference[1..]));
        Self { document, declared, schema: referred.unwrap_or(declared) }
    }

    pub fn is_list(self) -> bool {
        self.schema.get("items").is_some()
    }

    pub fn is_object(self) -> bool {
        self.schema["type"] == "object"
    }

    /// Whether the schema says nothing of it, as with a vendor's document.
    pub fn is_free(self) -> bool {
        self.schema.get("type").is_none()
    }

    pub fn is_map(self) -> bool {
        self.schema["additionalProperties"].is_object()
    }

    pub fn is_boolean(self) -> bool {
        self.schema["type"] == "boolean"
    }

    fn takes_null(self) -> bool {
        self.schema["type"].as_array().is_some_and(|types| types.contains(&Value::from("null")))
    }

    fn is_decimal(self) -> bool {
        matches!(self.declared["$ref"].as_str(), Some("#/components/schemas/Quantity" | "#/components/schemas/Price"))
    }

    /// Whether one comma-separated string may stand for the list.
    pub fn takes_commas(self) -> bool {
        self.is_list() && self.schema["type"].is_array()
    }

    pub fn items(self) -> Self {
        Self::new(self.document, &self.schema["items"])
    }

    pub fn field(self, name: &str) -> Self {
        let declared = self.schema["properties"].get(name).unwrap_or(&self.schema["additionalProperties"]);
        Self::new(self.document, declared)
    }

    pub fn fields(self) -> impl Iterator<Item = (&'a str, Self)> {
        let fields = self.schema["properties"].as_object().into_iter().flatten();
        fields.map(move |(name, declared)| (name.as_str(), Self::new(self.document, declared)))
    }

    pub fn first_required(self) -> Option<&'a str> {
        self.schema["required"][0].as_str()
    }

    pub fn choices(self) -> Vec<String> {
        let Some(choices) = self.schema["enum"].as_array() else { return Vec::new() };
        choices.iter().filter_map(Value::as_str).map(str::to_owned).collect()
    }

    pub fn help(self) -> String {
        let description = self.declared["description"].as_str().unwrap_or("");
        let Some(default) = self.declared.get("default") else { return description.trim().to_owned() };
        let default = default.to_string();
        format!("{description} [default: {}]", default.trim_matches('"')).trim().to_owned()
    }

    /// The value of one entry of this map, from a flag.
    pub fn typed_entry(self, name: &str, text: &str) -> Value {
        let entry = self.field(name);
        if text == "null" && entry.takes_null() { Value::Null } else { entry.typed(text) }
    }

    /// The value of a flag, which takes a date for a time too. A file does not, since it holds the API's own request.
    pub fn typed_flag(self, text: &str) -> Value {
        if self.schema["format"] == "date-time"
            && let Some(midnight) = midnight_of(text)
        {
            return midnight.to_string().into();
        }
        self.typed(text)
    }

    /// Text as this field's JSON. Text that does not fit stays text, for the request's parser to refuse by name.
    pub fn typed(self, text: &str) -> Value {
        if self.is_boolean() {
            return boolean(text);
        }
        if self.schema["type"] == "integer" {
            return integer(text);
        }
        if self.is_decimal() {
            return without_digit_groups(text).into();
        }
        if self.schema.get("enum").is_some() {
            return text.to_ascii_lowercase().into();
        }
        text.into()
    }
}

/// A time, or a date as the midnight in UTC that starts it.
pub fn parse_time(text: &str) -> Result<Time, String> {
    match midnight_of(text) {
        Some(midnight) => Ok(midnight),
        None => text.parse(),
    }
}

fn midnight_of(date: &str) -> Option<Time> {
    format!("{date}T00:00:00Z").parse().ok()
}

fn boolean(text: &str) -> Value {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" => true.into(),
        "false" | "no" | "off" => false.into(),
        _ => text.into(),
    }
}

fn integer(text: &str) -> Value {
    let digits = without_digit_groups(text);
    if let Ok(number) = digits.parse::<i64>() {
        return number.into();
    }
    // 1e3 is a thousand. 1.000 is one in some countries and a thousand in others.
    if digits.contains(['e', 'E'])
        && let Ok(quantity) = digits.parse::<Quantity>()
        && let Some(number) = quantity.as_whole()
    {
        return number.into();
    }
    text.into()
}

/// `1_000_000.5` is `1000000.5`. Underscores that do not mark thousands stay, and are refused.
fn without_digit_groups(text: &str) -> String {
    let whole = text.split_once('.').map_or(text, |(whole, _)| whole);
    let marks_thousands = !whole.starts_with('_') && whole.split('_').skip(1).all(|group| group.len() == 3);
    if !marks_thousands {
        return text.to_owned();
    }
    format!("{}{}", whole.replace('_', ""), &text[whole.len()..])
}
