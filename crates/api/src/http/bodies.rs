//! Reads request bodies within limits of size, time and memory.

use std::time::Duration;

use bytes::Bytes;
use grantbook_schema::v1::{Code, Problem};
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// Of all requests under way. Decoded and answered, they take several times as much.
const BUDGET_BYTES: usize = 64 << 20;
/// Smaller bodies are bounded well enough by the number of connections.
const UNCOUNTED_BYTES_MAX: usize = 4096;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Budget(Semaphore);

impl Default for Budget {
    fn default() -> Self {
        Self(Semaphore::new(BUDGET_BYTES))
    }
}

/// A request's body, and its share of the budget until the request is answered.
pub struct Body<'a> {
    incoming: Option<Incoming>,
    budget: &'a Budget,
    permits: Vec<SemaphorePermit<'a>>,
}

impl<'a> Body<'a> {
    pub fn new(incoming: Incoming, budget: &'a Budget) -> Self {
        Self { incoming: Some(incoming).filter(|incoming| !incoming.is_end_stream()), budget, permits: Vec::new() }
    }

    pub async fn read(&mut self, bytes_max: usize) -> Result<Bytes, Problem> {
        let too_slow =
            |_| Code::RequestTimeout.because(format!("the body did not arrive within {} s", READ_TIMEOUT.as_secs()));
        timeout(READ_TIMEOUT, self.collect(bytes_max)).await.map_err(too_slow)?
    }

    async fn collect(&mut self, bytes_max: usize) -> Result<Bytes, Problem> {
        let too_large =
            || Code::TooLarge.because(format!("the body is over {} MiB; split the request", bytes_max >> 20));
        let Some(incoming) = &mut self.incoming else { return Ok(Bytes::new()) };
        if incoming.size_hint().lower() > bytes_max as u64 {
            return Err(too_large());
        }
        let mut bytes = Vec::new();
        while !incoming.is_end_stream()
            && let Some(frame) = incoming.frame().await
        {
            let frame = frame.map_err(|error| Code::InvalidRequest.because(format!("the body broke off: {error}")))?;
            let data = frame.into_data().unwrap_or_default();
            if bytes.len() + data.len() > bytes_max {
                return Err(too_large());
            }
            if bytes.len() + data.len() > UNCOUNTED_BYTES_MAX {
                let permit = self.budget.0.try_acquire_many(data.len() as u32);
                self.permits.push(permit.map_err(|_| {
                    Code::Overloaded.because("too many large requests are under way; retry after a pause")
                })?);
            }
            bytes.extend_from_slice(&data);
        }
        self.incoming = None;
        Ok(bytes.into())
    }
}

/// Many clients send all of a body before they read. Closing on them would lose the answer that says what is wrong.
impl Drop for Body<'_> {
    fn drop(&mut self) {
        if let Some(mut incoming) = self.incoming.take() {
            tokio::spawn(timeout(DRAIN_TIMEOUT, async move { while let Some(Ok(_)) = incoming.frame().await {} }));
        }
    }
}
