//! Calls with a deadline, safe retries, and reads that see this client's own writes on any node.

use std::error::Error as _;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use aws_lc_rs::rand::{SystemRandom, generate};
use grantbook_schema::v1::{Code, Problem, answer};
use grantbook_schema::{Asks, FromAnswer, Position, Request};
use prost::Message;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{Certificate, Url};
use tokio::time::{Instant, sleep};

const PROTOBUF: &str = "application/protobuf";
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const PAUSE_MAX: Duration = Duration::from_secs(1);
/// A little longer than a server takes to give up on a command.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(12);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server said no, or was still faulty at the deadline.
    #[error("{0}")]
    Problem(Problem),
    /// No server answered, and nothing happened.
    #[error("{0}")]
    Unreachable(String),
    /// A command may have taken effect. Sending it with this key settles that.
    #[error("{cause}. The command may have taken effect: retry it with the idempotency key {idempotency_key}")]
    OutcomeUnknown { cause: String, idempotency_key: String },
    #[error("{0}")]
    Setup(String),
}

impl Error {
    /// The server's code, if it gave one.
    pub fn code(&self) -> Option<Code> {
        match self {
            Self::Problem(problem) => Some(problem.code()),
            Self::OutcomeUnknown { .. } => Some(Code::OutcomeUnknown),
            _ => None,
        }
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Reply {
    pub answer: answer::Kind,
    /// The idempotency key had been used before, and this is its first outcome.
    pub replayed: bool,
}

pub struct Builder {
    servers: Vec<String>,
    key: String,
    deadline: Duration,
    authorities: Vec<u8>,
    waits_for_server: bool,
}

/// Cheap to clone. Clones share their connections, and see each other's writes.
#[derive(Clone, Debug)]
pub struct Client(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    http: reqwest::Client,
    settings: Builder,
    /// Which server answered last.
    server: AtomicUsize,
    position: Mutex<Position>,
}

enum Failure {
    /// Nothing happened, and trying again may work.
    Passing(Error),
    Uncertain(String),
    Final(Problem),
}

/// It leaves the key out.
impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Builder")
            .field("servers", &self.servers)
            .field("deadline", &self.deadline)
            .finish_non_exhaustive()
    }
}

impl Builder {
    /// Adds a node to turn to when one fails.
    pub fn server(mut self, url: &str) -> Self {
        self.servers.push(url.trim_end_matches('/').to_owned());
        self
    }

    /// How long a call may take, with all its retries. The default is 30 seconds.
    pub fn deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// Trusts these certificates, in PEM, beside the system's.
    pub fn authorities(self, pem: &[u8]) -> Self {
        Self { authorities: pem.to_vec(), ..self }
    }

    /// Gives up as soon as no server takes a connection, in place of waiting for one until the deadline.
    pub fn fail_fast(self) -> Self {
        Self { waits_for_server: false, ..self }
    }

    pub fn build(self) -> Result<Client, Error> {
        let setup = |error: reqwest::Error| Error::Setup(cause_of(&error));
        let parse = |server: &String| {
            let url = Url::parse(server).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
            url.ok_or_else(|| Error::Setup(format!("{server} is no server's URL; write it like http://127.0.0.1:7420")))
        };
        let urls = self.servers.iter().map(parse).collect::<Result<Vec<Url>, Error>>()?;
        if !self.key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::Setup("the key holds a space or a character that is not ASCII".to_owned()));
        }
        let is_local = urls.iter().all(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")));
        let http = || {
            let http = reqwest::Client::builder()
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(Duration::from_secs(3))
                .pool_idle_timeout(Duration::from_secs(30));
            if is_local { http.no_proxy() } else { http }
        };
        let authorities = Certificate::from_pem_bundle(&self.authorities).map_err(setup)?;
        // The system's certificates are slow to load, and a machine may have none.
        let with_system = urls
            .iter()
            .any(|url| url.scheme() == "https")
            .then(|| http().tls_certs_merge(authorities.clone()).build().ok());
        let http =
            with_system.flatten().map_or_else(|| http().tls_certs_only(authorities).build(), Ok).map_err(setup)?;
        Ok(Client(Arc::new(Shared { http, settings: self, server: AtomicUsize::new(0), position: Mutex::default() })))
    }
}

impl Client {
    pub fn builder(url: &str, key: &str) -> Builder {
        let (key, deadline) = (key.to_owned(), Duration::from_secs(30));
        Builder { servers: Vec::new(), key, deadline, authorities: Vec::new(), waits_for_server: true }.server(url)
    }

    /// Sends a request. A command gets an idempotency key of its own, so that it counts once however it is retried.
    pub async fn call<R: Asks>(&self, request: R) -> Result<R::Answer, Error> {
        Ok(typed(self.send(&request.into(), None).await?))
    }

    /// Sends a command that counts once for this key, even across restarts of the caller.
    pub async fn call_once<R: Asks>(&self, request: R, idempotency_key: &str) -> Result<R::Answer, Error> {
        Ok(typed(self.send(&request.into(), Some(idempotency_key)).await?))
    }

    /// Sends any request. It serves the command line, and is no part of the stable interface.
    #[doc(hidden)]
    pub async fn send(&self, request: &Request, idempotency_key: Option<&str>) -> Result<Reply, Error> {
        let Shared { settings, server, .. } = &*self.0;
        idempotency_key
            .iter()
            .try_for_each(|key| grantbook_schema::validate::id("the idempotency key", key))
            .map_err(Error::Problem)?;
        let key = match idempotency_key {
            _ if request.operation().reads => None,
            Some(key) => Some(key.to_owned()),
            None => Some(data_encoding::BASE64URL_NOPAD.encode(&random()?)),
        };
        let (deadline, mut pause, mut doubt) = (Instant::now() + settings.deadline, FIRST_PAUSE, None);
        let mut attempts = 0;
        let error = loop {
            let index = server.load(Ordering::Relaxed);
            attempts += 1;
            let error = match self.attempt(&settings.servers[index], request, key.as_deref(), deadline).await {
                Ok(reply) => return Ok(Reply { replayed: reply.replayed && idempotency_key.is_some(), ..reply }),
                // These say nothing of an earlier attempt that went unanswered.
                Err(Failure::Final(problem)) if doubt.is_some() && matches!(problem.status, 401 | 403 | 408) => {
                    break Error::Problem(problem);
                }
                Err(Failure::Final(problem)) => return Err(Error::Problem(problem)),
                Err(Failure::Passing(error)) => error,
                Err(Failure::Uncertain(cause)) => Error::Unreachable(doubt.insert(cause).clone()),
            };
            let _ = server.compare_exchange(
                index,
                (index + 1) % settings.servers.len(),
                Ordering::Relaxed,
                Ordering::Relaxed,
            );
            let is_down = matches!(error, Error::Unreachable(_)) && attempts >= settings.servers.len();
            if Instant::now() + pause >= deadline || (is_down && !settings.waits_for_server) {
                break error;
            }
            sleep(pause.mul_f32(0.5 + f32::from(random()?[0]) / 512.0)).await;
            pause = (pause * 2).min(PAUSE_MAX);
        };
        Err(doubt.zip(key).map_or(error, |(cause, idempotency_key)| Error::OutcomeUnknown { cause, idempotency_key }))
    }

    async fn attempt(
        &self,
        server: &str,
        request: &Request,
        key: Option<&str>,
        deadline: Instant,
    ) -> Result<Reply, Failure> {
        let (Shared { http, settings, position, .. }, operation) = (&*self.0, request.operation());
        let position = || position.lock().unwrap_or_else(PoisonError::into_inner);
        let url = format!("{server}/grantbook.v1.LedgerService/{}?min_position={}", operation.method, position());
        let mut sending =
            http.post(url).bearer_auth(&settings.key).header(CONTENT_TYPE, PROTOBUF).header(ACCEPT, PROTOBUF);
        if let Some(key) = key {
            sending = sending.header("idempotency-key", key.as_bytes());
        }
        let broken = |error: reqwest::Error| match format!("no answer from {server}: {}", cause_of(&error)) {
            cause if error.is_connect() => Failure::Passing(Error::Unreachable(cause)),
            cause => Failure::Uncertain(cause),
        };
        let timeout = deadline.saturating_duration_since(Instant::now()).min(ATTEMPT_TIMEOUT);
        let response = sending.body(request.encode()).timeout(timeout).send().await.map_err(broken)?;

        let (status, replayed) = (response.status(), response.headers().contains_key("idempotent-replayed"));
        let foreign = || Failure::Uncertain(format!("{server} answered {status}, but not as Grantbook does"));
        let reached = response.headers().get("grantbook-position").and_then(|value| value.to_str().ok()?.parse().ok());
        position().merge(&reached.ok_or_else(foreign)?);
        let body = response.bytes().await.map_err(broken)?;
        if status.is_success() {
            return Ok(Reply { answer: operation.answer(&body).map_err(|_| foreign())?, replayed });
        }
        Err(match Problem::decode(body).map_err(|_| foreign())? {
            problem if problem.code() == Code::OutcomeUnknown => Failure::Uncertain(problem.detail),
            problem if problem.status == 503 => Failure::Passing(Error::Problem(problem)),
            problem => Failure::Final(problem),
        })
    }
}

fn typed<A: FromAnswer>(reply: Reply) -> A {
    A::from_answer(reply.answer).expect("an operation decodes its own kind of answer")
}

fn random() -> Result<[u8; 16], Error> {
    Ok(generate(&SystemRandom::new())
        .map_err(|_| Error::Setup("the system gives no random bytes".to_owned()))?
        .expose())
}

fn cause_of(error: &reqwest::Error) -> String {
    std::iter::successors(error.source(), |error| (*error).source())
        .last()
        .map_or_else(|| error.to_string(), ToString::to_string)
}
