//! What an operator, or a test, chooses for a node.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use grantbook_domain::Settings;
use grantbook_projection::allowance::Allowance;
use grantbook_schema::{NEWEST_FORMAT, Time};

use super::pacing::{INLINE_STORE_WAIT_MAX, INLINE_UNITS_MAX};

const PARTITIONS_DEFAULT: u32 = 16;

#[derive(Clone)]
pub struct Config {
    /// For a ledger that does not exist yet. One that does must have this many, if it is given.
    pub partitions: Option<u32>,
    /// The stored format that a ledger starts in, if it does not exist yet.
    pub new_ledger_format: u32,
    /// Where other nodes reach this one.
    pub address: String,
    /// False for a node that only projects and answers.
    pub writes: bool,
    pub following: Following,
    /// Makes time stand still here until it is set.
    pub test_clock: Option<Time>,
    /// Starts the clock this far back, until [`set_clock_lag`](crate::Engine::set_clock_lag). It lets sample data have
    /// a past.
    pub clock_lag_seconds: u32,
    /// Stands in for the machine's clock. With it, no work leaves the runtime's own threads, so a run can be repeated.
    pub simulated_clock: Option<Arc<dyn Fn() -> Time + Send + Sync>>,
    pub late_usage_seconds_max: u32,
    pub expiry_notice_seconds: u32,
    pub idempotency_seconds: u32,
    /// How long a node answers without having confirmed that it is up to date.
    pub stale_max: Duration,
    /// For decoded rows, shared equally between the streams. A writer's accounts take up to half its share again.
    pub cache_bytes: u64,
    /// How much one call may read before it is moved to another thread. A simulation lowers it to move more.
    pub inline_units_max: u64,
}

/// Which partitions a node keeps read models of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Following {
    All,
    Owned,
}

impl Default for Config {
    fn default() -> Self {
        let settings = Settings::default();
        Self {
            partitions: None,
            new_ledger_format: NEWEST_FORMAT,
            address: String::new(),
            writes: true,
            following: Following::All,
            test_clock: None,
            clock_lag_seconds: 0,
            simulated_clock: None,
            late_usage_seconds_max: settings.late_usage_seconds_max,
            expiry_notice_seconds: settings.expiry_notice_seconds,
            idempotency_seconds: 7 * 24 * 3600,
            stale_max: Duration::from_secs(2),
            cache_bytes: 256 << 20,
            inline_units_max: INLINE_UNITS_MAX,
        }
    }
}

impl Config {
    /// How many partitions a new ledger gets.
    pub fn partitions_wanted(&self) -> u32 {
        self.partitions.unwrap_or(PARTITIONS_DEFAULT)
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.simulated_clock.is_some()
    }

    /// What a call may read on one of the runtime's threads.
    pub(crate) fn inline_allowance(&self) -> Allowance {
        let store_wait = if self.is_simulated() { None } else { Some(INLINE_STORE_WAIT_MAX) };
        Allowance { units: self.inline_units_max, store_wait }
    }

    pub(crate) fn machine_time(&self) -> Time {
        match &self.simulated_clock {
            Some(clock) => clock(),
            None => system_time(),
        }
    }

    /// The second that messages between nodes are dated and aged by.
    ///
    /// In a simulation it stands still. A writer with a wrong clock then still gets forwards, and has only its own
    /// check of that clock to stop it.
    pub(crate) fn message_seconds(&self) -> i64 {
        if self.is_simulated() { 0 } else { system_time().seconds() }
    }

    /// An idempotency key counts only if it was used after this.
    pub(crate) fn idempotency_window_start(&self, now: Time) -> Time {
        now.plus_seconds(-i64::from(self.idempotency_seconds))
    }

    /// What the rules are told, for a ledger that started in this format.
    pub(super) fn settings(&self, first_format: u32) -> Settings {
        Settings {
            late_usage_seconds_max: self.late_usage_seconds_max,
            expiry_notice_seconds: self.expiry_notice_seconds,
            test_clock: self.test_clock.is_some(),
            first_format,
        }
    }
}

/// The time by this machine's clock, to the microsecond.
pub fn system_time() -> Time {
    Time::from_micros(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64))
}
