//! Reads an operation's request from a path, a query and a body.

use std::time::Instant;

use grantbook_schema::v1::{Code, Command, Problem};
use grantbook_schema::{Operation, Position, Request, json, validate};
use hyper::header::{ACCEPT, CONTENT_TYPE};
use hyper::http::request::Parts;
use serde_json::value::RawValue;

use super::answers::{self, Response};
use super::{Api, Body};
use crate::service::Envelope;

pub const REQUEST_BYTES_MAX: usize = 4 << 20;

impl Api {
    pub(super) async fn operate(
        &self,
        operation: &'static Operation,
        parameters: &matchit::Params<'_, '_>,
        head: &Parts,
        body: &mut Body<'_>,
    ) -> Result<Response, Problem> {
        let started = Instant::now();
        let caller = self.caller(head).await?;
        let bytes = body.read(REQUEST_BYTES_MAX).await?;
        let is_protobuf = answers::is_protobuf(head.headers.get(CONTENT_TYPE));
        let (mut request, mut items) = (operation.request(), None);
        match request {
            _ if is_protobuf => request.merge_protobuf(&bytes)?,
            Request::Batch(ref mut batch) => items = Some(batch_items(&bytes, &mut batch.dry_run)?),
            _ if json::without_mark(&bytes).trim_ascii().is_empty() => {}
            _ => request.merge_json(&bytes)?,
        }
        for (name, segment) in parameters.iter() {
            request.set_path_field(name, decoded(name, segment)?)?;
        }
        let min_position =
            head.uri.query().map_or(Ok(Position::default()), |query| merge_query(&mut request, query))?;
        if let Request::ListEvents(events) = &request
            && head
                .headers
                .get(ACCEPT)
                .is_some_and(|accept| accept.as_bytes().starts_with(super::live::MEDIA_TYPE.as_bytes()))
        {
            return Box::pin(self.stream_events(events.clone(), head)).await;
        }
        let envelope = Envelope { caller, idempotency_key: idempotency_key(head)?, min_position };
        let reply = match items {
            Some(items) => {
                Box::pin(self.service.batch(envelope, items.into_iter().map(read_item), request.is_dry_run())).await
            }
            None => self.service.call(envelope, request).await,
        };
        self.service.engine.metrics().time(operation, started.elapsed());
        Ok(answers::reply(head, reply))
    }
}

/// Each item is read by itself, so that a malformed one spoils no other.
fn batch_items<'a>(bytes: &'a [u8], is_dry_run: &mut bool) -> Result<Vec<&'a RawValue>, Problem> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with items")]
    struct Batch<'a> {
        #[serde(borrow)]
        items: Vec<&'a RawValue>,
        dry_run: Option<bool>,
    }
    let bytes = json::without_mark(bytes);
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(Code::InvalidRequest.because("a batch is a JSON object in UTF-8: {\"items\": [...]}"));
    }
    let Batch { items, dry_run } = serde_json::from_slice(bytes).map_err(|error| json::explain(bytes, &error, ""))?;
    *is_dry_run = dry_run.unwrap_or(false);
    if items.len() > crate::service::BATCH_ITEMS_MAX {
        return Err(crate::service::batch_too_large(items.len()));
    }
    json::check_depth(bytes).map(|()| items)
}

fn read_item(item: &RawValue) -> Result<Command, Problem> {
    json::parse(item.get().as_bytes())
}

pub fn decoded(name: &str, text: &str) -> Result<String, Problem> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8().map(Into::into);
    decoded
        .map_err(|_| Code::InvalidRequest.because(format!("{name:.40} is not UTF-8; percent-encode its UTF-8 bytes")))
}

/// Sets the fields that a query names, and returns its `min_position`.
fn merge_query(request: &mut Request, query: &str) -> Result<Position, Problem> {
    let (mut position, mut seen) = (Position::default(), Vec::new());
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decoded("a parameter's name", name)?;
        let value = decoded(&name, &value.replace('+', " "))?;
        if seen.contains(&name) {
            return Err(Code::InvalidRequest.because(format!("the query parameter `{name}` is given twice")));
        }
        match name.as_str() {
            "min_position" => position = value.parse()?,
            _ => request.merge_parameter(&name, &value)?,
        }
        seen.push(name);
    }
    Ok(position)
}

pub fn idempotency_key(head: &Parts) -> Result<Option<String>, Problem> {
    const NAME: &str = "Idempotency-Key";
    let mut values = head.headers.get_all(answers::IDEMPOTENCY_KEY).iter();
    let Some(value) = values.next() else { return Ok(None) };
    match (std::str::from_utf8(value.as_bytes()), values.next()) {
        (Ok(key), None) => validate::id(NAME, key).map(|()| Some(key.to_owned())),
        _ => Err(Code::InvalidRequest.because(format!("send one {NAME} header, in UTF-8"))),
    }
}
