//! What the OpenAPI document says of a field, for turning typed text into JSON.

use serde_json::Value;

#[derive(Clone, Copy)]
pub struct Shape<'a> {
    document: &'a Value,
    /// As the field declares it, and with its reference followed.
    declared: &'a Value,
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

    /// Whether one comma-separated string may stand for the list.
    pub fn takes_commas(self) -> bool {
        self.is_list() && self.schema["type"].is_array()
    }

    pub fn items(self) -> Self {
        Self::new(self.document, &self.schema["items"])
    }

    pub fn field(self, name: &str) -> Self {
        Self::new(self.document, self.schema["properties"].get(name).unwrap_or(&self.schema["additionalProperties"]))
    }

    pub fn fields(self) -> impl Iterator<Item = (&'a str, Self)> {
        let fields = self.schema["properties"].as_object().into_iter().flatten();
        fields.map(move |(name, declared)| (name.as_str(), Self::new(self.document, declared)))
    }

    pub fn first_required(self) -> Option<&'a str> {
        self.schema["required"][0].as_str()
    }

    pub fn choices(self) -> Vec<String> {
        self.schema["enum"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|choice| Some(choice.as_str()?.to_owned()))
            .collect()
    }

    pub fn help(self) -> String {
        let description = self.declared["description"].as_str().unwrap_or_default();
        let default = self
            .declared
            .get("default")
            .map(|default| format!(" [default: {}]", default.to_string().trim_matches('"')));
        format!("{description}{}", default.unwrap_or_default()).trim().to_owned()
    }

    /// Text as this field's JSON. Text that does not fit stays text, for the request's parser to refuse by name.
    pub fn typed(self, text: &str) -> Value {
        let lower = text.to_ascii_lowercase();
        match (self.schema["type"].as_str(), lower.as_str()) {
            (Some("boolean"), "true" | "yes" | "on") => true.into(),
            (Some("boolean"), "false" | "no" | "off") => false.into(),
            (Some("integer"), _) => text.parse::<i64>().map_or_else(|_| text.into(), Value::from),
            _ if self.schema.get("enum").is_some() => lower.into(),
            _ => text.into(),
        }
    }
}
