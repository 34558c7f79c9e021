//! Webhooks, fed from the outbox. Each has its own place in each partition, so a dead one delays no other.

mod guard;
mod sink;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use data_encoding::BASE64;
use futures::future::try_join_all;
use grantbook_engine::{Call, Engine, Published, system_time};
use grantbook_schema::steps::RecordProgressRequest;
use grantbook_schema::v1::*;
use grantbook_schema::{Position, Stream};
use tokio_util::sync::DropGuard;

use crate::cloud_events;
use crate::peers::{cause_of, client};

const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(15);
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

pub struct Webhooks {
    engine: Arc<Engine>,
    http: reqwest::Client,
    allows_private: bool,
}

impl Webhooks {
    /// `authorities` are certificates in PEM to trust beside the system's.
    pub fn new(engine: Arc<Engine>, allows_private: bool, authorities: &[u8]) -> Result<Arc<Self>, reqwest::Error> {
        let guarded = |builder: reqwest::ClientBuilder| {
            if allows_private { builder } else { builder.dns_resolver(guard::PublicOnly) }
        };
        let http = client(authorities, |builder| guarded(builder).timeout(ATTEMPT_TIMEOUT).user_agent("Grantbook"))?;
        Ok(Arc::new(Self { engine, http, allows_private }))
    }

    /// Keeps one feed running for each webhook.
    pub async fn run(self: Arc<Self>) {
        let mut feeds: BTreeMap<(String, Option<grantbook_schema::Time>), DropGuard> = BTreeMap::new();
        loop {
            let height = self.engine.position().height(Stream::DEFINITIONS);
            if let Ok(webhooks) = self.engine.webhooks() {
                feeds.retain(|(id, created_at), _| {
                    webhooks.iter().any(|webhook| (&webhook.id, &webhook.created_at) == (id, created_at))
                });
                for Webhook { id, created_at, .. } in webhooks {
                    let feed = || {
                        self.engine
                            .feed(Arc::new(sink::Endpoint::new(self.clone(), id.clone(), created_at)))
                            .drop_guard()
                    };
                    feeds.entry((id.clone(), created_at)).or_insert_with(feed);
                }
            }
            let _ = tokio::time::timeout(RECHECK_INTERVAL, self.engine.passed(Stream::DEFINITIONS, height)).await;
        }
    }

    /// Checks a webhook's URL and, if it is new, first marks where in each partition its events start.
    pub(crate) async fn prepare(&self, request: &PutWebhookRequest) -> Result<(), Problem> {
        guard::check_url(&request.url, self.allows_private)?;
        let marks = self.engine.marks().await?;
        if self.find(&request.id)?.is_none() {
            let start = |mark| WebhookProgress {
                webhook: request.id.clone(),
                mark: Some(sink::encode(&mark)),
                restarts: true,
                deliveries: Vec::new(),
            };
            try_join_all(marks.into_iter().map(|(stream, mark)| self.record(stream, start(mark)))).await?;
        }
        Ok(())
    }

    pub(crate) async fn resend(&self, request: ResendEventRequest) -> Result<Delivery, Problem> {
        self.engine.marks().await?;
        let webhook = self
            .find(&request.id)?
            .ok_or_else(|| Code::NotFound.because(format!("there is no webhook {:?}", request.id)))?;
        let (after, page) = (request.sequence().saturating_sub(1), Some(Page { limit: Some(1), cursor: None }));
        let events: EventList =
            self.ask(ListEventsRequest { tenant: request.tenant.clone(), after, page, at: None }).await?;
        let item = events.items.into_iter().find(|item| item.sequence == request.sequence());
        let item =
            item.ok_or_else(|| Code::NotFound.because(format!("the tenant has no event {}", request.sequence())))?;
        let delivery = self.post(&webhook, &Published::new(request.tenant.clone(), item), 1).await;
        let progress =
            WebhookProgress { webhook: request.id, deliveries: vec![delivery.clone()], ..WebhookProgress::default() };
        self.record(self.engine.stream_of(&request.tenant), progress).await.map(|_| delivery)
    }

    fn find(&self, id: &str) -> Result<Option<Webhook>, Problem> {
        Ok(self.engine.webhooks()?.into_iter().find(|webhook| webhook.id == id))
    }

    async fn ask<R: grantbook_schema::Asks>(&self, request: R) -> Result<R::Answer, Problem> {
        self.engine.execute(Call::internal("server", request), &Position::default()).await.outcome.into_answer()
    }

    async fn record(&self, stream: Stream, progress: WebhookProgress) -> Result<WebhookProgress, Problem> {
        self.ask(RecordProgressRequest {
            tenant: grantbook_engine::keeper_of(stream.as_partition().unwrap_or(0)),
            progress: Some(progress),
        })
        .await
    }

    /// One attempt, signed as Standard Webhooks specifies. It is delivered or failed.
    async fn post(&self, webhook: &Webhook, event: &Published, attempts: u32) -> Delivery {
        let (body, time) = (cloud_events::json(&self.engine, event), system_time());
        let key = BASE64.decode(webhook.secret().trim_start_matches("whsec_").as_bytes()).unwrap_or_default();
        let signed = [format!("{}.{}.", event.id, time.seconds()).as_bytes(), &body].concat();
        let signature =
            format!("v1,{}", BASE64.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), &signed).as_ref()));
        let send = async {
            let request =
                self.http.post(guard::check_url(&webhook.url, self.allows_private).map_err(|refusal| refusal.detail)?);
            let request = request
                .header("webhook-id", &event.id)
                .header("webhook-timestamp", time.seconds())
                .header("webhook-signature", signature);
            let response = request.header("content-type", "application/json").body(body).send().await;
            response.map(|response| response.status()).map_err(|error| cause_of(&error))
        };
        let (http_status, error) = match send.await {
            Ok(status) if status.is_success() => (Some(status), None),
            Ok(status) if status.is_redirection() => {
                (Some(status), Some("redirects are not followed; save the final URL".to_owned()))
            }
            Ok(status) => (Some(status), Some(format!("the endpoint answered {status}"))),
            Err(cause) => (None, Some(format!("{cause:.300}"))),
        };
        self.engine.metrics().webhook_failures.inc_by(error.is_some().into());
        Delivery {
            tenant: event.tenant.clone(),
            sequence: event.item.sequence,
            r#type: event.item.r#type.clone(),
            event_id: event.id.clone(),
            status: if error.is_none() { DeliveryStatus::Delivered } else { DeliveryStatus::Failed }.into(),
            attempts,
            time: Some(time),
            http_status: http_status.map(|status| status.as_u16().into()),
            error,
        }
    }
}
