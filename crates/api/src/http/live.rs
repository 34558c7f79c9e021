//! A tenant's events as server-sent events.

use std::fmt::Write;

use bytes::Bytes;
use futures::StreamExt;
use grantbook_schema::v1::{Code, ListEventsRequest, Problem, RecordedEvent};
use http_body_util::{BodyExt, Either, StreamBody};
use hyper::body::Frame;
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::http::request::Parts;

use super::answers::Response;
use super::{Api, secret};

pub const MEDIA_TYPE: &str = "text/event-stream";

impl Api {
    pub(super) async fn stream_events(&self, request: ListEventsRequest, head: &Parts) -> Result<Response, Problem> {
        let resumed = head
            .headers
            .get("last-event-id")
            .and_then(|id| id.to_str().ok())
            .or(request.page().cursor.as_deref())
            .filter(|id| !id.is_empty());
        let after = resumed
            .map_or(Ok(request.after), str::parse)
            .map_err(|_| Code::InvalidRequest.because("Last-Event-ID must be the id of an event"))?;
        let feed =
            self.service.watch(&secret(head)?, request.tenant.clone(), after, self.closing.child_token()).await?;
        let frames = feed.map(|items| {
            Ok(Frame::data(Bytes::from(items.map_or_else(|problem| format!(": {problem}\n\n"), |items| text(&items)))))
        });
        let mut response = Response::new(Either::Right(StreamBody::new(frames).boxed_unsync()));
        let headers = [(CONTENT_TYPE, MEDIA_TYPE), (CACHE_CONTROL, "no-cache")];
        response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        Ok(response)
    }
}

/// With no events, a comment keeps proxies from closing the stream.
fn text(items: &[RecordedEvent]) -> String {
    let mut text = String::from(if items.is_empty() { ":\n\n" } else { "" });
    for item in items {
        let _ = write!(text, "id: {}\ndata: {}\n\n", item.sequence, serde_json::to_string(item).unwrap_or_default());
    }
    text
}
