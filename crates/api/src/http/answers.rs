//! Writes answers and problems, as JSON or as protobuf.

use bytes::Bytes;
use grantbook_engine::Reply;
use grantbook_schema::Position;
use grantbook_schema::v1::{Problem, answer};
use http_body_util::Full;
use hyper::StatusCode;
use hyper::header::{ACCEPT, CONTENT_TYPE, HeaderName, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use prost::Message;

pub type Response = hyper::Response<Full<Bytes>>;

pub const JSON: &str = "application/json";
pub const PROTOBUF: &str = "application/protobuf";
pub const IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static("idempotency-key");
const POSITION: HeaderName = HeaderName::from_static("grantbook-position");
const REPLAYED: HeaderName = HeaderName::from_static("idempotent-replayed");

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
            bytes(200, "text/csv; charset=utf-8", crate::sheets::codes(&codes).into())
        }
        Ok(answer) => json(200, &answer),
    };
    if is_replayed {
        response.headers_mut().insert(REPLAYED, HeaderValue::from_static("true"));
    }
    add_position(&mut response, || position);
    response
}

pub fn problem(head: &Parts, problem: &Problem) -> Response {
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

pub fn bytes(status: u32, media_type: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(Full::new(body));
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
