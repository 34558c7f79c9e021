//! How to reach a Kafka cluster, and clients with the settings that the ledger's safety needs.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::FutureProducer;
use rdkafka::{ClientConfig, ClientContext};

use crate::Fault;

/// Settings that an operator may not change, each with its aliases, and why.
const FIXED: [(&[&str], &str); 6] = [
    (&["acks", "request.required.acks"], "an acknowledged command could be lost"),
    (
        &[
            "enable.idempotence",
            "max.in.flight",
            "max.in.flight.requests.per.connection",
            "retries",
            "message.send.max.retries",
            "enable.gapless.guarantee",
        ],
        "records could be repeated or reordered",
    ),
    (
        &[
            "transactional.id",
            "delivery.report.only.error",
            "message.timeout.ms",
            "delivery.timeout.ms",
            "message.max.bytes",
        ],
        "the outcome of a write could not be learnt",
    ),
    (
        &[
            "auto.offset.reset",
            "check.crcs",
            "isolation.level",
            "enable.auto.commit",
            "auto.commit.enable",
            "enable.auto.offset.store",
            "enable.partition.eof",
        ],
        "a record could be skipped, or a wrong one read",
    ),
    (
        &["allow.auto.create.topics", "partitioner"],
        "records could go to a topic or partition that is not safe for them",
    ),
    (
        &[
            "bootstrap.servers",
            "metadata.broker.list",
            "test.mock.num.brokers",
            "group.id",
            "group.instance.id",
            "group.protocol",
            "partition.assignment.strategy",
        ],
        "the nodes would not share one ledger; use --kafka and --topic-prefix",
    ),
];

const PRESETS: [(&str, &str); 4] = [
    ("client.id", "grantbook"),
    ("socket.nagle.disable", "true"),
    ("socket.keepalive.enable", "true"),
    ("reconnect.backoff.max.ms", "1000"),
];

const CONSUMER_PRESETS: [(&str, &str); 5] = [
    ("fetch.wait.max.ms", "100"),
    ("fetch.queue.backoff.ms", "10"),
    ("queued.max.messages.kbytes", "4096"),
    // How long a dead node keeps its partitions. It is the least that a broker allows by default.
    ("session.timeout.ms", "6000"),
    ("heartbeat.interval.ms", "500"),
];

#[derive(Clone)]
pub struct Cluster {
    brokers: String,
    prefix: String,
    settings: BTreeMap<String, String>,
    reporter: Reporter,
}

impl Cluster {
    /// `settings` are librdkafka's own, and go to every client.
    pub fn new(brokers: &str, prefix: &str, settings: BTreeMap<String, String>) -> Result<Self, Fault> {
        let is_legal = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
        if prefix.is_empty() || prefix.len() > 200 || !prefix.chars().all(is_legal) {
            return Err(Fault::Refused(
                "the topic prefix must be 1 to 200 letters, digits, dots, dashes or underscores".into(),
            ));
        }
        for (name, value) in &settings {
            let bare = name.strip_prefix("topic.").unwrap_or(name);
            if let Some((_, why)) = FIXED.iter().find(|(names, _)| names.contains(&bare)) {
                return Err(Fault::Refused(format!("the Kafka setting {name} cannot be changed: {why}")));
            }
            // The value stays out of the message: it may be a password.
            if let Err(KafkaError::ClientConfig(_, why, ..)) =
                ClientConfig::new().set(name, value).create_native_config()
            {
                return Err(Fault::Refused(format!("the Kafka setting {name} is wrong: {why}")));
            }
        }
        Ok(Self { brokers: brokers.to_owned(), prefix: prefix.to_owned(), settings, reporter: Reporter::default() })
    }

    /// The full name of one of the ledger's topics, or of its consumer groups.
    pub fn topic(&self, suffix: &str) -> String {
        format!("{}.{suffix}", self.prefix)
    }

    /// An idempotent producer that waits for every replica in sync. The operator's settings override `presets`.
    pub fn producer(&self, presets: &[(&str, &str)]) -> Result<FutureProducer<Reporter>, Fault> {
        let fixed = [
            ("enable.idempotence", "true"),
            ("acks", "all"),
            ("partitioner", "murmur2_random"),
            ("message.max.bytes", "16000000"),
        ];
        self.client(&[presets, &fixed].concat(), self.reporter.clone())
    }

    /// A producer that retries for ever, and stops for good rather than store a message after one that failed.
    pub fn gapless_producer(&self) -> Result<FutureProducer<Reporter>, Fault> {
        self.producer(&[("message.timeout.ms", "0"), ("enable.gapless.guarantee", "true"), ("linger.ms", "2")])
    }

    /// A consumer that commits nothing by itself. `reset` says where it starts when it has no valid offset.
    pub fn consumer<C, T>(&self, group: &str, reset: &str, context: C) -> Result<Detached<T>, Fault>
    where
        C: ConsumerContext,
        T: FromClientConfigAndContext<C> + Send + 'static,
    {
        let group = self.topic(group);
        let fixed = [
            ("group.id", group.as_str()),
            ("group.protocol", "classic"),
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("auto.offset.reset", reset),
            ("enable.auto.commit", "false"),
            ("check.crcs", "true"),
        ];
        Ok(Detached(Some(self.client(&[&CONSUMER_PRESETS[..], &fixed].concat(), context)?)))
    }

    pub(super) fn client<C: ClientContext, T: FromClientConfigAndContext<C>>(
        &self,
        presets: &[(&str, &str)],
        context: C,
    ) -> Result<T, Fault> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("allow.auto.create.topics", "false");
        let own = self.settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        for (name, value) in PRESETS.iter().chain(presets).copied().chain(own) {
            config.set(name, value);
        }
        config.set_log_level(if self.settings.contains_key("debug") {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Warning
        });
        config
            .create_with_context(context)
            .map_err(|error| Fault::Refused(format!("cannot set up a Kafka client: {error}")))
    }

    pub(super) fn reporter(&self) -> Reporter {
        self.reporter.clone()
    }

    /// Runs a call that waits for the broker.
    pub async fn blocking<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> KafkaResult<T> + Send + 'static,
    ) -> Result<T, Fault> {
        let result = tokio::task::spawn_blocking(call).await.map_err(|error| Fault::Unknown(error.to_string()))?;
        result.inspect(|_| *self.reporter.last.lock() = None).map_err(|error| self.fault(&error))
    }

    /// A call that fails only says that it timed out. The cause, such as a wrong password, was reported aside.
    pub fn fault(&self, error: &KafkaError) -> Fault {
        let cause =
            self.reporter.last.lock().clone().unwrap_or_else(|| "check the address and security.protocol".to_owned());
        Fault::Unknown(format!("no answer from Kafka at {}: {error} ({cause})", self.brokers))
    }
}

/// A node has many clients, and each of them complains of a broker that is away.
static SAID: Mutex<Vec<(String, Instant)>> = Mutex::new(Vec::new());
const REPEAT_PAUSE: Duration = Duration::from_secs(30);

/// Passes librdkafka's complaints to the log, each once while it repeats.
#[derive(Clone, Default)]
pub struct Reporter {
    last: Arc<Mutex<Option<String>>>,
}

impl ClientContext for Reporter {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // Every client gets all settings, and failures arrive through `error` too.
        match level {
            _ if facility == "CONFWARN" => {}
            _ if facility == "FAIL" => {
                *self.last.lock() = Some(message.rsplit_once("]: ").map_or(message, |(_, cause)| cause).to_owned())
            }
            RDKafkaLogLevel::Debug | RDKafkaLogLevel::Info | RDKafkaLogLevel::Notice => {
                tracing::debug!(facility, "{message}")
            }
            _ => tracing::warn!(facility, "{message}"),
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let cause = reason.split(" (after ").next().unwrap_or(reason);
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *self.last.lock() = Some(cause.to_owned());
            let mut said = SAID.lock();
            said.retain(|(_, at)| at.elapsed() < REPEAT_PAUSE);
            if said.iter().all(|(known, _)| known != cause) {
                said.push((cause.to_owned(), Instant::now()));
                tracing::warn!("Kafka: {cause}");
            }
        }
    }
}

impl ConsumerContext for Reporter {}

/// Drops its consumer on another thread, because that can hang while the broker is away.
pub struct Detached<T: Send + 'static>(Option<T>);

impl<T: Send + 'static> Detached<T> {
    /// Drops it, and resolves once it has left its group.
    pub async fn close(self) {
        let (closed, done) = tokio::sync::oneshot::channel::<()>();
        std::thread::spawn(move || drop((self.into_inner(), closed)));
        let _ = done.await;
    }

    pub(super) fn into_inner(mut self) -> T {
        self.0.take().expect("only `drop` takes it")
    }
}

impl<T: Send + 'static> Deref for Detached<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("only `drop` takes it")
    }
}

impl<T: Send + 'static> Drop for Detached<T> {
    fn drop(&mut self) {
        if let Some(consumer) = self.0.take() {
            std::thread::spawn(move || drop(consumer));
        }
    }
}
