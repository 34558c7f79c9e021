//! Writes answers and problems, as JSON or as protobuf.

use bytes::Bytes;
use grantbook_engine::Reply;
use grantbook_schema::Position;
use grantbook_schema::v1::{Problem, answer};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{Either, Full};
use hyper::StatusCode;
use hyper::header::{
    ACCEPT, CONTENT_TYPE, ETAG, HeaderName, HeaderValue, IF_NONE_MATCH, RETRY_AFTER, WWW_AUTHENTICATE,
};
use hyper::http::request::Parts;
use prost::Message;

/// Whole, or a stream.
pub type Response = hyper::Response<Either<Full<Bytes>, UnsyncBoxBody<Bytes, std::io::Error>>>;

pub const JSON: &str = "application/json";
pub const PROTOBUF: &str = "application/protobuf";
pub const IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static("idempotency-key");
const POSITION: HeaderName = HeaderName::from_static("grantbook-position");
const REPLAYED: HeaderName = HeaderName::from_static("idempotent-replayed");

const FAILED_RULES: HeaderName = HeaderName::from_static("grantbook-failed-rules");
const FAILED_RULES_NAMED: usize = 10;
const RULE_NAME: &percent_encoding::AsciiSet =
    &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub fn is_protobuf(media_type: Option<&HeaderValue>) -> bool {
    media_type.is_some_and(|value| crate::topics::names_protobuf(value.as_bytes()))
}

pub fn reply(head: &Parts, Reply { outcome, position }: Reply) -> Response {
    let is_replayed = outcome.replayed();
    let mut response = match outcome.into_result() {
        Err(refusal) => problem(head, &refusal),
        Ok(answer) if is_protobuf(head.headers.get(ACCEPT)) => bytes(200, PROTOBUF, answer.encode_inner().into()),
        Ok(answer::Kind::Codes(codes))
            if head.headers.get(ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/csv")) =>
        {
            bytes(200, "text/csv; charset=utf-8", grantbook_sheets::codes(&codes).into())
        }
        Ok(answer::Kind::Summary(summary)) => {
            let mut response = tagged(head, &summary);
            let encoded = |name: &String| percent_encoding::utf8_percent_encode(name, RULE_NAME).to_string();
            let failed =
                summary.failed_rules.iter().take(FAILED_RULES_NAMED).map(encoded).collect::<Vec<_>>().join(", ");
            response.headers_mut().extend(
                HeaderValue::try_from(failed)
                    .ok()
                    .filter(|failed| !failed.is_empty())
                    .map(|failed| (FAILED_RULES, failed)),
            );
            response
        }
        Ok(answer) => json(200, &answer),
    };
    add_marks(&mut response, is_replayed, position);
    response
}

/// Adds the headers that every operation's answer has.
pub fn add_marks(response: &mut Response, is_replayed: bool, position: Position) {
    if is_replayed {
        response.headers_mut().insert(REPLAYED, HeaderValue::from_static("true"));
    }
    add_position(response, || position);
}

pub fn problem(head: &Parts, problem: &Problem) -> Response {
    if head.uri.path().starts_with(super::oracle::PREFIX) {
        return super::oracle::error(problem);
    }
    let mut response = match is_protobuf(head.headers.get(ACCEPT)) {
        true => bytes(problem.status, PROTOBUF, problem.encode_to_vec().into()),
        false => bytes(problem.status, "application/problem+json", to_json(problem)),
    };
    match problem.status {
        401 => response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        503 => response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1")),
        _ => None,
    };
    response
}

pub fn json(status: u32, value: &impl serde::Serialize) -> Response {
    bytes(status, JSON, to_json(value))
}

/// JSON with an ETag of its content, so the tag changes exactly when the answer does. A caller that has it gets 304.
pub fn tagged(head: &Parts, value: &impl serde::Serialize) -> Response {
    let body = to_json(value);
    let tag = format!("\"{}\"", &blake3::hash(&body).to_hex()[..24]);
    let mut known = head
        .headers
        .get_all(IF_NONE_MATCH)
        .iter()
        .filter_map(|tags| tags.to_str().ok())
        .flat_map(|tags| tags.split(','));
    let is_known = known.any(|known| [&*tag, "*"].contains(&known.trim().trim_start_matches("W/")));
    let mut response = if is_known { bytes(304, JSON, Bytes::new()) } else { bytes(200, JSON, body) };
    response.headers_mut().extend(HeaderValue::try_from(tag).map(|tag| (ETAG, tag)));
    response
}

pub fn bytes(status: u32, media_type: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(Either::Left(Full::new(body)));
    *response.status_mut() = StatusCode::from_u16(status as u16).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}

/// Gives a response a position, unless it has one.
pub fn add_position(response: &mut Response, position: impl FnOnce() -> Position) {
    let value = || HeaderValue::try_from(position().to_string()).expect("a position is written in ASCII");
    response.headers_mut().entry(POSITION).or_insert_with(value);
}

fn to_json(value: &impl serde::Serialize) -> Bytes {
    let mut json = Vec::with_capacity(256);
    serde_json::to_writer(&mut json, value).expect("every answer has a JSON form");
    json.into()
}
