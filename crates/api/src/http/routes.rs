//! Finds what a method and a path stand for.

use std::collections::BTreeMap;

use grantbook_schema::{OPERATIONS, Operation};
use hyper::Method;

use super::{ofrep, oracle};
use crate::peers::PEER_PATH;

/// Any operation is also reached by its gRPC name under this, with the whole request in the body.
pub const SERVICE_PATH: &str = "/grantbook.v1.LedgerService";

#[derive(Clone, Copy)]
pub enum Endpoint {
    Operation(&'static Operation),
    Health,
    Readiness,
    OpenApi,
    SigningKeys,
    Metrics,
    Peer,
    Oracle,
    Ofrep,
    Console,
}

pub enum Found<'r, 'p> {
    Endpoint(Endpoint, matchit::Params<'r, 'p>),
    OtherMethods(String),
    Nothing,
}

pub struct Routes(matchit::Router<Vec<(&'static str, Endpoint)>>);

impl Routes {
    pub fn new() -> Self {
        let mut paths: BTreeMap<String, Vec<(&str, Endpoint)>> = BTreeMap::new();
        let mut add = |method, path: &str, endpoint| paths.entry(path.to_owned()).or_default().push((method, endpoint));
        for operation in OPERATIONS.iter().filter(|operation| !operation.routes.is_empty()) {
            operation.routes.iter().for_each(|(method, path)| add(*method, path, Endpoint::Operation(operation)));
            add("POST", &format!("{SERVICE_PATH}/{}", operation.method), Endpoint::Operation(operation));
        }
        add("GET", "/healthz", Endpoint::Health);
        add("GET", "/readyz", Endpoint::Readiness);
        add("GET", "/openapi.json", Endpoint::OpenApi);
        add("GET", "/.well-known/jwks.json", Endpoint::SigningKeys);
        add("GET", "/metrics", Endpoint::Metrics);
        for path in ["/", "/console", "/console/", "/console/{*rest}"] {
            ["GET", "POST"].into_iter().for_each(|method| add(method, path, Endpoint::Console));
        }
        add("POST", PEER_PATH, Endpoint::Peer);
        ["GET", "PUT"].into_iter().for_each(|method| add(method, oracle::COLLECTION, Endpoint::Oracle));
        ["GET", "PUT", "DELETE"]
            .into_iter()
            .for_each(|method| add(method, &format!("{}/{{id}}", oracle::COLLECTION), Endpoint::Oracle));
        add("POST", ofrep::FLAGS, Endpoint::Ofrep);
        add("POST", &format!("{}/{{*id}}", ofrep::FLAGS), Endpoint::Ofrep);

        let mut router = matchit::Router::new();
        for (path, endpoints) in paths {
            router.insert(path, endpoints).expect("the schema's routes do not overlap");
        }
        Self(router)
    }

    pub fn find<'r, 'p>(&'r self, method: &Method, path: &'p str) -> Found<'r, 'p> {
        let Ok(found) = self.0.at(path) else { return Found::Nothing };
        let method = if method == Method::HEAD { "GET" } else { method.as_str() };
        match found.value.iter().find(|(listed, _)| *listed == method) {
            Some((_, endpoint)) => Found::Endpoint(*endpoint, found.params),
            None => Found::OtherMethods(found.value.iter().map(|(method, _)| *method).collect::<Vec<_>>().join(", ")),
        }
    }
}
