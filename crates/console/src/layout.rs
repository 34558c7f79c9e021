//! The frame around every page.

use std::sync::LazyLock;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::Problem;
use hyper::header::CONTENT_TYPE;
use maud::{DOCTYPE, Markup, html};

use crate::visit::{TOKEN, Visit, tenant_url, url};
use crate::widgets::sentence;
use crate::{ASSETS, Response, forms, respond};

/// A page's address, its name, and the operation that a key needs to be shown it.
type Entry = (&'static str, &'static str, &'static str);

const NAVIGATION: [(&str, &[Entry]); 3] = [
    (
        "Customers",
        &[
            ("", "Overview", "get_attention"),
            ("tenants", "Tenants", "list_tenants"),
            ("hierarchy", "Hierarchy", "list_nodes"),
            ("import", "Import", "put_subject"),
        ],
    ),
    (
        "Catalog",
        &[
            ("features", "Features", "list_features"),
            ("products", "Products", "list_products"),
            ("rules", "Access rules", "list_rules"),
            ("agreements", "Agreements", "list_agreements"),
            ("devices", "Devices", "list_device_groups"),
            ("codes", "Activation codes", "list_code_batches"),
        ],
    ),
    ("Access", &[("keys", "Keys", "list_keys"), ("webhooks", "Webhooks", "list_webhooks")]),
];

/// Lets browsers keep the assets for good, and still get new ones with a new release.
static VERSION: LazyLock<String> =
    LazyLock::new(|| blake3::hash(ASSETS.map(|(.., text)| text).concat().as_bytes()).to_hex()[..10].to_owned());

pub struct Page {
    pub title: String,
    pub status: u32,
    /// A line under the title.
    pub about: Markup,
    pub actions: Markup,
    pub body: Markup,
}

impl Page {
    pub fn new(title: impl Into<String>, body: Markup) -> Self {
        Self { title: title.into(), status: 200, about: html! {}, actions: html! {}, body }
    }

    pub fn about(self, about: impl maud::Render) -> Self {
        Self { about: about.render(), ..self }
    }

    pub fn actions(self, actions: Markup) -> Self {
        Self { actions, ..self }
    }

    pub fn failed(problem: &Problem) -> Self {
        let body =
            html! { .empty { p { (sentence(&problem.detail)) } a .button href="/console" { "Back to the start" } } };
        Self { status: problem.status, ..Self::new(&problem.title, body) }
    }
}

pub fn document(status: u32, markup: Markup) -> Response {
    respond(status, &[(CONTENT_TYPE, "text/html; charset=utf-8")], markup.into_string())
}

fn asset(name: &str) -> String {
    url(&["assets", name], &[("v", &VERSION)])
}

fn whole(page: &Page, body: Markup) -> Response {
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (page.title) " · Grantbook" }
                link rel="icon" href=(asset("icon.svg"));
                link rel="stylesheet" href=(asset("console.css"));
                script src=(asset("console.js")) defer {}
            }
            (body)
        }
    };
    document(page.status, markup)
}

fn brand() -> Markup {
    html! { a .brand href="/console" { img src=(asset("icon.svg")) alt="" width="22" height="22"; "Grantbook" } }
}

/// A page for someone who has not signed in.
pub fn bare(page: Page) -> Response {
    whole(&page, html! { body .bare { main .card { (brand()) h1 { (page.title) } (page.body) } } })
}

pub fn framed(visit: &Visit<'_>, page: Page) -> Response {
    let caller = &visit.caller;
    let body = html! {
        body {
            a .skip href="#content" { "Skip to the content" }
            header .side {
                (brand())
                (navigation(visit))
                form .who method="post" action="/console/sign-out" {
                    p { strong { (caller.name.as_ref().unwrap_or(&caller.id)) } span { @if let Some(scope) = caller.tenant.as_ref().or(caller.node.as_ref()) { (caller.role().name()) " of " (scope) } @else { (caller.role().name()) " of all" } } }
                    input type="hidden" name=(TOKEN) value=(visit.token);
                    button .small { "Sign out" }
                }
            }
            main #content {
                .heading {
                    div { h1 { (page.title) } @if !page.about.0.is_empty() { p .about { (page.about) } } }
                    .actions { (page.actions) }
                }
                @if let Some(form) = forms::find(visit.query.get("done")) { p .notice .good role="status" { (form.done) } }
                (page.body)
            }
        }
    };
    whole(&page, body)
}

fn navigation(visit: &Visit<'_>) -> Markup {
    let mut segments = visit.path.split('/').skip(2);
    let section = segments.next().unwrap_or_default();
    let section =
        segments.next().filter(|_| section == "do").and_then(forms::find).map_or(section, |form| form.section());
    let entry = |(path, name, operation): &Entry| match (&visit.caller.tenant, *path) {
        (Some(own), "tenants") => Some((tenant_url(own, ""), "Your account", *path)),
        (Some(_), "" | "hierarchy" | "devices") => None,
        _ => (visit.may(operation) || (*path == "import" && visit.may("grant")))
            .then(|| (url(&[path], &[]), *name, *path)),
    };
    html! {
        nav aria-label="Main" {
            @for (group, entries) in NAVIGATION {
                @let shown: Vec<_> = entries.iter().filter_map(entry).collect();
                @if !shown.is_empty() { p { (group) } }
                @for (href, name, path) in shown { a href=(href) aria-current=[(path == section).then_some("page")] { (name) } }
            }
        }
    }
}
