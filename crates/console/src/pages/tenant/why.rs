//! Tries a check, and shows license by license what allowed or refused it.

use futures::future::try_join_all;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use maud::{Markup, html};

use super::Account;
use crate::widgets::*;

const INPUTS: [(&str, &str); 5] = [
    ("quantity", "Quantity"),
    ("subject", "Subject"),
    ("string", "Context: string"),
    ("path", "Context: path"),
    ("geo", "Context: region"),
];

pub async fn tab(account: &Account<'_>) -> Result<Markup, Problem> {
    let (visit, query) = (account.visit, &account.visit.query);
    let features =
        visit.ask(CheckAllRequest { tenant: account.id(), at: account.at, ..Default::default() }).await?.items;
    // Those that the tenant has a license for come first. A key that may not list the others is not shown them.
    let (own, others): (Vec<_>, Vec<_>) = features.iter().partition(|one| !one.verdict().licenses.is_empty());
    let offered = own.into_iter().chain(others.into_iter().filter(|_| visit.may("list_features")));
    let result = if query.get("feature").is_empty() { Ok(html! {}) } else { verdict(account).await };
    let wrong = result.as_ref().err().map(|problem| {
        (
            INPUTS.iter().map(|(name, _)| *name).find(|name| problem.detail.contains(name)).unwrap_or("feature"),
            sentence(&problem.detail),
        )
    });
    let error = |name: &str| html! { div id={"about-" (name)} { @if let Some((_, why)) = wrong.as_ref().filter(|(known, _)| *known == name) { p .error role="alert" { (why) } } } };
    Ok(html! {
        form .card .form action=(visit.path) {
            p .intro { "A check answers as a consume would, and changes nothing." }
            @if account.at.is_some() { input type="hidden" name="at" value=(query.get("at")); }
            .fields {
                .field {
                    label for="feature" { "Feature" }
                    select #feature name="feature" required aria-describedby="about-feature" {
                        @for one in offered { option value=(one.feature) selected[one.feature == query.get("feature")] { (one.feature) } }
                    }
                    (error("feature"))
                }
                @for (name, label) in INPUTS {
                    .field { label for=(name) { (label) } input id=(name) name=(name) value=(query.get(name)) aria-describedby={"about-" (name)}; (error(name)) }
                }
            }
            .buttons { button .primary { "Check" } }
        }
        (result.unwrap_or_default())
    })
}

async fn verdict(account: &Account<'_>) -> Result<Markup, Problem> {
    let (visit, query, at) = (account.visit, &account.visit.query, account.at);
    let quantity = query
        .given("quantity")
        .map(|text| text.parse())
        .transpose()
        .map_err(|why| Code::InvalidRequest.because(format!("quantity: {why}")))?;
    let context = Some(Context { string: query.given("string"), path: query.given("path"), geo: query.given("geo") });
    let verdict = visit
        .ask(CheckRequest {
            tenant: account.id(),
            feature: query.get("feature").to_owned(),
            quantity,
            subject: query.given("subject"),
            context,
            at,
            ..Default::default()
        })
        .await?;
    let license =
        |one: &Explanation| visit.ask(GetLicenseRequest { tenant: account.id(), id: one.license.clone(), at });
    let licenses = try_join_all(verdict.licenses.iter().map(license).collect::<Vec<_>>()).await?;
    let row = |(one, license): (&Explanation, &License)| {
        html! {
            td { span .id { (one.license) } small { "in entitlement " (license.entitlement) @if let Some(wallet) = &one.wallet { ", of the wallet " (wallet) } } }
            td { (terms(license.terms())) }
            td { @if one.counted { "yes" } @else { "no" } }
            td { (badge(one.reason())) @if one.reason() == Reason::Superseded { small { "another plan of its group counts instead" } } }
            td .number { (one.remaining.map(number).unwrap_or_default()) }
        }
    };
    let body = html! {
        p .notice .good[verdict.allowed] .bad[!verdict.allowed] role="status" {
            @if verdict.allowed {
                strong { "Allowed." } @if let Some(value) = &verdict.value { " The value is " (value) "." } @if let Some(left) = verdict.remaining { " Left before it: " (number(left)) "." }
            } @else {
                strong { "Refused: " (words(verdict.code().name())) ". " } (sentence(verdict.detail()))
            }
        }
        (table(&["License", "Gives", "Counted", "Why", "#Left"], verdict.licenses.iter().zip(&licenses).map(row), "The tenant has no license for this feature. Order or grant one."))
    };
    Ok(card("The answer", html! {}, body))
}
