//! Ways into and out of the ledger: activation codes, keys and webhooks.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use hyper::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use maud::html;

use super::catalog::changes;
use crate::layout::Page;
use crate::visit::{Visit, first, url};
use crate::widgets::*;
use crate::{Response, respond};

pub async fn codes(visit: &Visit<'_>) -> Result<Page, Problem> {
    let list = visit.ask(ListCodeBatchesRequest { page: visit.page(), at: None }).await?;
    let row = |batch: &CodeBatch| {
        let state = if batch.revoked_at.is_some() {
            "revoked"
        } else if batch.expires_at.is_some_and(|end| end <= visit.now()) {
            "expired"
        } else {
            "active"
        };
        html! {
            td .id { (batch.id) } td { (number(batch.quantity())) " × " (batch.product) } td .number { (number(u64::from(batch.count))) }
            td { (flag(state)) } td { (time(batch.created_at)) } td { (time(batch.expires_at)) }
            td .actions { @if state == "active" && visit.may("export_codes") { a .action href=(url(&["codes", &batch.id, "csv"], &[])) { "Download" } (action(visit, "revoke_code_batch", "Revoke", &[("id", &batch.id)])) } }
        }
    };
    let titles = ["Batch", "Each orders", "#Codes", "State", "Made (UTC)", "Expire (UTC)", ""];
    let table = table(
        &titles,
        list.items.iter().map(row),
        "There are no codes yet. Make a batch for a product, and hand them out.",
    );
    Ok(Page::new("Activation codes", paged(visit, table, &list.next_cursor))
        .about("Redeeming a code places an order.")
        .actions(primary(visit, "create_codes", &[])))
}

pub async fn download(visit: &Visit<'_>, id: &str) -> Result<Response, Problem> {
    let codes = visit.ask(ExportCodesRequest { id: id.to_owned() }).await?;
    let name = format!("attachment; filename=\"{}.csv\"", codes.batch().id);
    Ok(respond(
        200,
        &[(CONTENT_TYPE, "text/csv; charset=utf-8"), (CONTENT_DISPOSITION, &name)],
        grantbook_sheets::codes(&codes),
    ))
}

pub async fn keys(visit: &Visit<'_>) -> Result<Page, Problem> {
    let list = visit.ask(ListKeysRequest { page: visit.page(), at: None }).await?;
    let row = |key: &Key| {
        html! {
            td { (named(&key.name, &key.id)) }
            td { (key.role().name()) @if key.id == visit.caller.id { " " (flag("yours")) } }
            td { @if let Some(tenant) = &key.tenant { "tenant " (tenant) } @else if let Some(node) = &key.node { "node " (node) } @else { "the whole ledger" } }
            td { (time(key.created_at)) }
            td .actions { (action(visit, "revoke_key", "Revoke", &[("id", &key.id)])) }
        }
    };
    let table =
        table(&["Key", "Role", "Reaches", "Made (UTC)", ""], list.items.iter().map(row), "There are no more keys.");
    let scope =
        [("tenant", visit.caller.tenant()), ("node", visit.caller.tenant.as_ref().map_or(visit.caller.node(), |_| ""))];
    Ok(Page::new("Keys", paged(visit, table, &list.next_cursor))
        .about("Give each service and each administrator a key of its own.")
        .actions(primary(visit, "create_key", &scope)))
}

/// A delivery that a webhook's endpoint has not taken.
pub async fn failure(visit: &Visit<'_>, id: &str) -> Result<Option<Delivery>, Problem> {
    for status in [DeliveryStatus::Retrying, DeliveryStatus::Failed] {
        let request = ListDeliveriesRequest { id: id.to_owned(), page: first(1), tenant: None, status: status.into() };
        if let Some(delivery) = visit.ask(request).await?.items.pop() {
            return Ok(Some(delivery));
        }
    }
    Ok(None)
}

pub async fn webhooks(visit: &Visit<'_>) -> Result<Page, Problem> {
    let (list, mut rows) = (visit.ask(ListWebhooksRequest { page: visit.page(), at: None }).await?, Vec::new());
    for webhook in &list.items {
        let failure = failure(visit, &webhook.id).await?;
        rows.push(html! {
            td { a href=(url(&["webhooks", &webhook.id], &[])) { (webhook.id) } small .id { (webhook.url) } }
            td { @if webhook.events.is_empty() { "all" } @else { (webhook.events.join(", ")) } }
            td { (failure.map_or_else(|| flag("active"), |delivery| badge(delivery.status()))) }
            (changes(visit, &webhook.id, "put_webhook", ("remove_webhook", "Remove")))
        });
    }
    let table = table(
        &["Webhook", "Events", "State", ""],
        rows,
        "There are no webhooks yet. Add one to hear when usage passes a threshold, or a license ends.",
    );
    Ok(Page::new("Webhooks", paged(visit, table, &list.next_cursor))
        .about("Events are posted in order for each tenant, and signed.")
        .actions(primary(visit, "put_webhook", &[])))
}

pub async fn deliveries(visit: &Visit<'_>, id: &str) -> Result<Page, Problem> {
    let webhook = visit.ask(GetWebhookRequest { id: id.to_owned(), at: None }).await?;
    let list = visit.ask(ListDeliveriesRequest { id: id.to_owned(), page: visit.page(), ..Default::default() }).await?;
    let row = |one: &Delivery| {
        html! {
            td { (tenant_link(&one.tenant, "history")) } td { (words(&one.r#type)) span .faint { " no. " (one.sequence) } }
            td { (badge(one.status())) small { (one.error()) } } td .number { (one.attempts) } td { (time(one.time)) }
            td .actions { (action(visit, "resend_event", "Send again", &[("id", id), ("tenant", &one.tenant), ("sequence", &one.sequence.to_string())])) }
        }
    };
    let table = table(
        &["Tenant", "Event", "State", "#Attempts", "Last (UTC)", ""],
        list.items.iter().map(row),
        "Nothing has been sent yet. The next event that it asks for will be.",
    );
    Ok(Page::new(format!("Deliveries to {id}"), paged(visit, table, &list.next_cursor))
        .about(html! { span .id { (webhook.url) } }))
}
