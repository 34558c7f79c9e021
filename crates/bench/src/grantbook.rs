//! The release binary, as a user would run it: durable, and with authentication on.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::load::{Connection, KEY, Load, Request, block_on};
use crate::process::{Process, free_port, scratch};

/// What each tenant is granted: more than any run can use.
pub const QUOTA: u64 = 1_000_000_000;
const SETUP_BATCH_ITEMS: usize = 5000;

pub struct Node {
    process: Process,
    pub port: u16,
    arguments: Vec<String>,
    home: TempDir,
}

impl Node {
    pub fn start(arguments: &[&str]) -> Result<Self> {
        let (home, port, arguments) =
            (scratch()?, free_port()?, arguments.iter().map(|argument| (*argument).to_owned()).collect::<Vec<_>>());
        Ok(Self { process: launch(&home, port, &arguments)?, port, arguments, home })
    }

    /// A node whose tenants t0, t1 and so on each have a quota of the feature `api`.
    pub fn with_tenants(tenants: u32, arguments: &[&str]) -> Result<Self> {
        let node = Self::start(arguments)?;
        node.call("PUT", "/v1/features/api", json!({"kind": "metered", "unit": "calls"}))?;
        node.batch(
            (0..tenants)
                .map(|tenant| json!({"tenant": format!("t{tenant}"), "grant": {"feature": "api", "quantity": QUOTA}})),
        )?;
        Ok(node)
    }

    pub fn call(&self, method: &'static str, path: &str, body: Value) -> Result<Value> {
        call(self.port, method, path, body)
    }

    /// The answers to any number of items, which must all succeed.
    pub fn batch(&self, items: impl Iterator<Item = Value>) -> Result<Vec<Value>> {
        let mut answers = Vec::new();
        for items in items.collect::<Vec<_>>().chunks(SETUP_BATCH_ITEMS) {
            for item in
                self.call("POST", "/v1/batch", json!({"items": items}))?["items"].as_array_mut().context("no items")?
            {
                ensure!(item["status"] == 200, "{item}");
                answers.push(item["body"].take());
            }
        }
        Ok(answers)
    }

    pub fn load(&self, connections: u32, seconds: u64) -> Load {
        Load { port: self.port, connections, duration: Duration::from_secs(seconds), rate: None }
    }

    /// Stops it, which flushes the read models, and starts it again. Returns how long the stop took.
    pub fn restart(&mut self) -> Result<Duration> {
        let started = Instant::now();
        self.process.stop()?;
        let stopping = started.elapsed();
        self.process = launch(&self.home, self.port, &self.arguments)?;
        Ok(stopping)
    }

    /// Fails unless the tenants have used exactly this much.
    pub fn check_used(&self, tenants: u32, expected: u64) -> Result<()> {
        let verdicts = self
            .batch((0..tenants).map(|tenant| json!({"tenant": format!("t{tenant}"), "check": {"feature": "api"}})))?;
        let used: u64 = verdicts.iter().map(|verdict| QUOTA - verdict["remaining"].as_u64().unwrap_or(0)).sum();
        ensure!(used == expected, "Grantbook acknowledged {expected} consumes, and its balances show {used}");
        Ok(())
    }
}

fn launch(home: &TempDir, port: u16, arguments: &[String]) -> Result<Process> {
    let mut command = Command::new(std::env::current_exe()?.with_file_name("grantbook"));
    command
        .args(["serve", "--log-level", "error", "--listen", &format!("127.0.0.1:{port}"), "--data-dir"])
        .arg(home.path())
        .args(arguments);
    command.env("GRANTBOOK_ADMIN_KEY", KEY).env("GRANTBOOK_MASTER_KEY", KEY.repeat(2));
    Process::start(&mut command, || call(port, "GET", "/readyz", Value::Null).is_ok())
}

fn call(port: u16, method: &'static str, path: &str, body: Value) -> Result<Value> {
    let request = Request {
        method,
        path: path.to_owned(),
        body: if body.is_null() { String::new() } else { body.to_string() },
        is_keyed: false,
    };
    block_on(async { Ok(serde_json::from_slice(Connection::open(port).await?.send(&request).await?)?) })
}
