//! A tenant's events as server-sent events.

use bytes::Bytes;
use futures::StreamExt;
use grantbook_schema::v1::{Code, EventFilter, ListEventsRequest, Problem, RecordedEvent};
use http_body_util::{BodyExt, Either, StreamBody};
use hyper::body::Frame;
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::http::request::Parts;

use super::answers::Response;
use super::{Api, headers};

pub const MEDIA_TYPE: &str = "text/event-stream";

impl Api {
    pub(super) async fn stream_events(&self, request: ListEventsRequest, head: &Parts) -> Result<Response, Problem> {
        if *request.filter() != EventFilter::default() {
            let detail = "a live stream holds every event, and takes no filter; leave that out, or ask for JSON";
            return Err(Code::InvalidRequest.because(detail));
        }
        let after = resume_after(&request, head)?;
        let secret = headers::secret(head)?;
        let pages = self.service.watch(&secret, request.tenant, after, self.closing.child_token()).await?;
        let frames = pages.map(|page| Ok(Frame::data(Bytes::from(page_text(page)))));
        let mut response = Response::new(Either::Right(StreamBody::new(frames).boxed_unsync()));
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        Ok(response)
    }
}

/// The sequence in `Last-Event-ID`, or else in the cursor, or else in `after`.
fn resume_after(request: &ListEventsRequest, head: &Parts) -> Result<u64, Problem> {
    let cursor = request.page().cursor.as_deref();
    match headers::text(head, "last-event-id").or(cursor) {
        None | Some("") => Ok(request.after),
        Some(id) => id.parse().map_err(|_| Code::InvalidRequest.because("Last-Event-ID must be the id of an event")),
    }
}

/// A line that starts with a colon is a comment.
fn page_text(page: Result<Vec<RecordedEvent>, Problem>) -> String {
    let events = match page {
        Ok(events) => events,
        Err(problem) => return format!(": {problem}\n\n"),
    };
    if events.is_empty() {
        // It keeps proxies from closing the stream.
        return ":\n\n".to_owned();
    }
    events.iter().map(event_text).collect()
}

fn event_text(event: &RecordedEvent) -> String {
    let data = serde_json::to_string(event).expect("every event has a JSON form");
    format!("id: {}\ndata: {data}\n\n", event.sequence)
}
