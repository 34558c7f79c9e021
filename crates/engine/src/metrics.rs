//! The node's Prometheus metrics.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Code, Outcome};
use grantbook_schema::{OPERATIONS, Operation};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::{Engine, StreamHealth};

/// A gauge with one series for each stream.
type GaugeByStream = Family<[(&'static str, String); 1], Gauge<f64, AtomicU64>>;

type Labels<const N: usize> = [(&'static str, &'static str); N];
type Measure = fn(&StreamHealth) -> f64;

const STREAM_GAUGES: [(&str, &str, Measure); 5] = [
    ("stream_lag_records", "Records in the log that this node has not read", |stream| stream.lag as f64),
    ("stream_stale_seconds", "Time since the stream was last known to be read to its end", |stream| {
        stream.staleness.map_or(0.0, |staleness| staleness.as_secs_f64())
    }),
    ("stream_height", "Accepted records", |stream| stream.height as f64),
    ("stream_owned", "1 where this node is the writer", |stream| u8::from(stream.writes).into()),
    ("stream_stopped", "1 where damage has stopped the stream", |stream| u8::from(stream.is_stopped).into()),
];

pub struct Metrics {
    registry: Registry,
    outcomes: Family<Labels<2>, Counter>,
    /// By operation, so that a success needs no lookup.
    successes: Vec<(Counter, Histogram)>,
    /// Of commands, by code.
    refusals: BTreeMap<i32, AtomicU64>,
    ready: Gauge,
    streams: Vec<GaugeByStream>,
    pub events: Counter,
    pub(crate) void_records: Counter,
    pub(crate) claims: Counter,
    pub(crate) append_faults: Counter,
    pub(crate) forwards: Counter,
    pub(crate) flushes: Counter,
    pub published: Counter,
    pub webhook_failures: Counter,
    pub inbound: Counter,
    pub inbound_waiting: Gauge,
    pub dead_letters: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("grantbook");
        fn register<M: prometheus_client::registry::Metric + Clone>(
            registry: &mut Registry,
            name: &str,
            help: &str,
            metric: M,
        ) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let outcomes: Family<Labels<2>, Counter> =
            register(&mut registry, "operations", "Operations by outcome", Family::default());
        let durations = Family::<Labels<1>, Histogram>::new_with_constructor(|| {
            Histogram::new(exponential_buckets(0.0001, 4.0, 9))
        });
        let durations =
            register(&mut registry, "request_duration_seconds", "Time from a request's head to its answer", durations);
        let success = |operation: &Operation| {
            let name = ("operation", operation.name);
            (outcomes.get_or_create_owned(&[name, ("code", "ok")]), durations.get_or_create_owned(&[name]))
        };
        let successes = OPERATIONS.iter().map(success).collect();
        let ready = register(&mut registry, "ready", "1 when the node should be sent traffic", Gauge::default());
        let streams = STREAM_GAUGES
            .iter()
            .map(|(name, help, _)| register(&mut registry, name, help, Family::default()))
            .collect();
        let inbound_waiting = register(
            &mut registry,
            "inbound_waiting",
            "Inbound messages that wait for a fault to pass",
            Gauge::default(),
        );
        let mut counter = |name, help| register(&mut registry, name, help, Counter::default());
        Self {
            events: counter("folded_events", "Events that this node has folded"),
            void_records: counter("void_records", "Records that were stored but not accepted"),
            claims: counter("stream_claims", "Times this node became the writer of a stream"),
            append_faults: counter("append_faults", "Records that the log did not confirm"),
            forwards: counter("forwards", "Requests passed to another node"),
            flushes: counter("flushes", "Flushes of the read models"),
            published: counter("published_events", "Events that the outbox has delivered"),
            webhook_failures: counter("webhook_failures", "Attempts to post an event that failed"),
            inbound: counter("inbound_messages", "Messages taken from the inbound topics"),
            dead_letters: counter("dead_letters", "Inbound messages that were set aside"),
            registry,
            outcomes,
            successes,
            refusals: Code::NAMES.iter().map(|(code, _)| (*code, AtomicU64::new(0))).collect(),
            ready,
            inbound_waiting,
            streams,
        }
    }

    pub fn count(&self, operation: &Operation, outcome: &Outcome) {
        match outcome.problem() {
            None => self.successes[operation.index].0.inc(),
            Some(problem) => {
                self.refusals
                    .get(&problem.code)
                    .filter(|_| !operation.reads)
                    .map(|count| count.fetch_add(1, Ordering::Relaxed));
                self.outcomes.get_or_create(&[("operation", operation.name), ("code", problem.code().name())]).inc()
            }
        };
    }

    /// How often each operation has succeeded.
    pub fn successes(&self) -> impl Iterator<Item = (&'static Operation, u64)> {
        OPERATIONS.iter().zip(&self.successes).map(|(operation, (count, _))| (operation, count.get()))
    }

    /// How many commands have failed with each code.
    pub fn refusals(&self) -> impl Iterator<Item = (Code, u64)> {
        self.refusals
            .iter()
            .filter_map(|(code, count)| Some((Code::try_from(*code).ok()?, count.load(Ordering::Relaxed))))
    }

    pub fn time(&self, operation: &Operation, duration: Duration) {
        self.successes[operation.index].1.observe(duration.as_secs_f64());
    }
}

impl Engine {
    /// The metrics in the OpenMetrics text format.
    pub fn scrape(&self) -> String {
        let (metrics, health) = (&self.metrics, self.health());
        metrics.ready.set((health.obstacles.is_empty() && health.stopped.is_empty()).into());
        for stream in &health.streams {
            let label = [(
                "stream",
                stream.stream.as_partition().map_or("definitions".to_owned(), |number| number.to_string()),
            )];
            for (family, (_, _, measure)) in metrics.streams.iter().zip(STREAM_GAUGES) {
                family.get_or_create(&label).set(measure(stream));
            }
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &metrics.registry)
            .expect("writing to a string cannot fail");
        text
    }
}
