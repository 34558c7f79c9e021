//! Says whether the node should be sent traffic.

use std::sync::atomic::Ordering;

use grantbook_engine::Health;
use hyper::header::{HeaderValue, RETRY_AFTER};
use hyper::http::request::Parts;
use serde_json::json;

use super::Api;
use super::answers::{self, Response};

impl Api {
    /// With `?partial=true` a stopped partition does not count, so that a load balancer keeps the others in service.
    pub(super) fn readiness(&self, head: &Parts) -> Response {
        let Health { mut obstacles, stopped, mut warnings, streams } = self.service.engine.health();
        let is_partial = head.uri.query().is_some_and(|query| query.split('&').any(|pair| pair == "partial=true"));
        if is_partial { &mut warnings } else { &mut obstacles }.extend(stopped);
        if obstacles.is_empty() && !self.has_started.load(Ordering::Relaxed) {
            obstacles.push("the node is setting up its first key".to_owned());
        }
        let staleness = streams
            .iter()
            .filter(|stream| !stream.is_stopped)
            .map(|stream| stream.staleness)
            .collect::<Option<Vec<_>>>();
        let owned: Vec<u32> =
            streams.iter().filter(|stream| stream.writes).filter_map(|stream| stream.stream.as_partition()).collect();
        let stored: Vec<u32> =
            streams.iter().filter(|stream| stream.stores).filter_map(|stream| stream.stream.as_partition()).collect();
        let body = json!({
            "ready": obstacles.is_empty(),
            "reasons": obstacles,
            "warnings": warnings,
            "stale_seconds": staleness.and_then(|all| all.into_iter().max()).map(|most| most.as_millis() as f64 / 1000.0),
            "owned": owned,
            "stored": stored,
        });
        let mut response = answers::json(if obstacles.is_empty() { 200 } else { 503 }, &body);
        response.headers_mut().extend((!obstacles.is_empty()).then(|| (RETRY_AFTER, HeaderValue::from_static("1"))));
        response
    }
}
