//! A tenant's story, latest first. Its first page follows the ledger live.

use grantbook_schema::v1::*;
use maud::{Markup, html};

use super::Account;
use crate::visit::{first, tenant_url, url};
use crate::widgets::*;

const ENTRIES: u32 = 50;

pub async fn tab(account: &Account<'_>) -> Result<Markup, Problem> {
    let is_live = account.at.is_none() && account.visit.query.given("before").is_none();
    Ok(html! {
        @if is_live { .toolbar { span .live { "New events appear here as they happen." } } }
        .card data-live=[is_live.then(|| tenant_url(&account.tenant.id, "live"))] { (entries(account).await?) }
    })
}

pub async fn entries(account: &Account<'_>) -> Result<Markup, Problem> {
    let (visit, id) = (account.visit, account.tenant.id.as_str());
    let request = match visit.query.get("before").parse::<u64>().ok().filter(|before| *before > 1) {
        Some(before) => GetHistoryRequest {
            after: (before - 1).saturating_sub(ENTRIES.into()),
            page: first((before - 1).min(ENTRIES.into()) as u32),
            ..Default::default()
        },
        None => GetHistoryRequest { last: Some(ENTRIES), ..Default::default() },
    };
    let history = visit.ask(GetHistoryRequest { tenant: account.id(), at: account.at, ..request }).await?;
    let row = |entry: &HistoryEntry| {
        html! {
            td .number .faint { (entry.sequence) }
            td { a .plain href=(url(&["tenants", id], &[("at", &entry.time().to_string())])) { (time(entry.time)) } }
            td { (entry.actor_name.as_ref().unwrap_or(&entry.actor)) }
            td .refused[entry.r#type == "refused"] { (entry.text) }
            td .number { @if let Some(balance) = &entry.balance { @if balance.unlimited { "no limit" } @else { (amount(balance.remaining(), &balance.unit)) } } }
        }
    };
    let page = |before: &str| url(&["tenants", id, "history"], &[("before", before), ("at", visit.query.get("at"))]);
    let (earliest, is_latest) =
        (history.items.first().map_or(1, |entry| entry.sequence), visit.query.given("before").is_none());
    Ok(html! {
        (table(&["#No.", "When (UTC)", "Who", "What", "#Left after"], history.items.iter().rev().map(row), "Nothing has happened yet."))
        @if earliest > 1 || !is_latest {
            nav .pager aria-label="Pages" {
                @if !is_latest { a .button href=(page("")) { "Latest" } }
                @if earliest > 1 { a .button href=(page(&earliest.to_string())) { "Earlier" } }
            }
        }
    })
}
