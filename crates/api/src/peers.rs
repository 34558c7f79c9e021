//! Carries messages between nodes over their HTTP ports.

use std::error::Error;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use grantbook_engine::{PeerFault, Peers};
use reqwest::ClientBuilder;
use reqwest::header::CONTENT_TYPE;

pub(crate) const PEER_PATH: &str = "/internal/forward";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Shorter than a server keeps an idle connection, so that no message is sent on one that is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);

pub struct HttpPeers(reqwest::Client);

impl HttpPeers {
    /// `authorities` are certificates in PEM to trust beside the system's.
    pub fn new(authorities: &[u8]) -> Result<Self, reqwest::Error> {
        client(authorities, |builder| builder.connect_timeout(CONNECT_TIMEOUT).pool_idle_timeout(IDLE_TIMEOUT))
            .map(Self)
    }
}

/// A client that uses no proxy, follows no redirect, and trusts some certificates beside the system's.
pub(crate) fn client(
    authorities: &[u8],
    set_up: impl Fn(ClientBuilder) -> ClientBuilder,
) -> Result<reqwest::Client, reqwest::Error> {
    let certificates = reqwest::Certificate::from_pem_bundle(authorities)?;
    let builder = || set_up(reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()));
    // A machine may have no certificates of its own.
    builder().tls_certs_merge(certificates.clone()).build().or_else(|_| builder().tls_certs_only(certificates).build())
}

pub(crate) fn cause_of(error: &reqwest::Error) -> String {
    std::iter::successors(Some(error as &dyn Error), |error| (*error).source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

#[async_trait]
impl Peers for HttpPeers {
    fn exist(&self) -> bool {
        true
    }

    async fn send(&self, address: &str, message: Vec<u8>) -> Result<Bytes, PeerFault> {
        let fault = |error: reqwest::Error| {
            let text = format!("its owner at {address} cannot be reached: {}", cause_of(&error));
            if error.is_connect() || error.is_builder() {
                PeerFault::Unreached(text)
            } else {
                PeerFault::Unanswered(text)
            }
        };
        let response = self.0.post(format!("{address}{PEER_PATH}")).body(message).send().await.map_err(fault)?;
        match response.status() {
            status if status.is_success() => response.bytes().await.map_err(fault),
            status => {
                let is_from_a_node =
                    response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == "application/problem+json");
                let text = format!(
                    "its owner at {address} answered {status}: {:.300}",
                    response.text().await.unwrap_or_default()
                );
                // A proxy between the nodes can fail after passing the message on.
                Err(if status.is_client_error() || (status == 503 && is_from_a_node) {
                    PeerFault::Unreached(text)
                } else {
                    PeerFault::Unanswered(text)
                })
            }
        }
    }
}

/// For a ledger that has only one node.
pub struct NoPeers;

#[async_trait]
impl Peers for NoPeers {
    fn exist(&self) -> bool {
        false
    }

    async fn send(&self, address: &str, _message: Vec<u8>) -> Result<Bytes, PeerFault> {
        Err(PeerFault::Unreached(format!("{address} is not part of this ledger")))
    }
}
