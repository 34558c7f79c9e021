//! The HTTP API. Its routes come from the schema, so no operation has a handler of its own.

mod answers;
mod bodies;
mod grpc;
mod live;
mod ofrep;
mod operations;
mod oracle;
mod probes;
mod routes;
mod server;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use grantbook_schema::OPENAPI;
use grantbook_schema::v1::{Code, Key, Problem, SigningKey};
use hyper::header::{ALLOW, AUTHORIZATION, HeaderValue};
use hyper::http::request::Parts;
use serde_json::json;

use tokio_util::sync::CancellationToken;

use crate::Service;
use answers::Response;
pub use bodies::Body;
use bodies::Budget;
use routes::{Endpoint, Found, Routes};
pub use server::{Tls, serve};

/// The most that one node passes to another: a full request, grown by its callers and keys.
const PEER_MESSAGE_BYTES_MAX: usize = 32 << 20;

pub struct Api {
    service: Service,
    routes: Routes,
    budget: Budget,
    /// Set once the process has done what it must before taking traffic.
    pub has_started: Arc<AtomicBool>,
    /// Stops the server, and ends its feeds.
    pub closing: CancellationToken,
    pages: Arc<dyn Pages>,
    is_secure: bool,
}

/// Answers all that lies under `/console`.
#[async_trait::async_trait]
pub trait Pages: Send + Sync {
    async fn answer(&self, head: &Parts, body: &mut Body<'_>) -> hyper::Response<Bytes>;
}

impl Api {
    pub fn new(service: Service, pages: Arc<dyn Pages>, is_secure: bool) -> Self {
        Self {
            service,
            routes: Routes::new(),
            budget: Budget::default(),
            has_started: Arc::default(),
            closing: CancellationToken::new(),
            pages,
            is_secure,
        }
    }

    async fn handle(&self, request: hyper::Request<hyper::body::Incoming>) -> Response {
        if grpc::is_call(&request) {
            return Box::pin(self.grpc(request)).await;
        }
        let (head, body) = request.into_parts();
        let mut body = Body::new(body, &self.budget);
        let mut response =
            self.route(&head, &mut body).await.unwrap_or_else(|problem| answers::problem(&head, &problem));
        answers::add_position(&mut response, || self.service.engine.position());
        tracing::debug!(method = %head.method, path = head.uri.path(), status = response.status().as_u16());
        response
    }

    async fn route(&self, head: &Parts, body: &mut Body<'_>) -> Result<Response, Problem> {
        let (endpoint, parameters) = match self.routes.find(&head.method, head.uri.path()) {
            Found::Endpoint(endpoint, parameters) => (endpoint, parameters),
            Found::Nothing => {
                self.caller(head).await?;
                return Err(Code::NotFound.because("there is no such route; /openapi.json lists those under /v1"));
            }
            Found::OtherMethods(allowed) => {
                let mut response =
                    answers::problem(head, &Code::MethodNotAllowed.because(format!("this route takes {allowed}")));
                response.headers_mut().extend(HeaderValue::try_from(allowed).map(|allowed| (ALLOW, allowed)));
                return Ok(response);
            }
        };
        let engine = &self.service.engine;
        match endpoint {
            Endpoint::Operation(operation) => self.operate(operation, &parameters, head, body).await,
            Endpoint::Oracle => Box::pin(self.oracle(parameters.get("id"), head, body)).await,
            Endpoint::Ofrep => Box::pin(self.evaluate(parameters.get("id"), head, body)).await,
            Endpoint::Console => {
                Ok(self.pages.answer(head, body).await.map(|page| http_body_util::Either::Left(page.into())))
            }
            Endpoint::Health => Ok(answers::json(200, &json!({"status": "ok"}))),
            Endpoint::Readiness => Ok(self.readiness(head)),
            Endpoint::OpenApi => Ok(answers::bytes(200, answers::JSON, Bytes::from_static(OPENAPI.as_bytes()))),
            Endpoint::SigningKeys => {
                let jwk = |key: SigningKey| json!({"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": key.id, "x": key.public_key});
                Ok(answers::json(
                    200,
                    &json!({"keys": Box::pin(engine.signing_keys()).await?.into_iter().map(jwk).collect::<Vec<_>>()}),
                ))
            }
            Endpoint::Metrics => {
                // Metrics matter most while the node is unwell.
                let known = secret(head).ok().and_then(|secret| engine.recognize(&secret));
                crate::service::check_unbound(&*if let Some(known) = known {
                    known
                } else {
                    self.caller(head).await?
                })?;
                Ok(answers::bytes(
                    200,
                    "application/openmetrics-text; version=1.0.0; charset=utf-8",
                    engine.scrape().into(),
                ))
            }
            Endpoint::Peer => {
                let answer = Box::pin(engine.serve_peer(body.read(PEER_MESSAGE_BYTES_MAX).await?)).await?;
                Ok(answers::bytes(200, answers::PROTOBUF, answer.into()))
            }
        }
    }

    async fn caller(&self, head: &Parts) -> Result<Arc<Key>, Problem> {
        self.service.engine.authenticate(&secret(head)?).await
    }
}

/// The key in a bearer token, or in the password of Basic authentication.
fn secret(head: &Parts) -> Result<Cow<'_, str>, Problem> {
    let password = |encoded: &str| {
        let decoded = String::from_utf8(data_encoding::BASE64.decode(encoded.as_bytes()).ok()?).ok()?;
        Some(decoded.split_once(':')?.1.to_owned().into())
    };
    let secret = match head.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' ')) {
        Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") => Some(secret.trim().into()),
        // A browser sends these by itself, so they are taken only where an existing client needs that.
        Some((scheme, encoded))
            if scheme.eq_ignore_ascii_case("basic") && head.uri.path().starts_with(oracle::PREFIX) =>
        {
            password(encoded.trim())
        }
        _ => head.headers.get("x-api-key").and_then(|secret| Some(secret.to_str().ok()?.into())),
    };
    secret.ok_or_else(|| Code::Unauthenticated.because("send a key in the header Authorization: Bearer KEY"))
}
