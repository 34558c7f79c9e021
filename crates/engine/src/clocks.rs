//! Whether this node's clock agrees with the log's.

use std::sync::Arc;

use grantbook_log::Fault;
use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_schema::Time;
use tokio::time::{Instant, sleep, timeout};

use crate::Engine;
use crate::currency::{CONFIRM_WAIT, PROBE_INTERVAL, SLOW_PROBE_INTERVAL};

impl Engine {
    /// The time to stamp a record with, or why there is none.
    ///
    /// The broker refuses a stamp from the future, but not one from the past, which would cut short the memory of
    /// an idempotency key. So each stamp is judged as it is taken.
    pub(crate) fn trusted_clock(&self) -> Result<Time, String> {
        let now = self.clock();
        // Between readings the monotonic clock carries the log's time on.
        let Some((time, read_at)) = *self.log_clock.read() else { return Ok(now) };
        let skew = self.config.machine_time().seconds_since(time.plus_seconds(read_at.elapsed().as_secs() as i64));
        let way = if skew > 0 { "ahead of" } else { "behind" };
        match skew.abs() > CLOCK_SKEW_SECONDS_MAX {
            true => Err(format!("this node's clock is {} s {way} the broker's; set it right", skew.abs())),
            false => Ok(now),
        }
    }

    /// Reads the log's clock, if it has one.
    pub(crate) async fn check_clock(&self) -> Result<(), Fault> {
        let asked_at = Instant::now();
        let time = self.log.time().await?;
        *self.log_clock.write() = time.map(|time| (time, asked_at));
        self.judge_clock();
        Ok(())
    }

    pub(crate) async fn watch_clock(self: Arc<Self>) {
        while let Some((_, read_at)) = { *self.log_clock.read() } {
            sleep(PROBE_INTERVAL).await;
            self.judge_clock();
            if read_at.elapsed() > SLOW_PROBE_INTERVAL {
                let _ = timeout(CONFIRM_WAIT, self.check_clock()).await;
            }
        }
    }

    fn judge_clock(&self) {
        let fault = self.trusted_clock().err();
        self.clock_fault.send_if_modified(|known| {
            let has_changed = known.is_some() != fault.is_some();
            fault.iter().filter(|_| has_changed).for_each(|fault| tracing::error!("{fault}"));
            *known = fault;
            has_changed
        });
    }
}
