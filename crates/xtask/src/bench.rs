//! Builds and starts what the benchmarks need, and runs them.

use anyhow::Result;

use crate::kafka::Broker;
use crate::releases::{Profile, Release};
use crate::tools::{self, Tool, build_beside_product, run};

/// The suites that run PostgreSQL or Redis.
const SUITES_WITH_PEERS: [&str; 5] = ["consumes", "hot", "batches", "latency", "kafka"];

/// As much of the benchmark's command line as decides what it needs.
#[derive(Debug, Default, PartialEq)]
struct Wanted<'a> {
    suites: Vec<&'a str>,
    beside: Option<&'a str>,
}

impl<'a> Wanted<'a> {
    fn parse(arguments: &'a [String]) -> Self {
        let mut wanted = Self::default();
        let mut words = arguments.iter().map(String::as_str);
        while let Some(word) = words.next() {
            if !word.starts_with('-') {
                wanted.suites.push(word);
                continue;
            }
            // Every option takes a value.
            let (option, value) = match word.split_once('=') {
                Some((option, value)) => (option, Some(value)),
                None => (word, words.next()),
            };
            if option == "--beside" {
                wanted.beside = value;
            }
        }
        wanted
    }

    fn includes(&self, suite: &str) -> bool {
        self.suites.is_empty() || self.suites.contains(&suite)
    }

    fn needs_broker(&self) -> bool {
        self.includes("kafka")
    }

    fn needs_peers(&self) -> bool {
        SUITES_WITH_PEERS.iter().any(|suite| self.includes(suite))
    }
}

pub fn measure(arguments: &[String]) -> Result<()> {
    let wanted = Wanted::parse(arguments);
    if wanted.needs_peers() {
        tools::provide(&[Tool::POSTGRESQL, Tool::REDIS])?;
    }
    let mut bench = build_beside_product("bench")?;
    bench.args(arguments);
    if let Some(version) = wanted.beside {
        let binary = Release::find(version)?.build(Profile::Release)?;
        bench.arg("--beside-binary").arg(binary);
    }
    // A broker that idles would only disturb the other suites.
    if !wanted.needs_broker() {
        return run(&mut bench);
    }
    let broker = Broker::start(tools::free_port()?)?;
    run(bench.env("GRANTBOOK_TEST_KAFKA", &broker.address))
}

#[test]
fn the_value_of_an_option_is_not_a_suite() {
    for line in ["--beside 0.1.0 accounts --runs 1 hot", "--runs=1 accounts --beside=0.1.0 hot"] {
        let arguments: Vec<String> = line.split(' ').map(str::to_owned).collect();
        assert_eq!(Wanted::parse(&arguments), Wanted { suites: vec!["accounts", "hot"], beside: Some("0.1.0") });
    }
}

#[test]
fn only_the_suites_that_use_them_get_peers_and_a_broker() {
    let needs = |suites: Vec<&'static str>| {
        let wanted = Wanted { suites, beside: None };
        (wanted.needs_peers(), wanted.needs_broker())
    };
    assert_eq!(needs(vec!["spending", "reports"]), (false, false));
    assert_eq!(needs(vec!["spending", "hot"]), (true, false));
    assert_eq!(needs(vec!["kafka"]), (true, true));
    assert_eq!(needs(Vec::new()), (true, true));
}
