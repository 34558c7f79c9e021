//! OpenFeature's remote evaluation protocol. A flag is a feature, and the targeting key is the tenant.

mod context;

use grantbook_schema::json::{self as strict, Enumeration};
use grantbook_schema::v1::{CheckAllRequest, Code, FeatureKind, FeatureVerdict, Problem};
use hyper::http::request::Parts;
use serde_json::{Value, json};

use super::answers::{self, Response};
use super::bodies::REQUEST_BYTES_MAX;
use super::{Api, Body, query};
use crate::{SHORT_WORK_BYTES_MAX, SHORT_WORK_ITEMS_MAX};

pub const FLAGS: &str = "/ofrep/v1/evaluate/flags";

impl Api {
    /// Evaluates one flag or, if none is named, all of them.
    pub(super) async fn evaluate(
        &self,
        flag: Option<&str>,
        head: &Parts,
        body: &mut Body<'_>,
    ) -> Result<Response, Problem> {
        let caller = self.caller(head, body).await?;
        let flag = query::decode_optional("key", flag)?;
        let bytes = body.read(REQUEST_BYTES_MAX).await?;
        let is_long = bytes.len() > SHORT_WORK_BYTES_MAX;
        let mut request = match self.service.long_work.run(&caller, is_long, || read_request(&bytes)).await {
            Ok(request) => request,
            Err(failure) => return Ok(failure.into_response(flag)),
        };
        request.feature = flag.clone();
        let verdicts = match self.service.ask(&caller, request).await {
            Ok(list) => list.items,
            Err(problem) => return Ok(Failure::from_problem(problem)?.into_response(flag)),
        };
        if flag.is_some() {
            return Ok(answers::json(200, &verdicts.first().map(evaluation_with_metadata)));
        }
        let is_long = verdicts.len() > SHORT_WORK_ITEMS_MAX;
        Ok(self.service.long_work.run(&caller, is_long, || bulk_response(head, verdicts)).await)
    }
}

/// What remains is left out in bulk, or every consume would change the ETag.
fn bulk_response(head: &Parts, verdicts: Vec<FeatureVerdict>) -> Response {
    let flags: Vec<Value> = verdicts.into_iter().map(|verdict| evaluation(&verdict)).collect();
    answers::tagged(head, &json!({"flags": flags}))
}

/// An error in the protocol's own terms.
struct Failure {
    status: u32,
    code: &'static str,
    details: String,
}

impl Failure {
    fn bad_request(code: &'static str, details: String) -> Self {
        Self { status: 400, code, details }
    }

    /// Gives the problem back if the protocol has no code for it.
    fn from_problem(problem: Problem) -> Result<Self, Problem> {
        if problem.code() == Code::UnknownFeature {
            return Ok(Self { status: 404, code: "FLAG_NOT_FOUND", details: problem.detail });
        }
        if problem.status == 400 {
            return Ok(Self::bad_request("INVALID_CONTEXT", problem.detail));
        }
        Err(problem)
    }

    fn into_response(self, flag: Option<String>) -> Response {
        let body = match flag {
            Some(flag) => json!({"key": flag, "errorCode": self.code, "errorDetails": self.details}),
            None => json!({"errorCode": self.code, "errorDetails": self.details}),
        };
        answers::json(self.status, &body)
    }
}

/// A context may hold anything. What a check can use of it is taken.
fn read_request(body: &[u8]) -> Result<CheckAllRequest, Failure> {
    let body = context::parse(strict::without_mark(body))
        .map_err(|error| Failure::bad_request("PARSE_ERROR", error.to_string()))?;
    let context = &body["context"];
    let tenant = context["targetingKey"].as_str().unwrap_or_default();
    if tenant.is_empty() {
        let details = "context.targetingKey must be the tenant's id".to_owned();
        return Err(Failure::bad_request("TARGETING_KEY_MISSING", details));
    }
    let fields = json!({
        "tenant": tenant,
        "subject": context["subject"],
        "quantity": context["quantity"],
        "dimensions": context["dimensions"].as_object(),
        "context": {"string": context["string"], "path": context["path"], "geo": context["geo"]},
    });
    let fields = fields.to_string();
    strict::parse(fields.as_bytes()).map_err(|problem| Failure::bad_request("INVALID_CONTEXT", problem.detail))
}

fn evaluation(item: &FeatureVerdict) -> Value {
    let verdict = item.verdict();
    let variant = if verdict.allowed { "entitled" } else { verdict.code().name() };
    let value = flag_value(item);
    json!({"key": item.feature, "value": value, "reason": "TARGETING_MATCH", "variant": variant, "metadata": {}})
}

fn evaluation_with_metadata(item: &FeatureVerdict) -> Value {
    let verdict = item.verdict();
    let mut body = evaluation(item);
    let metadata = [
        ("remaining", json!(verdict.remaining)),
        ("resets_at", json!(verdict.resets_at)),
        ("budget", json!(verdict.budget)),
        ("cost", json!(verdict.cost)),
    ];
    for (name, value) in metadata {
        if !value.is_null() {
            body["metadata"][name] = value;
        }
    }
    body
}

/// A value feature gives its text, or else its quantity. Any other gives true. Not entitled is always false.
fn flag_value(item: &FeatureVerdict) -> Value {
    let verdict = item.verdict();
    if !verdict.allowed || item.kind() != FeatureKind::Value {
        return json!(verdict.allowed);
    }
    if let Some(text) = &verdict.value {
        return json!(text);
    }
    match verdict.remaining {
        Some(quantity) => json!(quantity),
        None => json!(true),
    }
}
