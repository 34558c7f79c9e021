//! The quarters of an hour that usage is kept by, and the hours and days of UTC that they make up.

use grantbook_schema::Time;

pub const QUARTERS_PER_HOUR: u32 = 4;
pub const HOURS_PER_DAY: u32 = 24;
pub const QUARTERS_PER_DAY: u32 = HOURS_PER_DAY * QUARTERS_PER_HOUR;
const QUARTER_MILLIS: i64 = 900_000;

/// A quarter of an hour, counted from 1970.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quarter(i64);

impl Quarter {
    pub fn around(instant: Time) -> Self {
        Self(instant.millis().div_euclid(QUARTER_MILLIS))
    }

    pub(super) fn in_day(day: i64, index: u32) -> Self {
        Self(day * i64::from(QUARTERS_PER_DAY) + i64::from(index))
    }

    pub fn start(self) -> Time {
        self.after_millis(0)
    }

    pub fn end(self) -> Time {
        Self(self.0 + 1).start()
    }

    /// The instant so long after its start.
    pub(super) fn after_millis(self, millis: u32) -> Time {
        Time::from_millis(self.0 * QUARTER_MILLIS + i64::from(millis))
    }

    /// Its day, counted from 1970.
    pub(super) fn day(self) -> i64 {
        self.0.div_euclid(QUARTERS_PER_DAY.into())
    }

    pub(super) fn index_in_day(self) -> u32 {
        self.0.rem_euclid(QUARTERS_PER_DAY.into()) as u32
    }
}

/// How many whole milliseconds an instant lies after the start of its quarter.
pub fn millis_in_quarter(instant: Time) -> u32 {
    instant.millis().rem_euclid(QUARTER_MILLIS) as u32
}

pub fn start_of_day(day: i64) -> Time {
    Quarter::in_day(day, 0).start()
}
