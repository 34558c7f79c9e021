//! Agreements at Oracle's own path, in Oracle's own shapes.

use std::fmt::Display;
use std::str::FromStr;

use grantbook_engine::Reply;
use grantbook_schema::v1::*;
use grantbook_schema::{Json, Request, Stream, Time, json as strict};
use hyper::Method;
use hyper::header::{HOST, HeaderValue, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use serde_json::{Value, json};

use super::answers::{self, Response};
use super::operations::{REQUEST_BYTES_MAX, decoded, idempotency_key};
use super::{Api, Body};
use crate::service::Envelope;

pub const PREFIX: &str = "/crmRestApi/";
const BASE: &str = "/crmRestApi/atcProductCatalog/11.13.18.05";
pub const COLLECTION: &str = "/crmRestApi/atcProductCatalog/11.13.18.05/v1/entitlement";
const PAGE_ITEMS_MAX: usize = 1000;

impl Api {
    pub(super) async fn oracle(
        &self,
        id: Option<&str>,
        head: &Parts,
        body: &mut Body<'_>,
    ) -> Result<Response, Problem> {
        let (caller, id) = (self.caller(head).await?, id.map(|id| decoded("id", id)).transpose()?);
        let (at, min_position) = (parameter(head, "at")?, parameter(head, "min_position")?.unwrap_or_default());
        let envelope = Envelope { caller, idempotency_key: idempotency_key(head)?, min_position };
        let request: Request = match (&head.method, id) {
            (&Method::PUT, id) => {
                let bytes = body.read(REQUEST_BYTES_MAX).await?;
                let bytes = strict::without_mark(&bytes);
                strict::check_depth(bytes)?;
                let document: Value =
                    serde_json::from_slice(bytes).map_err(|error| strict::explain(bytes, &error, ""))?;
                let mut put = PutAgreementRequest { id: String::new(), document: Some(Json::of(&document)) };
                // A retry must come to the same id.
                let made = || {
                    let now = || self.service.engine.now(Stream::DEFINITIONS).to_string();
                    let occasion = envelope.idempotency_key.clone().unwrap_or_else(now);
                    let hash = blake3::hash(&[&Request::from(put.clone()).fingerprint(), occasion.as_bytes()].concat());
                    format!("ENT_{}", &hash.to_hex()[..20])
                };
                put.id = id.or_else(|| document["id"].as_str().map(str::to_owned)).unwrap_or_else(made);
                put.into()
            }
            (&Method::DELETE, id) => RemoveAgreementRequest { id: id.unwrap_or_default() }.into(),
            (_, Some(id)) => GetAgreementRequest { id, at }.into(),
            (_, None) => {
                let (mut all, mut cursor) = (Vec::new(), Some(String::new()));
                while cursor.is_some() {
                    let page = self
                        .service
                        .ask(envelope.clone(), ListAgreementsRequest { page: Some(Page { limit: None, cursor }), at })
                        .await?;
                    all.extend(page.items);
                    cursor = page.next_cursor;
                }
                let wanted = all
                    .iter()
                    .skip(parameter(head, "offset")?.unwrap_or(0))
                    .take(parameter(head, "limit")?.unwrap_or(PAGE_ITEMS_MAX).min(PAGE_ITEMS_MAX));
                let mut response =
                    answers::json(200, &wanted.map(|agreement| self.resource(agreement, head)).collect::<Value>());
                response.headers_mut().insert("x-total-count", all.len().into());
                return Ok(response);
            }
        };
        let Reply { outcome, position } = self.service.call(envelope, request).await;
        let is_replayed = outcome.replayed();
        let mut response = match outcome.into_answer() {
            Ok(agreement) => answers::json(200, &self.resource(&agreement, head)),
            Err(problem) => error(&problem),
        };
        answers::add_marks(&mut response, is_replayed, position);
        Ok(response)
    }

    /// The document, with the fields that Oracle's server adds.
    fn resource(&self, agreement: &Agreement, head: &Parts) -> Value {
        let host = head
            .headers
            .get(HOST)
            .and_then(|host| host.to_str().ok())
            .or_else(|| head.uri.authority().map(|authority| authority.as_str()));
        let is_secure = self.is_secure || head.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
        let origin =
            host.map(|host| format!("{}://{host}", if is_secure { "https" } else { "http" })).unwrap_or_default();
        let href = |path: &str, id: &Value| {
            const KEPT: &percent_encoding::AsciiSet =
                &percent_encoding::NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.');
            Value::from(format!(
                "{origin}{BASE}/{path}/{}",
                percent_encoding::utf8_percent_encode(id.as_str().unwrap_or_default(), KEPT)
            ))
        };
        let preset = |object: &mut Value, name: &str, value: Value| {
            object.as_object_mut().map(|object| _ = object.entry(name).or_insert(value))
        };
        let stamp = |time: Time| Value::from(time.utc().format("%Y-%m-%dT%H:%M:%S%.3fZ").to_string());

        let mut resource = agreement.document.as_ref().map_or(json!({}), Json::value);
        resource["href"] = href("v1/entitlement", &resource["id"]);
        (resource["created"], resource["createdBy"]) =
            (stamp(agreement.created_at()), agreement.created_by.as_str().into());
        (resource["lastUpdate"], resource["lastUpdatedBy"]) =
            (stamp(agreement.updated_at()), agreement.updated_by.as_str().into());
        if let Some(project) = resource.get_mut("project") {
            preset(project, "@referredType", "ProjectOracle".into());
        }
        for list in resource.get_mut("pricelist").and_then(Value::as_array_mut).into_iter().flatten() {
            let href = href("productCatalogReferenceManagement/v1/pricelist", &list["id"]);
            preset(list, "href", href);
        }
        resource
    }
}

/// Other parameters are ignored, as Oracle's clients may send them.
fn parameter<T: FromStr<Err: Display>>(head: &Parts, name: &str) -> Result<Option<T>, Problem> {
    let given = head
        .uri
        .query()
        .into_iter()
        .flat_map(|query| query.split('&'))
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    let unreadable =
        |error| Code::InvalidRequest.because(format!("the query parameter {name} cannot be read: {error}"));
    given.map(|text| decoded(name, text)?.parse().map_err(unreadable)).transpose()
}

/// A problem as Oracle's error body.
pub fn error(problem: &Problem) -> Response {
    use grantbook_schema::json::Enumeration;
    let body = json!({"@type": "Error", "code": problem.code().name(), "reason": problem.title, "message": problem.detail, "status": problem.status.to_string()});
    let mut response = answers::json(problem.status, &body);
    response.headers_mut().extend(
        (problem.status == 401).then(|| (WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"Grantbook\""))),
    );
    response
}
