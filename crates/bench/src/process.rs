//! Servers that the benchmark starts on loopback, and ends.

#[cfg(test)]
mod tests;

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

const START_TIMEOUT: Duration = Duration::from_secs(300);
/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);

pub struct Process(Child);

impl Process {
    /// Starts a server, and waits until it is ready.
    pub fn start(command: &mut Command, mut is_ready: impl FnMut() -> bool) -> Result<Self> {
        let mut process = Self(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .spawn()
                .with_context(|| format!("cannot run {command:?}"))?,
        );
        let started = Instant::now();
        while !is_ready() {
            ensure!(
                process.0.try_wait()?.is_none() && started.elapsed() < START_TIMEOUT,
                "{:?} did not start",
                command.get_program()
            );
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(process)
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// What all its threads have taken, in user and in kernel mode.
    pub fn cpu_time(&self) -> Result<Duration> {
        cpu_time_in(&std::fs::read_to_string(format!("/proc/{}/stat", self.id()))?)
    }

    /// Ends it at once.
    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }

    /// Asks it to stop, and waits until it has.
    pub fn stop(&mut self) -> Result<()> {
        if self.0.try_wait()?.is_none() {
            output(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.0.id())]))?;
        }
        ensure!(self.0.wait()?.success(), "a server did not stop cleanly");
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

/// Adds up fields 14 and 15 of a `/proc/PID/stat`. Field 2 is a name in parentheses, which may hold anything.
fn cpu_time_in(stat: &str) -> Result<Duration> {
    let (_, from_third) = stat.rsplit_once(')').context("no name")?;
    let mut fields = from_third.split_whitespace().skip(14 - 3);
    let user: u32 = fields.next().context("no user time")?.parse()?;
    let kernel: u32 = fields.next().context("no kernel time")?.parse()?;
    Ok(TICK * (user + kernel))
}

pub fn output(command: &mut Command) -> Result<String> {
    let output =
        command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(output.status.success(), "{:?} failed: {}", command.get_program(), String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// On a real disk. The usual temporary directory may be memory, where an fsync costs nothing.
pub fn scratch() -> Result<TempDir> {
    Ok(tempfile::Builder::new().prefix("grantbook-bench-").tempdir_in("/var/tmp")?)
}
