//! Follows a tenant's events live, for server-sent events and for gRPC.

use std::time::Duration;

use futures::stream::{BoxStream, StreamExt, try_unfold};
use grantbook_schema::Request;
use grantbook_schema::v1::{Code, EventList, ListEventsRequest, Page, Problem, RecordedEvent};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::budget::OpenFeed;
use crate::{Envelope, Service};

const PAGE_EVENTS: u32 = 500;
/// The key is checked again at least this often, so that a revoked one loses its feed.
const QUIET_MAX: Duration = Duration::from_secs(1);
/// A busy partition wakes all its feeds with each record. This bounds what that costs.
const WAKE_PAUSE: Duration = Duration::from_millis(20);

/// Events, a few at a time and sometimes none. It ends with a problem when the node stops.
pub(crate) type EventPages = BoxStream<'static, Result<Vec<RecordedEvent>, Problem>>;

impl Service {
    /// The events after a sequence. The first page is read at once, so that a refusal comes before any stream.
    pub(crate) async fn watch(
        &self,
        secret: &str,
        tenant: String,
        after: u64,
        stop: CancellationToken,
    ) -> Result<EventPages, Problem> {
        let caller = self.engine.authenticate(secret).await?;
        let mut feed = Feed {
            service: self.clone(),
            secret: secret.to_owned(),
            tenant,
            stop,
            after,
            height: 0,
            is_idle: false,
            _counted: self.budget.open_feed(&caller)?,
        };
        let first = feed.read_page().await?;
        let rest = try_unfold(feed, Feed::advance);
        Ok(futures::stream::iter([Ok(first)]).chain(rest).boxed())
    }
}

struct Feed {
    service: Service,
    secret: String,
    tenant: String,
    stop: CancellationToken,
    /// The sequence of the last event that was handed on.
    after: u64,
    /// Of the tenant's partition, at the last read.
    height: u64,
    /// Whether the last read found nothing.
    is_idle: bool,
    _counted: OpenFeed,
}

impl Feed {
    async fn advance(mut self) -> Result<Option<(Vec<RecordedEvent>, Self)>, Problem> {
        if self.is_idle {
            self.wait_for_record().await;
        }
        if self.stop.is_cancelled() {
            return Err(Code::Unavailable.because("the node is stopping; resume after the last sequence"));
        }
        let events = self.read_page().await?;
        Ok(Some((events, self)))
    }

    async fn wait_for_record(&self) {
        sleep(WAKE_PAUSE).await;
        let engine = &self.service.engine;
        let grown = engine.passed(engine.stream_of(&self.tenant), self.height);
        self.stop.run_until_cancelled(timeout(QUIET_MAX, grown)).await;
    }

    async fn read_page(&mut self) -> Result<Vec<RecordedEvent>, Problem> {
        let engine = &self.service.engine;
        let caller = engine.authenticate(&self.secret).await?;
        let page = Some(Page { limit: Some(PAGE_EVENTS), cursor: None });
        let request = ListEventsRequest { tenant: self.tenant.clone(), page, after: self.after, ..Default::default() };
        let reply = self.service.call(Envelope::from(&caller), Request::from(request)).await;
        self.height = reply.position.height(engine.stream_of(&self.tenant));
        let events = match reply.outcome.into_answer::<EventList>() {
            Ok(list) => list.items,
            // A feed may be opened before its tenant's first event.
            Err(problem) if problem.code() == Code::NotFound => Vec::new(),
            Err(problem) => return Err(problem),
        };
        if let Some(last) = events.last() {
            self.after = last.sequence;
        }
        self.is_idle = events.is_empty();
        Ok(events)
    }
}
