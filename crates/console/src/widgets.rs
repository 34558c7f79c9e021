//! The small parts that pages are made of.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::Terms;
use grantbook_schema::{Quantity, Time};
use maud::{Markup, Render, html};

use crate::forms;
use crate::visit::{Visit, tenant_url, url};

/// A title that starts with `#` is of a column of numbers, and an empty one of actions.
pub fn table(titles: &[&str], rows: impl IntoIterator<Item = Markup>, empty: impl Render) -> Markup {
    let rows: Vec<Markup> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { .empty { (empty) } } @else {
            .scroll tabindex="0" {
                table {
                    thead { tr { @for title in titles {
                        th .number[title.starts_with('#')] scope="col" { @if title.is_empty() { span .hidden { "Actions" } } @else { (title.trim_start_matches('#')) } }
                    } } }
                    tbody { @for row in rows { tr { (row) } } }
                }
            }
        }
    }
}

pub fn card(title: &str, actions: Markup, body: Markup) -> Markup {
    html! { section .card { .heading { h2 { (title) } .actions { (actions) } } (body) } }
}

/// A whole page's list, with the links to its other parts.
pub fn paged(visit: &Visit<'_>, table: Markup, next_cursor: &Option<String>) -> Markup {
    let is_first = visit.query.get("cursor").is_empty();
    html! {
        .card {
            (table)
            @if !is_first || next_cursor.is_some() {
                nav .pager aria-label="Pages" {
                    @if !is_first { a .button href=(visit.with("cursor", "")) { "First page" } }
                    @if let Some(cursor) = next_cursor { a .button href=(visit.with("cursor", cursor)) rel="next" { "Next page" } }
                }
            }
        }
    }
}

/// A link to a form, if the visitor could send it. What is past cannot be acted on.
fn form_link(visit: &Visit<'_>, class: &str, name: &str, label: Option<&str>, parameters: &[(&str, &str)]) -> Markup {
    let form = forms::find(name).expect("pages link to forms that exist");
    let shown = visit.may(form.operation) && visit.query.get("at").is_empty();
    html! { @if shown { a class={(class) @if form.is_destructive { " danger" }} href=(url(&["do", name], parameters)) { (label.unwrap_or(form.title)) } } }
}

pub fn primary(visit: &Visit<'_>, name: &str, parameters: &[(&str, &str)]) -> Markup {
    form_link(visit, "button primary", name, None, parameters)
}

pub fn button(visit: &Visit<'_>, name: &str, parameters: &[(&str, &str)]) -> Markup {
    form_link(visit, "button", name, None, parameters)
}

/// An action on one row.
pub fn action(visit: &Visit<'_>, name: &str, label: &str, parameters: &[(&str, &str)]) -> Markup {
    form_link(visit, "action", name, Some(label), parameters)
}

pub fn edit(visit: &Visit<'_>, name: &str, parameters: &[(&str, &str)]) -> Markup {
    action(visit, name, "Edit", &[parameters, &[(forms::EDIT, "1")]].concat())
}

pub fn tenant_link(tenant: &str, tab: &str) -> Markup {
    html! { a href=(tenant_url(tenant, tab)) { (tenant) } }
}

/// A name, with its id below. Without a name, the id alone.
pub fn named(name: &Option<String>, id: &str) -> Markup {
    html! { @if let Some(name) = name { (name) small .id { (id) } } @else { (id) } }
}

pub fn words(name: &str) -> String {
    name.replace('_', " ")
}

pub fn badge(status: impl Enumeration) -> Markup {
    flag(status.name())
}

pub fn flag(name: &str) -> Markup {
    let tone = match name {
        "active" | "delivered" | "usable" | "earned" | "current" | "default" | "open" => "good",
        "scheduled" | "not_started" | "claimable" | "offline" | "trialing" | "superseded" => "info",
        "suspended" | "retrying" | "empty" | "behind" | "exhausted" | "past_due" | "paused" | "in_grace" => "warn",
        "failed" | "revoked" | "stopped" | "non-compliant" => "bad",
        _ if name.ends_with("not_met") => "bad",
        _ => "",
    };
    html! { span class={"badge " (tone)} { (words(name)) } }
}

/// A problem's detail, as a sentence.
pub fn sentence(detail: &str) -> String {
    let mut letters = detail.trim_end_matches('.').chars();
    letters
        .next()
        .map(|first| {
            format!("{}{}{}", first.to_uppercase(), letters.as_str(), if detail.ends_with('?') { "" } else { "." })
        })
        .unwrap_or_default()
}

pub fn number(quantity: impl Into<Quantity>) -> String {
    let text = quantity.into().to_string();
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",") + fraction
}

pub fn amount(quantity: Quantity, unit: &Option<String>) -> String {
    match (unit.as_deref(), quantity.as_whole()) {
        (Some("seconds"), Some(seconds @ 3600..)) => {
            let parts = [(seconds / 3600, "h"), (seconds / 60 % 60, "min"), (seconds % 60, "s")];
            parts
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, unit)| format!("{} {unit}", number(*count)))
                .collect::<Vec<_>>()
                .join(" ")
        }
        (Some(unit), _) => format!("{} {unit}", number(quantity)),
        (None, _) => number(quantity),
    }
}

pub fn time(time: impl Into<Option<Time>>) -> Markup {
    html! { @if let Some(time) = time.into() { time datetime=(time) title=(time) { (time.utc().format("%-d %b %Y, %H:%M")) } } @else { span .faint { "—" } } }
}

/// What terms give, and under it their small print.
pub fn terms(terms: &Terms) -> Markup {
    let quantity = if terms.unlimited { Some("unlimited".to_owned()) } else { terms.quantity.map(number) };
    let given: Vec<String> = terms.value.iter().cloned().chain(quantity).collect();
    let mut print: Vec<String> = Vec::new();
    if let Some(reset) = &terms.reset {
        print.push(if reset.every() > 1 {
            format!("every {} {}s", reset.every(), reset.unit().name())
        } else {
            format!("each {}", reset.unit().name())
        });
        print.extend(reset.rollover_max.map(|most| format!("up to {} roll over", number(most))));
    }
    print.extend(terms.seats.map(|seats| format!("{} seats for {}s", seats.model().name(), seats.holder().name())));
    print.extend((!terms.enforce()).then(|| "pay as you go".to_owned()));
    print.extend(terms.overage_max.map(|most| format!("up to {} over", number(most))));
    if let Some(conditions) = &terms.conditions {
        print.extend(conditions.string.iter().map(|text| format!("with {text}")));
        print.extend(conditions.path.iter().map(|path| format!("under {path}")));
        print.extend((!conditions.geo.is_empty()).then(|| format!("in {}", conditions.geo.join(" or "))));
    }
    html! { @if given.is_empty() { "on" } @else { (given.join(", ")) } @if !print.is_empty() { small { (print.join(" · ")) } } }
}

pub fn tiles<'a>(tiles: impl IntoIterator<Item = (&'a str, String)>) -> Markup {
    html! { dl .tiles { @for (name, value) in tiles { div { dt { (name) } dd { (value) } } } } }
}

#[test]
fn numbers_are_grouped_and_never_rounded() {
    let shown = ["0", "999", "1000", "1234567.000001"].map(|text| number(text.parse::<Quantity>().unwrap()));
    assert_eq!(shown, ["0", "999", "1,000", "1,234,567.000001"]);
}
