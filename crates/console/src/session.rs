//! Signing in. The cookie holds the visitor's key, sealed, so any node can serve any page.

use grantbook_api::http::Body;
use grantbook_engine::{MasterKey, system_time};
use grantbook_schema::v1::{Code, Problem};
use hyper::Method;
use hyper::header::{COOKIE, HOST, LOCATION, ORIGIN, SET_COOKIE};
use hyper::http::request::Parts;
use maud::html;

use crate::layout::{self, Page};
use crate::visit::{Fields, Visit, url};
use crate::{Console, Response, redirect, respond};

const COOKIE_NAME: &str = "grantbook";
const PURPOSE: &str = "console";
const SESSION_SECONDS: i64 = 12 * 3600;
const SIGN_IN_BYTES_MAX: usize = 16 * 1024;

fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.headers.get(name)?.to_str().ok()
}

/// Whether a browser says that a form came from these pages. Other clients say nothing, and cannot be misled.
pub fn is_same_origin(head: &Parts) -> bool {
    let host = header(head, HOST.as_str()).or(head.uri.authority().map(|authority| authority.as_str()));
    match (header(head, "sec-fetch-site"), header(head, ORIGIN.as_str())) {
        (Some(site), _) => ["same-origin", "none"].contains(&site),
        (None, Some(origin)) => origin.split_once("://").map(|(_, origin)| origin) == host,
        (None, None) => true,
    }
}

pub fn forged() -> Problem {
    Code::Forbidden.because("this form did not come from your session; open the page again, and send it from there")
}

pub fn turn_away(head: &Parts) -> Response {
    let wanted = head
        .uri
        .path_and_query()
        .map(|wanted| wanted.as_str())
        .filter(|wanted| !["/console", "/console/"].contains(wanted));
    redirect(&url(&["sign-in"], &[("next", wanted.filter(|_| head.method == Method::GET).unwrap_or_default())]))
}

impl Console {
    /// A path that signs one browser in with this key, once.
    pub fn invite(&self, key: String) -> String {
        let token = MasterKey::generate();
        *self.invitation.lock() = Some((blake3::hash(token.as_bytes()), key));
        url(&["sign-in"], &[("invitation", &token)])
    }

    pub(crate) async fn visit(&self, head: &Parts) -> Result<Visit<'_>, Problem> {
        let engine = self.service.engine();
        let cookies =
            head.headers.get_all(COOKIE).iter().filter_map(|line| line.to_str().ok()).flat_map(|line| line.split(';'));
        let mut ours = cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='));
        let session = ours.find_map(|sealed| engine.open_text(PURPOSE, sealed)).unwrap_or_default();
        match session.splitn(3, ' ').collect::<Vec<_>>()[..] {
            [end, token, key] if end.parse().is_ok_and(|end: i64| end > system_time().seconds()) => {
                Ok(Visit::new(self, engine.authenticate(key).await?, token, head))
            }
            _ => Err(Code::Unauthenticated.because("sign in first")),
        }
    }

    pub(crate) async fn sign_in(&self, head: &Parts, body: &mut Body<'_>) -> Response {
        let query = Fields::parse(head.uri.query().unwrap_or_default().as_bytes());
        let key = match query.get("invitation") {
            _ if head.method == Method::POST => {
                body.read(SIGN_IN_BYTES_MAX).await.map(|sent| Fields::parse(&sent).get("key").trim().to_owned())
            }
            "" => return form(None),
            _ if head.method != Method::GET => return form(None),
            token => {
                let invited = self.invitation.lock().take_if(|(hash, _)| *hash == blake3::hash(token.as_bytes()));
                invited
                    .map(|(_, key)| key)
                    .ok_or_else(|| Code::Unauthenticated.because("that link has been used; sign in with a key"))
            }
        };
        let engine = self.service.engine();
        match async { engine.authenticate(key.as_ref().map_err(Clone::clone)?).await }.await {
            Err(problem) => form(Some(&problem)),
            Ok(_) => {
                let session = format!(
                    "{} {} {}",
                    system_time().seconds() + SESSION_SECONDS,
                    MasterKey::generate(),
                    key.unwrap_or_default()
                );
                let next = Some(query.get("next"))
                    .filter(|next| next.starts_with("/console/") && next.bytes().all(|byte| byte.is_ascii_graphic()));
                self.with_cookie(
                    head,
                    next.unwrap_or("/console"),
                    &engine.seal_text(PURPOSE, &session),
                    SESSION_SECONDS,
                )
            }
        }
    }

    pub(crate) fn sign_out(&self, head: &Parts) -> Response {
        self.with_cookie(head, "/console/sign-in", "", 0)
    }

    fn with_cookie(&self, head: &Parts, location: &str, value: &str, seconds: i64) -> Response {
        let is_secure = self.has_tls || header(head, "x-forwarded-proto") == Some("https");
        let cookie = format!(
            "{COOKIE_NAME}={value}; Path=/console; Max-Age={seconds}; HttpOnly; SameSite=Lax{}",
            if is_secure { "; Secure" } else { "" }
        );
        respond(303, &[(LOCATION, location), (SET_COOKIE, &cookie)], "")
    }
}

fn form(problem: Option<&Problem>) -> Response {
    let body = html! {
        form method="post" {
            .field {
                label for="key" { "API key" }
                input #key name="key" type="password" required autofocus autocomplete="current-password"
                    aria-invalid=[problem.map(|_| "true")] aria-describedby="about-key";
                @if let Some(problem) = problem {
                    p #about-key .error role="alert" { (crate::widgets::sentence(&problem.detail)) }
                } @else {
                    p #about-key .hint { "You see what this key may see. The first key is in the server's data directory, in admin-key." }
                }
            }
            button .primary { "Sign in" }
        }
    };
    layout::bare(Page { status: problem.map_or(200, |problem| problem.status), ..Page::new("Sign in", body) })
}
