//! The Rust client against the real binary. `cargo xtask test` starts the broker that one of these needs.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, SystemTime};

use grantbook_client::v1::*;
use grantbook_client::{Client, Error, Expected, TokenError, Verifier};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const KEY: &str = "test-admin-key-0123456789abcdef0123";

struct Node {
    process: Child,
    address: String,
    _home: tempfile::TempDir,
}

impl Node {
    fn start(arguments: &[&str]) -> Self {
        let (home, address) = (tempfile::tempdir().unwrap(), free_address());
        let mut serve = Command::new(env!("CARGO_BIN_EXE_grantbook"));
        serve
            .args([
                "serve",
                "--partitions",
                "2",
                "--listen",
                &address,
                "--admin-key",
                KEY,
                "--master-key",
                KEY,
                "--data-dir",
            ])
            .arg(home.path());
        Self { process: serve.args(arguments).stderr(Stdio::null()).spawn().unwrap(), address, _home: home }
    }

    fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Waits until the node knows its first key, and gives the tenant 100 of two features.
    async fn stocked(&self) -> Client {
        let client = Client::builder(&self.url(), KEY).build().unwrap();
        for _ in 0..600 {
            if client.call(WhoamiRequest {}).await.is_ok() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        for (id, kind) in [("calls", FeatureKind::Metered), ("cad", FeatureKind::Seats)] {
            client
                .call(PutFeatureRequest {
                    id: id.into(),
                    kind: kind.into(),
                    unit: Some("units".into()),
                    ..Default::default()
                })
                .await
                .unwrap();
            let terms = Some(Terms { feature: id.into(), quantity: Some(100.into()), ..Default::default() });
            client.call(GrantRequest { tenant: "acme".into(), terms, ..Default::default() }).await.unwrap();
        }
        client
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn consume(quantity: u64) -> ConsumeRequest {
    ConsumeRequest {
        tenant: "acme".into(),
        feature: "calls".into(),
        quantity: Some(quantity.into()),
        ..Default::default()
    }
}

async fn remaining(client: &Client) -> u64 {
    client
        .call(GetBalanceRequest { tenant: "acme".into(), feature: "calls".into(), at: None })
        .await
        .unwrap()
        .remaining()
        .floor()
}

/// Passes requests on, and hangs up in place of the first answers. Each request goes to the next of the nodes.
async fn proxy(nodes: &[&Node], answers_lost: u32) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, addresses) = (
        format!("http://{}", listener.local_addr().unwrap()),
        nodes.iter().map(|node| node.address.clone()).collect::<Vec<_>>(),
    );
    let requests = AtomicU32::new(0);
    tokio::spawn(async move {
        while let Ok((mut caller, _)) = listener.accept().await {
            let (count, mut request, mut answer) = (requests.fetch_add(1, Ordering::Relaxed), Vec::new(), Vec::new());
            while tokio::time::timeout(
                Duration::from_millis(if request.is_empty() { 5000 } else { 10 }),
                caller.read_buf(&mut request),
            )
            .await
            .is_ok_and(|read| read.unwrap() > 0)
            {}
            let mut node = tokio::net::TcpStream::connect(&addresses[count as usize % addresses.len()]).await.unwrap();
            let line = request.iter().position(|byte| *byte == b'\n').map_or(0, |end| end + 1);
            node.write_all(&[&request[..line], b"connection: close\r\n", &request[line..]].concat()).await.unwrap();
            node.read_to_end(&mut answer).await.unwrap();
            if count >= answers_lost {
                let _ = caller.write_all(&answer).await;
            }
        }
    });
    url
}

#[tokio::test]
async fn a_command_counts_once_through_lost_answers_and_dead_servers() {
    let node = Node::start(&[]);
    let direct = node.stocked().await;
    let lossy =
        Client::builder(&format!("http://{}", free_address()), KEY).server(&proxy(&[&node], 3).await).build().unwrap();
    assert_eq!(lossy.call(consume(10)).await.unwrap().remaining().floor(), 90);
    assert_eq!(direct.call(consume(91)).await.unwrap_err().code(), Some(Code::InsufficientBalance));

    let silent =
        Client::builder(&proxy(&[&node], u32::MAX).await, KEY).deadline(Duration::from_secs(2)).build().unwrap();
    let Err(Error::OutcomeUnknown { idempotency_key, .. }) = silent.call(consume(5)).await else {
        panic!("an answer came")
    };
    direct.call_once(consume(5), &idempotency_key).await.unwrap();
    assert_eq!(remaining(&direct).await, 85);
}

#[tokio::test]
async fn a_client_reads_its_own_writes_on_another_node() {
    let brokers =
        std::env::var("GRANTBOOK_TEST_KAFKA").expect("GRANTBOOK_TEST_KAFKA is not set: run `cargo xtask test`");
    let prefix = format!("client{}", SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros());
    let writer = Node::start(&["--kafka", &brokers, "--topic-prefix", &prefix]);
    writer.stocked().await;
    // It fetches seldom, so it is behind whenever it is asked.
    let slow = ["--kafka-setting", "fetch.min.bytes=1000000", "--kafka-setting", "fetch.wait.max.ms=400"];
    let reader =
        Node::start(&[&["--kafka", &brokers, "--topic-prefix", &prefix, "--role", "query"], &slow[..]].concat());
    assert_eq!(remaining(&Client::builder(&reader.url(), KEY).build().unwrap()).await, 100);

    let client = Client::builder(&proxy(&[&writer, &reader], 0).await, KEY).build().unwrap();
    for left in (95..100).rev() {
        client.call(consume(1)).await.unwrap();
        assert_eq!(remaining(&client).await, left);
    }
}

#[tokio::test]
async fn a_token_is_verified_offline_within_a_bounded_skew() {
    let node = Node::start(&[]);
    let client = node.stocked().await;
    let lease = client
        .call(TakeLeaseRequest {
            tenant: "acme".into(),
            feature: "cad".into(),
            subject: "desk".into(),
            ..Default::default()
        })
        .await
        .unwrap();
    let keys = Command::new("curl")
        .args(["--silent", "--noproxy", "*", &format!("{}/.well-known/jwks.json", node.url())])
        .output()
        .unwrap()
        .stdout;
    drop(node);
    let verifier = Verifier::new(&String::from_utf8(keys).unwrap()).unwrap().skew(Duration::from_secs(86_400));
    let (expected, token) = (Expected::new("acme", "cad"), lease.token());
    let minutes = |count: u64| Duration::from_secs(60 * count);
    assert_eq!(verifier.verify(token, expected).unwrap().tenant, "acme");
    assert!(verifier.verify_at(token, expected, SystemTime::now() + minutes(20)).is_ok());
    assert_eq!(verifier.verify_at(token, expected, SystemTime::now() + minutes(26)).unwrap_err(), TokenError::Expired);
    assert_eq!(
        verifier.verify_at(token, expected, SystemTime::now() - minutes(17)).unwrap_err(),
        TokenError::ClockBehind
    );
    assert_eq!(verifier.verify(token, Expected::new("other", "cad")).unwrap_err(), TokenError::Mismatch("tenant"));
    assert_eq!(verifier.verify(token, expected.hardware_id("pc-1")).unwrap_err(), TokenError::Mismatch("machine"));
    let altered = token.replacen(".eyJ", ".eyK", 1);
    assert_eq!(verifier.verify(&altered, expected).unwrap_err(), TokenError::Invalid);
}
