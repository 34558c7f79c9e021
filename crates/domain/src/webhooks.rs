//! Webhook endpoints, and the record that each partition keeps of its deliveries to them.

use std::sync::Arc;

use data_encoding::{BASE64, HEXLOWER};
use grantbook_schema::steps::RecordProgressRequest;
use grantbook_schema::stored::Link;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::{invalid, not_found};
use crate::rows::tables::{DELIVERIES, DELIVERY_MARKS, RECENT_DELIVERIES, WEBHOOKS};
use crate::rows::{Rows, RowsMut};
use crate::tenants::sorted;
use crate::{Decided, Facts, Vault};

const WEBHOOKS_MAX: usize = 32;
/// In each partition, of the deliveries that succeeded. The others stay until they do.
const DELIVERED_KEPT: usize = 200;

/// The id that a partition's own records have among tenants. No tenant's id holds a control character.
pub fn keeper_of(partition: u32) -> String {
    format!("\u{2}{partition}")
}

pub fn partition_kept_by(keeper: &str) -> Option<u32> {
    keeper.strip_prefix('\u{2}')?.parse().ok()
}

pub fn all(definitions: &dyn Rows) -> Vec<Webhook> {
    let mut all = Vec::new();
    WEBHOOKS.scan(definitions, (), (), |webhook| {
        all.push(Arc::unwrap_or_clone(webhook));
        true
    });
    all
}

pub fn secret_of(vault: &dyn Vault, webhook: &Webhook) -> String {
    format!("whsec_{}", BASE64.encode(&vault.derive(&webhook.master_key, &format!("webhook {}", webhook.salt))))
}

pub(crate) fn put(facts: &Facts<'_>, request: &PutWebhookRequest) -> Result<Decided, Problem> {
    let events: Vec<String> =
        request.events.iter().map(|name| name.trim_start_matches("grantbook.").to_owned()).collect();
    // The schema lists the events of tenants before those of the definitions.
    let sent = || {
        Kind::NAMES
            .iter()
            .take_while(|name| **name != "feature_saved")
            .filter(|name| !["code_marked", "webhook_progressed"].contains(name))
    };
    if let Some(unknown) = events.iter().find(|name| !sent().any(|known| known == name)) {
        return Err(invalid(format!(
            "no tenant has an event {unknown:?}; the types are such as consumed, license_granted and threshold_passed"
        )));
    }
    let old = WEBHOOKS.get(facts.state, &request.id);
    if old.is_none() && all(facts.state).len() >= WEBHOOKS_MAX {
        return Err(Code::LimitReached
            .because(format!("there are {WEBHOOKS_MAX} webhooks; remove one, or read the events topic")));
    }
    let (salt, master_key) = match &old {
        Some(old) if !request.rotate_secret => (old.salt.clone(), old.master_key.clone()),
        _ => (HEXLOWER.encode(&facts.vault.entropy()[..12]), facts.vault.current_key()),
    };
    let created_at = old.as_ref().map_or(Some(facts.now), |old| old.created_at);
    let webhook = Webhook {
        id: request.id.clone(),
        url: request.url.clone(),
        events: sorted(&events),
        created_at,
        secret: None,
        salt,
        master_key,
    };
    Decided::saving(old.as_deref(), webhook, Kind::WebhookSaved)
}

pub(crate) fn saved(state: &mut dyn RowsMut, webhook: &Webhook) {
    WEBHOOKS.put(state, &webhook.id, webhook.clone());
}

pub(crate) fn remove(facts: &Facts<'_>, request: &RemoveWebhookRequest) -> Result<Decided, Problem> {
    Decided::new(vec![Kind::WebhookRemoved(Removed { id: request.id.clone() })], in_path(facts, &request.id)?)
}

pub(crate) fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    WEBHOOKS.remove(state, &removed.id);
}

pub(crate) fn get(facts: &Facts<'_>, request: &GetWebhookRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub(crate) fn list(facts: &Facts<'_>, request: &ListWebhooksRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) = WEBHOOKS.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(WebhookList { items, next_cursor })
}

pub(crate) fn record(facts: &Facts<'_>, request: &RecordProgressRequest) -> Result<Decided, Problem> {
    let progress = request.progress.clone().unwrap_or_default();
    let known = DELIVERY_MARKS.get(facts.state, &progress.webhook).map(|link| link.id.clone());
    let answer = WebhookProgress {
        webhook: progress.webhook.clone(),
        mark: progress.mark.clone().or(known.clone()),
        ..WebhookProgress::default()
    };
    let is_news = answer.mark != known || progress.restarts || !progress.deliveries.is_empty();
    Decided::new(is_news.then_some(Kind::WebhookProgressed(progress)).into_iter().collect(), answer)
}

pub(crate) fn progressed(state: &mut dyn RowsMut, progress: &WebhookProgress) {
    let id = &progress.webhook;
    let key = |delivery: &Delivery| (id, delivery.tenant.clone(), format!("{:020}", delivery.sequence));
    let mut dropped = Vec::new();
    if progress.restarts {
        DELIVERIES.scan(state, id, (), |delivery| {
            dropped.push(Arc::unwrap_or_clone(delivery));
            true
        });
        RECENT_DELIVERIES.remove(state, id);
    }
    progress.mark.iter().for_each(|mark| DELIVERY_MARKS.put(state, id, Link { id: mark.clone() }));
    progress.deliveries.iter().for_each(|delivery| DELIVERIES.put(state, key(delivery), delivery.clone()));
    RECENT_DELIVERIES.update(state, id, |recent| {
        recent.items.retain(|kept| progress.deliveries.iter().all(|new| new.event_id != kept.event_id));
        recent.items.extend(
            progress.deliveries.iter().filter(|delivery| delivery.status() == DeliveryStatus::Delivered).cloned(),
        );
        dropped.extend(recent.items.drain(..recent.items.len().saturating_sub(DELIVERED_KEPT)));
    });
    dropped.iter().for_each(|delivery| DELIVERIES.remove(state, key(delivery)));
}

/// One partition's share of a page.
pub(crate) fn deliveries(facts: &Facts<'_>, request: &ListDeliveriesRequest) -> Result<Decided, Problem> {
    in_path(facts, &request.id)?;
    let is_wanted = |delivery: &Arc<Delivery>| {
        request.tenant.as_ref().is_none_or(|tenant| *tenant == delivery.tenant)
            && [DeliveryStatus::Unspecified, delivery.status()].contains(&request.status())
    };
    let page = |facts: &Facts<'_>| {
        Some(DELIVERIES.page(facts.state, &request.id, request.page(), |row| {
            Some(row).filter(is_wanted).map(Arc::unwrap_or_clone)
        }))
    };
    let (items, next_cursor) = facts.about(&keeper_of(facts.partition), page).transpose()?.unwrap_or_default();
    Decided::answer(DeliveryList { items, next_cursor })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Webhook, Problem> {
    WEBHOOKS.get(facts.definitions, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("webhook", id))
}
