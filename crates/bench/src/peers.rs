//! What people write in place of an entitlement service. Each is durable before it answers, checks a limit,
//! remembers a unique key and keeps a history row, and is driven by its own project's benchmark client.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::grantbook::QUOTA;
use crate::load::{Load, REDIS};
use crate::process::{Process, free_port, output, scratch};

const TABLES: &str = "
    CREATE TABLE balances (tenant int PRIMARY KEY, remaining bigint NOT NULL);
    CREATE TABLE history (tenant int, key text, quantity bigint, time timestamptz DEFAULT now(), PRIMARY KEY (tenant, key));";

const STATEMENT: &str = "
    \\set tenant random(0, :tenants - 1)
    \\set key random(1, 9000000000000000000)
    WITH spent AS (UPDATE balances SET remaining = remaining - 1 WHERE tenant = :tenant AND remaining >= 1 RETURNING tenant)
    INSERT INTO history (tenant, key, quantity) SELECT tenant, :key, 1 FROM spent;";

/// The arguments are the number of tenants, then two random numbers that choose the tenant and make the key.
const SCRIPT: &str = "
    local tenant = ARGV[2] % ARGV[1]
    local key = 'key:' .. tenant .. ':' .. ARGV[2] .. ARGV[3]
    local first = redis.call('GET', key)
    if first then return first end
    if tonumber(redis.call('GET', 'balance:' .. tenant)) < 1 then return -1 end
    local remaining = redis.call('DECRBY', 'balance:' .. tenant, 1)
    redis.call('SET', key, remaining, 'EX', 604800)
    redis.call('XADD', 'history:' .. tenant, '*', 'quantity', 1, 'key', ARGV[3])
    return remaining";

/// Consumes a second, with a prepared statement on 64 connections. At an offered rate it gives the p99 in µs instead.
pub fn postgresql(tenants: u32, seconds: u64, offered: Option<f64>) -> Result<f64> {
    let (home, port) = (scratch()?, free_port()?.to_string());
    let versions =
        fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten().map(|entry| entry.path().join("bin"));
    let programs = versions.filter(|path| path.join("initdb").exists()).max().unwrap_or_default();
    // PostgreSQL refuses to run as root.
    let user = (output(Command::new("id").arg("-u"))? == "0")
        .then(|| anyhow::Ok(output(Command::new("id").args(["-u", "postgres"]))?.parse::<u32>()?))
        .transpose()?;
    std::os::unix::fs::chown(home.path(), user, None)?;
    let program = |name: &str| {
        let mut command = Command::new(programs.join(name));
        command
            .current_dir(home.path())
            .env("PGHOST", "127.0.0.1")
            .env("PGPORT", &port)
            .env("PGUSER", "bench")
            .env("PGDATABASE", "postgres");
        user.into_iter().for_each(|user| _ = command.uid(user));
        command
    };
    let sql = |text: &str| output(program("psql").args(["-XAtc", text]));

    output(program("initdb").args(["--no-sync", "--auth=trust", "--username=bench", "data"]))?;
    let settings =
        ["listen_addresses=127.0.0.1", "unix_socket_directories=", "shared_buffers=512MB", "max_wal_size=4GB"];
    let mut server = program("postgres");
    let _server = Process::start(
        server.args(["-D", "data"]).args(settings.iter().flat_map(|setting| ["-c", setting])).stderr(Stdio::null()),
        || sql("SELECT 1").is_ok(),
    )?;
    sql(&format!("{TABLES} INSERT INTO balances SELECT generate_series(0, {tenants} - 1), {QUOTA}; ANALYZE;"))?;
    fs::write(home.path().join("consume.sql"), STATEMENT)?;
    let pace = offered.map(|rate| format!("-R {rate} -l ")).unwrap_or_default();
    let arguments = format!("{pace}-n -M prepared -c 64 -j 2 -T {seconds} -D tenants={tenants} -f consume.sql");
    let report = output(program("pgbench").args(arguments.split(' ')))?;

    let figure = |label: &str| {
        report.lines().find_map(|line| line.strip_prefix(label)?.split(' ').next()).context("pgbench gave no figure")
    };
    let (done, used) = (
        figure("number of transactions actually processed: ")?,
        sql(&format!("SELECT sum({QUOTA} - remaining) FROM balances"))?,
    );
    ensure!(done == used, "PostgreSQL acknowledged {done} consumes, and its balances show {used}");
    let logs = fs::read_dir(home.path())?
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().starts_with("pgbench_log"));
    let logs = logs.map(|entry| fs::read_to_string(entry.path())).collect::<Result<String, _>>()?;
    let mut micros: Vec<u64> = logs.lines().filter_map(|line| line.split(' ').nth(2)?.parse().ok()).collect();
    micros.sort_unstable();
    micros.get(micros.len() * 99 / 100).map_or_else(|| Ok(figure("tps = ")?.parse()?), |p99| Ok(*p99 as f64))
}

/// A server with `appendfsync always`, the script, and the tenants' balances.
pub struct Redis {
    _server: Process,
    _home: tempfile::TempDir,
    port: u16,
    tenants: u32,
    script: String,
}

fn redis_cli(port: u16, arguments: &[&str]) -> Result<String> {
    output(Command::new("redis-cli").args(["-e", "-p", &port.to_string()]).args(arguments))
}

impl Redis {
    pub fn start(tenants: u32) -> Result<Self> {
        let (home, port) = (scratch()?, free_port()?);
        let mut server = Command::new("redis-server");
        server
            .args(format!("--bind 127.0.0.1 --port {port} --appendonly yes --appendfsync always").split(' '))
            .args(["--save", "", "--dir"])
            .arg(home.path());
        let server = Process::start(&mut server, || redis_cli(port, &["PING"]).is_ok())?;
        let redis =
            Self { _server: server, _home: home, port, tenants, script: redis_cli(port, &["SCRIPT", "LOAD", SCRIPT])? };
        redis.each(&format!("redis.call('SET', 'balance:' .. t, {QUOTA})")).map(|_| redis)
    }

    /// Consumes a second. It sends `consumes` of them, `pipeline` at a time.
    pub fn rate(&self, connections: u32, pipeline: u64, consumes: u64) -> Result<f64> {
        let (Self { port, script, tenants, .. }, consumes) = (self, consumes.next_multiple_of(pipeline));
        let arguments = format!(
            "-p {port} -q -c {connections} -P {pipeline} -n {consumes} -r 2000000000 EVALSHA {script} 0 {tenants} __rand_int__ __rand_int__"
        );
        let started = Instant::now();
        output(Command::new("redis-benchmark").args(arguments.split(' ')))?;
        let elapsed = started.elapsed();
        self.check_used(consumes).map(|()| consumes as f64 / elapsed.as_secs_f64())
    }

    /// In µs. Its own client cannot hold a rate, so ours sends these.
    pub fn p99(&self, load: Load) -> Result<f64> {
        let start = format!("EVALSHA {} 0 {}", self.script, self.tenants);
        let measured = Load { port: self.port, ..load }.run(move |request| {
            (request.method, request.body) = (REDIS, format!("{start} {} {}", fastrand::u32(..), fastrand::u64(..)));
        })?;
        self.check_used(measured.requests).map(|()| measured.quantile(0.99))
    }

    fn each(&self, body: &str) -> Result<String> {
        redis_cli(
            self.port,
            &["EVAL", &format!("local sum = 0 for t = 0, {} - 1 do {body} end return sum", self.tenants), "0"],
        )
    }

    fn check_used(&self, consumes: u64) -> Result<()> {
        let used: u64 = self.each(&format!("sum = sum + {QUOTA} - redis.call('GET', 'balance:' .. t)"))?.parse()?;
        ensure!(used == consumes, "Redis acknowledged {consumes} consumes, and its balances show {used}");
        Ok(())
    }
}
