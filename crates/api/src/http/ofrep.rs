//! OpenFeature's remote evaluation protocol. A flag is a feature, and the targeting key is the tenant.

use grantbook_schema::json::{self as strict, Enumeration};
use grantbook_schema::v1::{CheckAllRequest, Code, FeatureKind, FeatureVerdict, Problem};
use hyper::http::request::Parts;
use serde_json::{Map, Value, json};

use super::answers::{self, Response};
use super::operations::{REQUEST_BYTES_MAX, decoded};
use super::{Api, Body};

pub const FLAGS: &str = "/ofrep/v1/evaluate/flags";

/// The protocol's error code, and the details.
type Failure = (&'static str, String);

impl Api {
    pub(super) async fn evaluate(
        &self,
        flag: Option<&str>,
        head: &Parts,
        body: &mut Body<'_>,
    ) -> Result<Response, Problem> {
        let (caller, flag) = (self.caller(head).await?, flag.map(|flag| decoded("key", flag)).transpose()?);
        let failed = |status, (code, details): Failure| {
            let key = flag.iter().map(|flag| ("key".to_owned(), json!(flag)));
            let fields = [("errorCode".to_owned(), json!(code)), ("errorDetails".to_owned(), json!(details))];
            Ok(answers::json(status, &key.chain(fields).collect::<Map<String, Value>>()))
        };
        let request = match request(&body.read(REQUEST_BYTES_MAX).await?) {
            Ok(request) => CheckAllRequest { feature: flag.clone(), ..request },
            Err(failure) => return failed(400, failure),
        };
        match self.service.ask(&caller, request).await {
            Ok(list) if flag.is_some() => {
                Ok(answers::json(200, &list.items.first().map(|item| evaluation(item, true))))
            }
            Ok(list) => Ok(answers::tagged(
                head,
                &json!({"flags": list.items.iter().map(|item| evaluation(item, false)).collect::<Value>()}),
            )),
            Err(problem) if problem.code() == Code::UnknownFeature => failed(404, ("FLAG_NOT_FOUND", problem.detail)),
            Err(problem) if problem.status == 400 => failed(400, ("INVALID_CONTEXT", problem.detail)),
            Err(problem) => Err(problem),
        }
    }
}

/// A context may hold anything. What a check can use of it is taken.
fn request(body: &[u8]) -> Result<CheckAllRequest, Failure> {
    let body: Value =
        serde_json::from_slice(strict::without_mark(body)).map_err(|error| ("PARSE_ERROR", error.to_string()))?;
    let context = &body["context"];
    let tenant = context["targetingKey"].as_str().filter(|key| !key.is_empty());
    let tenant = tenant.ok_or(("TARGETING_KEY_MISSING", "context.targetingKey must be the tenant's id".to_owned()))?;
    let conditions = json!({"string": context["string"], "path": context["path"], "geo": context["geo"]});
    let fields = json!({"tenant": tenant, "subject": context["subject"], "quantity": context["quantity"], "context": conditions});
    strict::parse(fields.to_string().as_bytes()).map_err(|problem| ("INVALID_CONTEXT", problem.detail))
}

/// A value feature gives its text, or else its quantity. Any other gives true. Not entitled is always false.
///
/// What remains is left out in bulk, or every consume would change the ETag.
fn evaluation(item: &FeatureVerdict, with_remaining: bool) -> Value {
    let verdict = item.verdict();
    let value = match (&verdict.value, verdict.remaining) {
        _ if !verdict.allowed || item.kind() != FeatureKind::Value => json!(verdict.allowed),
        (Some(text), _) => json!(text),
        (None, quantity) => quantity.map_or(json!(true), |quantity| json!(quantity)),
    };
    let metadata: Map<String, Value> = verdict
        .remaining
        .filter(|_| with_remaining)
        .map(|left| ("remaining".to_owned(), json!(left)))
        .into_iter()
        .collect();
    let variant = if verdict.allowed { "entitled" } else { verdict.code().name() };
    json!({"key": item.feature, "value": value, "reason": "TARGETING_MATCH", "variant": variant, "metadata": metadata})
}
