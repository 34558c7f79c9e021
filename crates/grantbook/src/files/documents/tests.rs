use grantbook_schema::{Operation, Request};

use super::merge;
use crate::remote::Catalog;

struct Files(Catalog);

impl Files {
    fn read(&self, operation: &str, text: &str) -> Result<Request, String> {
        let operation = Operation::named(operation).unwrap();
        let mut request = operation.request();
        merge(&mut request, text, self.0.shape_of(operation)).map_err(|error| format!("{error:#}"))?;
        Ok(request)
    }

    #[track_caller]
    fn assert_means(&self, operation: &str, yaml: &str, json: &str) {
        let mut expected = Operation::named(operation).unwrap().request();
        expected.merge_json(json.as_bytes()).unwrap();
        assert_eq!(self.read(operation, yaml).unwrap().encode(), expected.encode(), "{yaml}");
    }

    #[track_caller]
    fn assert_refused(&self, operation: &str, text: &str, line: usize, cause: &str) {
        let Err(refusal) = self.read(operation, text) else { panic!("{text} is taken") };
        assert!(refusal.contains(&format!("line {line}")) && refusal.contains(cause), "{text}: {refusal}");
    }
}

#[test]
fn a_scalar_is_what_its_field_needs() {
    let files = Files(Catalog::new());
    for (yaml, json) in [
        ("value: no", r#""value": "no""#),
        ("value: 010", r#""value": "010""#),
        ("value: 1e3", r#""value": "1e3""#),
        ("value: 1_000", r#""value": "1_000""#),
        ("value: 2027-03-04", r#""value": "2027-03-04""#),
        ("value: !!str null", r#""value": "null""#),
        ("value: \u{201c}Gold\u{201d} plan", r#""value": "\u201cGold\u201d plan""#),
        ("enforce: No", r#""enforce": false"#),
        ("unlimited: on", r#""unlimited": true"#),
        ("quantity: 010", r#""quantity": 10"#),
        ("quantity: 1e3", r#""quantity": 1000"#),
        ("quantity: 1_000.5", r#""quantity": 1000.5"#),
        ("priority: 1_000", r#""priority": 1000"#),
        ("priority: 1e3", r#""priority": 1000"#),
        ("priority: !!int 010", r#""priority": 10"#),
        ("ends_at: 2027-03-04 01:00:00 +01", r#""ends_at": "2027-03-04T00:00:00Z""#),
        ("ends_at: null", ""),
        ("description:", r#""description": {}"#),
    ] {
        files.assert_means("grant", yaml, &format!("{{{json}}}"));
    }
}

#[test]
fn a_rate_keeps_all_its_digits() {
    let yaml = "paid_with: {feature: credits, rates: [{cost: 0.000000000015}, {cost: 1_000, when: {size: 010}}]}";
    let json = r#"{"paid_with": {"feature": "credits", "rates": [
        {"cost": 1.5e-11}, {"cost": 1000, "when": {"size": "010"}}]}}"#;
    Files(Catalog::new()).assert_means("put_feature", yaml, json);
}

#[test]
fn anchors_and_merge_keys_are_followed() {
    let yaml = "
x-small: &small {feature: calls, quantity: 5, priority: 1}
.others:
  soft: &soft {enforce: false, priority: 2}
features:
products:
  - id: plan
    items: [*small, {quantity: 7, <<: [*soft, *small]}]
---
";
    let json = r#"{"products": [{"id": "plan", "items": [
        {"feature": "calls", "quantity": 5, "priority": 1},
        {"feature": "calls", "quantity": 7, "priority": 2, "enforce": false}]}]}"#;
    Files(Catalog::new()).assert_means("apply", yaml, json);
}

#[test]
fn a_bare_provisioning_list_is_typed_like_a_wrapped_one() {
    let yaml = "- {name: 2027, value: 1.10, quantity: {value: 1_000}, enforceQuantity: False}";
    let json = r#"[{"name": "2027", "value": "1.10", "quantity": {"value": 1000}, "enforce_quantity": false}]"#;
    Files(Catalog::new()).assert_means("provision", yaml, json);
}

#[test]
fn a_blank_that_would_give_more_is_refused() {
    let files = Files(Catalog::new());
    for (section, field, remedy) in [
        ("profiles", "services:", "[] for none"),
        ("profiles", "services: # voice", "[] for none"),
        ("profiles", "device_groups:", "{} for none"),
        ("profiles", "max_devices:", "profiles[0].max_devices has no value"),
        ("profiles", "device_groups: {phones: }", "device_groups.phones has no value"),
        ("products", "items: [{quantity: }]", "items[0].quantity has no value"),
        ("products", "items: [{overage_max: }]", "items[0].overage_max has no value"),
        ("products", "budgets:", "products[0].budgets has no value"),
        ("products", "budgets: [{overrides: }]", "budgets[0].overrides has no value"),
        ("features", "paid_with: {rates: [{when: }]}", "rates[0].when has no value"),
        ("features", "values:", "features[0].values has no value"),
        ("device_types", "node:", "device_types[0].node has no value"),
        ("products", "items: [{timeframe: }]", "items[0].timeframe has no value"),
        ("products", "items: [{timeframe: {duration: }}]", "duration has no value"),
        ("products", "items: [{conditions: {geo: }}]", "geo has no value"),
        ("agreements", "document: {validFor: {endDateTime: }}", "endDateTime has no value"),
        ("agreements", "document: {validFor: {startDateTime: }}", "startDateTime has no value"),
        ("agreements", "document: {quantity: {amount: 12, units: }}", "units has no value"),
        ("agreements", "document: {benefits: [{status: }]}", "status has no value"),
        ("agreements", "document: {benefits: [{entitlementConditionsGroup: }]}", "Group has no value"),
        ("products", "items: [{conditions: {geo: }}]", "write its entries, or take the line out"),
    ] {
        files.assert_refused("apply", &format!("{section}:\n  - name: a\n    {field}\n"), 3, remedy);
    }
    files.assert_refused("provision", "- {name: tier, quantity: {value: 1,000}}", 1, "000 has no value");
    files.assert_refused("provision", "entitlements: []\nversion:", 2, "version has no value");
    files.assert_refused("grant", "feature: sso\nentitlement:", 2, "entitlement has no value");
    files.assert_refused("place_order", "id: po\nplaced_at:", 2, "placed_at has no value");
}

#[test]
fn any_other_blank_is_left_out() {
    let files = Files(Catalog::new());
    let yaml = "
features:
  - id: calls
    decimals:
    combine:
    thresholds:
device_groups:
products:
  - id: plan
    items:
      - feature: calls
        priority:
        enforce:
";
    let json = r#"{"features": [{"id": "calls"}], "products": [{"id": "plan", "items": [{"feature": "calls"}]}]}"#;
    files.assert_means("apply", yaml, json);
    files.assert_means("put_agreement", "document:\n  href:\n", r#"{"document":{"href":null}}"#);
    files.assert_means("put_agreement", "document:\n  version:\n", r#"{"document":{"version":null}}"#);
}

#[test]
fn what_yaml_would_misread_is_refused_with_its_line() {
    let files = Files(Catalog::new());
    for (text, line, cause) in [
        ("features:\n  - id: \u{201c}sso\u{201d}", 2, "curly quotes"),
        ("{\n\u{201c}features\u{201d}: []}", 2, "curly quotes"),
        ("features:\n  - id: sso\u{a0}", 2, "no-break"),
        ("features:\n\u{a0}\u{a0}- id: sso", 2, "no-break"),
        ("features:\n\t- id: sso", 2, "tabs"),
        ("rules:\n  - expression: ! has(entitlements.sso)", 2, "put it in quotes"),
        ("features: !include features.yaml", 1, "tag"),
        ("features:\n  - values:\n    - gold\n      - silver", 3, "line up"),
        ("features: []\nproducts: []\nfeatures: []", 3, "duplicate field `features`"),
        ("agreements:\n  - document:\n      name: a\n      name: b", 4, "duplicate field `name`"),
        ("{\"agreements\": [{\"document\": {\"name\": 1,\n\"name\": 2}}]}", 2, "duplicate field `name`"),
        ("features:\n  - <<: {id: a}\n    <<: {id: b}", 3, "two << keys"),
        ("features: []\n---\nproducts: []", 3, "second document"),
        ("{\n// What we sell\n\"features\": []}", 2, "not //"),
        ("{ // What we sell\n\"features\": []}", 1, "not //"),
        ("// Exported\n{\n  \"features\": []\n}", 1, "not //"),
        ("```yaml\nfeatures: []\n```", 1, "Markdown"),
        ("features:\n- id: sso\n\tkind: switch", 3, "tabs"),
        ("features: []\nx-products: [{id: a}]", 2, "x-products"),
        ("profiles:\n  - max_devices: 0x10", 2, "max_devices"),
        ("profiles:\n  - max_devices: 1.5", 2, "max_devices"),
        ("profiles:\n  - max_devices: 1_0", 2, "max_devices"),
    ] {
        files.assert_refused("apply", text, line, cause);
    }
    files.assert_refused("grant", "feature: sso\nends_at: 2027-03-04", 2, "with an offset");
}
