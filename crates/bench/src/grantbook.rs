//! The release binary, as a user would run it: durable, and with authentication on.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use grantbook_schema::Time;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::load::{Connection, KEY, Load, Request, block_on};
use crate::process::{Process, free_port, output, scratch};

/// What each tenant is granted: more than any run can use.
pub const QUOTA: u64 = 1_000_000_000;
pub const SETUP_BATCH_ITEMS: usize = 5000;

/// A node is busy in a sample if it takes this much of the processors' time, which is more than its timers do.
const BUSY_CPU_TIME: Duration = Duration::from_millis(30);
const CPU_SAMPLE: Duration = Duration::from_millis(100);
/// Longer than the quiet half second after which a stream is flushed.
const IDLE_AFTER: Duration = Duration::from_millis(900);
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);

pub struct Node {
    process: Process,
    binary: PathBuf,
    pub port: u16,
    arguments: Vec<String>,
    home: TempDir,
}

impl Node {
    pub fn start(arguments: &[&str]) -> Result<Self> {
        Self::start_binary(&this_build()?, arguments)
    }

    pub fn start_binary(binary: &Path, arguments: &[&str]) -> Result<Self> {
        let home = scratch()?;
        let port = free_port()?;
        let arguments: Vec<String> = arguments.iter().map(|argument| (*argument).to_owned()).collect();
        let process = launch(binary, &home, port, &arguments)?;
        Ok(Self { process, binary: binary.to_owned(), port, arguments, home })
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

    pub fn set_clock(&self, now: Time) -> Result<()> {
        self.call("POST", "/v1/clock", json!({"now": now.to_string()}))?;
        Ok(())
    }

    pub fn load(&self, connections: u32, seconds: u64) -> Load {
        Load { port: self.port, connections, duration: Duration::from_secs(seconds), rate: None }
    }

    /// Stops it, which flushes the read models, and starts it again. Returns how long the stop took.
    pub fn restart(&mut self) -> Result<Duration> {
        let started = Instant::now();
        self.process.stop()?;
        let stopping = started.elapsed();
        self.process = launch(&self.binary, &self.home, self.port, &self.arguments)?;
        Ok(stopping)
    }

    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Stops it, runs a command on its directory, and starts it again. Returns how long the command and the start took.
    pub fn while_stopped(&mut self, command: &[&str]) -> Result<[Duration; 2]> {
        self.process.stop()?;
        let running = if command.is_empty() { Duration::ZERO } else { self.command(command)? };
        let started = Instant::now();
        self.process = launch(&self.binary, &self.home, self.port, &self.arguments)?;
        Ok([running, started.elapsed()])
    }

    /// How long a command of the binary takes.
    pub fn command(&self, arguments: &[&str]) -> Result<Duration> {
        let started = Instant::now();
        output(program(&self.binary).args(arguments).arg("--data-dir").arg(self.home.path()))?;
        Ok(started.elapsed())
    }

    /// The value of a metric without labels.
    pub fn metric(&self, name: &str) -> Result<u64> {
        let request = Request { method: "GET", path: "/metrics".to_owned(), ..Request::default() };
        let text = block_on(async {
            Ok(String::from_utf8(Connection::open(self.port).await?.send(&request).await?.to_vec())?)
        })?;
        Ok(text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("grantbook_{name} ")))
            .context("no such metric")?
            .parse()?)
    }

    /// The most memory that it has held since it last started, and what its directory takes, in bytes.
    pub fn footprint(&self) -> Result<[f64; 2]> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let resident = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no peak")?.to_owned();
        Ok([bytes_of_kib(&resident)?, disk_bytes(self.home.path())?])
    }

    pub fn read_model_bytes(&self) -> Result<f64> {
        disk_bytes(&self.home.path().join("read-models"))
    }

    /// Since it last started.
    pub fn cpu_time(&self) -> Result<Duration> {
        self.process.cpu_time()
    }

    /// Lets it flush with no restart, which would empty its caches. Returns for how long it was busy meanwhile.
    pub fn wait_until_idle(&self) -> Result<Duration> {
        let mut busy = Duration::ZERO;
        let mut last_busy_at = Instant::now();
        while last_busy_at.elapsed() < IDLE_AFTER {
            ensure!(busy < IDLE_TIMEOUT, "the node is still busy after {IDLE_TIMEOUT:?} without load");
            let before = self.cpu_time()?;
            std::thread::sleep(CPU_SAMPLE);
            if self.cpu_time()? - before >= BUSY_CPU_TIME {
                busy += CPU_SAMPLE;
                last_busy_at = Instant::now();
            }
        }
        Ok(busy)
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

/// The binary that was built with the benchmark.
pub fn this_build() -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name("grantbook"))
}

fn disk_bytes(directory: &Path) -> Result<f64> {
    bytes_of_kib(&output(Command::new("du").arg("-sk").arg(directory))?)
}

/// Reads the number that a text starts with.
fn bytes_of_kib(text: &str) -> Result<f64> {
    let kib: f64 = text.split_whitespace().next().context("no figure")?.parse()?;
    Ok(kib * 1024.0)
}

fn program(binary: &Path) -> Command {
    let mut command = Command::new(binary);
    command.env("GRANTBOOK_ADMIN_KEY", KEY).env("GRANTBOOK_MASTER_KEY", KEY.repeat(2));
    command
}

fn launch(binary: &Path, home: &TempDir, port: u16, arguments: &[String]) -> Result<Process> {
    let mut command = program(binary);
    command
        .args(["serve", "--log-level", "error", "--listen", &format!("127.0.0.1:{port}"), "--data-dir"])
        .arg(home.path())
        .args(arguments);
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
