//! The operations that need the connector: saving a webhook, and sending an event again.

use async_trait::async_trait;
use futures::future::try_join_all;
use grantbook_api::Hook;
use grantbook_engine::Published;
use grantbook_schema::Request;
use grantbook_schema::v1::*;

use super::Webhooks;
use crate::marks;

#[async_trait]
impl Hook for Webhooks {
    fn wants(&self, request: &Request) -> bool {
        matches!(request, Request::PutWebhook(_) | Request::ResendEvent(_))
    }

    async fn before(&self, request: &Request) -> Result<Option<answer::Kind>, Problem> {
        match request {
            Request::PutWebhook(request) => {
                self.prepare(request).await?;
                Ok(None)
            }
            Request::ResendEvent(request) => {
                let delivery = self.resend(request).await?;
                Ok(Some(delivery.into()))
            }
            _ => Ok(None),
        }
    }
}

impl Webhooks {
    /// Checks a webhook's URL and, if it is new, first marks where in each partition its events start.
    async fn prepare(&self, request: &PutWebhookRequest) -> Result<(), Problem> {
        self.sender.check_url(&request.url)?;
        let ends = self.engine.marks().await?;
        if self.find(&request.id)?.is_some() {
            return Ok(());
        }
        let mut writes = Vec::with_capacity(ends.len());
        for (stream, mark) in ends {
            let start = WebhookProgress {
                webhook: request.id.clone(),
                mark: Some(marks::encode(&mark)),
                restarts: true,
                ..WebhookProgress::default()
            };
            writes.push(self.record_progress(stream, start));
        }
        try_join_all(writes).await?;
        Ok(())
    }

    /// Makes one attempt, and logs it.
    async fn resend(&self, request: &ResendEventRequest) -> Result<Delivery, Problem> {
        // This catches up with the log, so that what was written through another node is found.
        self.engine.marks().await?;
        let Some(webhook) = self.find(&request.id)? else {
            return Err(Code::NotFound.because(format!("there is no webhook {:?}", request.id)));
        };
        let event = self.read_event(&request.tenant, request.sequence()).await?;
        let delivery = self.sender.attempt(&webhook, &event, 1).await;
        // A webhook that was removed during the attempt keeps no log, and a new one with its id has its own.
        if self.find(&request.id)?.is_none_or(|current| current.created_at != webhook.created_at) {
            return Ok(delivery);
        }
        let progress = WebhookProgress {
            webhook: request.id.clone(),
            deliveries: vec![delivery.clone()],
            ..WebhookProgress::default()
        };
        self.record_progress(self.engine.stream_of(&request.tenant), progress).await?;
        Ok(delivery)
    }

    async fn read_event(&self, tenant: &str, sequence: u64) -> Result<Published, Problem> {
        let page = Some(Page { limit: Some(1), cursor: None });
        let after = sequence.saturating_sub(1);
        let events: EventList =
            self.ask(ListEventsRequest { tenant: tenant.to_owned(), after, page, ..Default::default() }).await?;
        let Some(event) = events.items.into_iter().find(|event| event.sequence == sequence) else {
            return Err(Code::NotFound.because(format!("the tenant has no event {sequence}")));
        };
        Ok(Published::new(tenant.to_owned(), event))
    }
}
