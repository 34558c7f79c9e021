//! Accepts connections, with or without TLS, and drains them at the end.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use http_body_util::{BodyExt, Either};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Api;

const CONNECTIONS_MAX: usize = 10_000;
const HEAD_BYTES_MAX: usize = 64 * 1024;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that starts no request for this long, or at most twice as long, is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(45);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(12);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct Tls(TlsAcceptor);

impl Tls {
    /// Both are in PEM. The chain starts with the server's own certificate.
    pub fn new(chain: &[u8], key: &[u8]) -> Result<Self, String> {
        let chain: Vec<CertificateDer<'static>> = CertificateDer::pem_slice_iter(chain)
            .collect::<Result<_, _>>()
            .map_err(|error| format!("the certificate is not PEM: {error}"))?;
        if chain.is_empty() {
            return Err("the certificate file holds no PEM certificate".to_owned());
        }
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|error| format!("the key file holds no unencrypted PEM key: {error}"))?;
        let builder =
            rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let config = builder
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        let mut config =
            config.map_err(|error| format!("the certificate and the key cannot be used together: {error}"))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self(TlsAcceptor::from(Arc::new(config))))
    }
}

/// Serves until the API is closing, and then finishes the requests that are under way.
pub async fn serve(api: Arc<Api>, listener: TcpListener, tls: Option<Tls>) {
    let stop = api.closing.clone();
    let connections = TaskTracker::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let socket = match accepted {
            Ok((socket, _)) if connections.len() < CONNECTIONS_MAX => socket,
            Ok(_) => continue,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let _ = socket.set_nodelay(true);
        // A token of its own, so that connections do not contend for one lock each time they are polled.
        let (api, tls, stop) = (api.clone(), tls.clone(), stop.child_token());
        connections.spawn(async move {
            match tls {
                None => converse(api, socket, stop).await,
                Some(Tls(acceptor)) => match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket)).await {
                    Ok(Ok(socket)) => converse(api, socket, stop).await,
                    failed => tracing::debug!("a TLS handshake failed: {:?}", failed.map(|result| result.err())),
                },
            }
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn converse(
    api: Arc<Api>,
    socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    stop: CancellationToken,
) {
    let requests = Arc::new(AtomicU64::new(0));
    let service = service_fn(|request| {
        requests.fetch_add(1, Ordering::Relaxed);
        let (api, requests) = (api.clone(), requests.clone());
        async move {
            // A stream holds a reference, which keeps its connection from counting as idle.
            let holding = |body| match body {
                Either::Left(whole) => Either::Left(whole),
                Either::Right(stream) => Either::Right(BodyExt::map_frame(stream, move |frame| (frame, &requests).0)),
            };
            Ok::<_, Infallible>(api.handle(request).await.map(holding))
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(HEAD_BYTES_MAX).half_close(true).header_read_timeout(None);
    builder.http2().timer(TokioTimer::new()).keep_alive_interval(IDLE_TIMEOUT).max_concurrent_streams(1024);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(socket), service));
    let idle = async {
        let mut before = u64::MAX;
        while std::mem::replace(&mut before, requests.load(Ordering::Relaxed)) != before
            || Arc::strong_count(&requests) > 1
        {
            sleep(IDLE_TIMEOUT).await;
        }
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = stop.cancelled() => {}
        () = idle => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(DRAIN_TIMEOUT, connection).await;
}
