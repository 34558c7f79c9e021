use serde_json::{Value, json};

use crate::{Operation, Request};

fn with_parameters(operation: &str, parameters: &[(&str, &str)]) -> Result<Request, String> {
    let mut request = Operation::named(operation).unwrap().request();
    for (name, value) in parameters {
        request.merge_parameter(name, value).map_err(|problem| problem.detail)?;
    }
    Ok(request)
}

fn with_json(operation: &str, fields: Value) -> Result<Request, String> {
    let mut request = Operation::named(operation).unwrap().request();
    request.merge_json(fields.to_string().as_bytes()).unwrap();
    Ok(request)
}

#[test]
fn an_entry_of_a_map_is_named_with_a_dot_or_in_brackets() {
    let parameters = [("dimensions.model", "large"), ("dimensions[region]", "eu"), ("dimensions.api.version", "2")];
    let fields = json!({"dimensions": {"model": "large", "region": "eu", "api.version": "2"}});
    for operation in ["check", "get_usage", "get_all_usage"] {
        assert_eq!(with_parameters(operation, &parameters), with_json(operation, fields.clone()));
    }
}

#[test]
fn only_a_usage_report_takes_a_bare_dimension_and_its_own_fields_come_first() {
    let parameters = [("model", "large"), ("step", "hour"), ("dimensions.step", "draft")];
    let fields = json!({"step": "hour", "dimensions": {"model": "large", "step": "draft"}});
    assert_eq!(with_parameters("get_usage", &parameters), with_json("get_usage", fields));

    let refusal = with_parameters("check", &[("model", "large")]).unwrap_err();
    assert!(refusal.contains("unknown query parameter `model`") && refusal.contains("dimensions.NAME"), "{refusal}");
}

#[test]
fn an_entry_is_refused_the_second_time_in_any_spelling() {
    let refusal = with_parameters("get_usage", &[("model", "large"), ("dimensions.model", "small")]).unwrap_err();
    assert_eq!(refusal, "`dimensions.model` is given twice");
}
