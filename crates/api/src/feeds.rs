//! Follows a tenant's events live, for server-sent events and for gRPC.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::{BoxStream, StreamExt, try_unfold};
use grantbook_schema::v1::{Code, ListEventsRequest, Page, Problem, RecordedEvent};
use grantbook_schema::{FromAnswer, Position, v1};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::Service;
use crate::service::Envelope;

const PAGE_EVENTS: u32 = 500;
/// The key is checked again at least this often, so that a revoked one loses its feed.
const QUIET_MAX: Duration = Duration::from_secs(1);
/// A busy partition wakes all its feeds with each record. This bounds what that costs.
const WAKE_PAUSE: Duration = Duration::from_millis(20);

struct Feed {
    service: Service,
    secret: String,
    tenant: String,
    after: u64,
    height: u64,
}

impl Feed {
    async fn next(&mut self) -> Result<Vec<RecordedEvent>, Problem> {
        let caller: Arc<v1::Key> = self.service.engine.authenticate(&self.secret).await?;
        let page = Some(Page { limit: Some(PAGE_EVENTS), cursor: None });
        let request = ListEventsRequest { tenant: self.tenant.clone(), page, after: self.after, at: None }.into();
        let reply = self
            .service
            .call(Envelope { caller, idempotency_key: None, min_position: Position::default() }, request)
            .await;
        self.height = reply.position.height(self.service.engine.stream_of(&self.tenant));
        let items = match reply.outcome.into_result() {
            // A feed may be opened before its tenant's first event.
            Err(problem) if problem.code() == Code::NotFound => Vec::new(),
            answer => v1::EventList::from_answer(answer?).unwrap_or_default().items,
        };
        self.after = items.last().map_or(self.after, |last| last.sequence);
        Ok(items)
    }
}

impl Service {
    /// The events after a sequence, a few at a time and sometimes none. It ends with a problem when the node stops.
    pub(crate) async fn watch(
        &self,
        secret: &str,
        tenant: String,
        after: u64,
        stop: CancellationToken,
    ) -> Result<BoxStream<'static, Result<Vec<RecordedEvent>, Problem>>, Problem> {
        let mut feed = Feed { service: self.clone(), secret: secret.to_owned(), tenant, after, height: 0 };
        let first = feed.next().await?;
        let rest = try_unfold((feed, stop, first.is_empty()), |(mut feed, stop, is_idle)| async move {
            if is_idle {
                let engine = &feed.service.engine;
                sleep(WAKE_PAUSE).await;
                stop.run_until_cancelled(timeout(
                    QUIET_MAX,
                    engine.passed(engine.stream_of(&feed.tenant), feed.height),
                ))
                .await;
            }
            if stop.is_cancelled() {
                return Err(Code::Unavailable.because("the node is stopping; resume after the last sequence"));
            }
            let items = feed.next().await?;
            let is_idle = items.is_empty();
            Ok(Some((items, (feed, stop, is_idle))))
        });
        Ok(futures::stream::iter([Ok(first)]).chain(rest).boxed())
    }
}
