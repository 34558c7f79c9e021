//! Periods and terms. Every boundary is computed from the anchor, never from the boundary before it.

use chrono::{DateTime, Datelike, Days, Months, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;
use grantbook_schema::Time;
use grantbook_schema::v1::{PeriodUnit, Problem, TermUnit};

use super::problems::invalid;

const HOUR_SECONDS: i64 = 3600;
const DAY_SECONDS: i64 = 24 * HOUR_SECONDS;

/// The zone with this name. Names are checked when they are saved.
pub fn zone(name: &str) -> Tz {
    name.parse().unwrap_or(Tz::UTC)
}

/// A zone's own spelling of its name.
pub fn zone_named(name: &str) -> Result<&'static str, Problem> {
    match chrono_tz::TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name)) {
        Some(zone) => Ok(zone.name()),
        None => Err(invalid(format!("time_zone {name:.60} is unknown; give an IANA name such as Europe/Berlin"))),
    }
}

/// The earlier of two deadlines, where `None` is one that never comes.
pub fn earliest(first: Option<Time>, second: Option<Time>) -> Option<Time> {
    match (first, second) {
        (Some(first), Some(second)) => Some(first.min(second)),
        _ => first.or(second),
    }
}

/// Days of 24 hours, as terms and graces count them.
pub fn plus_days(instant: Time, days: u32) -> Time {
    instant.plus_seconds(i64::from(days) * DAY_SECONDS)
}

/// One step of a grid. It includes its start and excludes its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub index: i64,
    pub start: Time,
    pub end: Time,
}

/// Boundaries that repeat from an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    anchor: DateTime<Tz>,
    /// The anchor on the wall clock. It differs where the zone skips the anchor's midnight.
    wall: NaiveDateTime,
    step: Step,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    Seconds(i64),
    /// Days on the wall clock, which daylight saving makes longer or shorter.
    Days(i64),
    Months(i64),
}

impl Grid {
    /// Periods that start at the anchor.
    pub fn from_start(anchor: Time, zone: Tz, unit: PeriodUnit, every: u32) -> Self {
        let every = i64::from(every.max(1));
        let step = match unit {
            PeriodUnit::Minute => Step::Seconds(every * 60),
            PeriodUnit::Hour => Step::Seconds(every * HOUR_SECONDS),
            PeriodUnit::Day | PeriodUnit::Unspecified => Step::Days(every),
            PeriodUnit::Week => Step::Days(every * 7),
            PeriodUnit::Month => Step::Months(every),
            PeriodUnit::Year => Step::Months(every * 12),
        };
        let anchor = anchor.utc().with_timezone(&zone);
        Self { anchor, wall: anchor.naive_local(), step }
    }

    /// Periods that start with the calendar's hours, days, Mondays, months or years, from the one around `inside`.
    ///
    /// Months that divide a year count from January, so that every 3 months gives the usual quarters.
    pub fn from_calendar(inside: Time, zone: Tz, unit: PeriodUnit, every: u32) -> Self {
        let day = inside.utc().with_timezone(&zone).date_naive();
        let first = match unit {
            PeriodUnit::Week => day.checked_sub_days(Days::new(day.weekday().num_days_from_monday().into())),
            PeriodUnit::Month if !12u32.is_multiple_of(every) => day.with_day(1),
            PeriodUnit::Month | PeriodUnit::Year => NaiveDate::from_yo_opt(day.year(), 1),
            _ => Some(day),
        };
        let wall = first.unwrap_or(day).and_time(NaiveTime::MIN);
        Self { wall, ..Self::from_start(resolve(zone, wall), zone, unit, every) }
    }

    /// The steps of a license's term. Its days are always 24 hours.
    pub fn of_term(anchor: Time, zone: Tz, unit: TermUnit) -> Self {
        let step = match unit {
            TermUnit::Day | TermUnit::Unspecified => Step::Seconds(DAY_SECONDS),
            TermUnit::Week => Step::Seconds(7 * DAY_SECONDS),
            TermUnit::Month => Step::Months(1),
            TermUnit::Year => Step::Months(12),
        };
        Self { step, ..Self::from_start(anchor, zone, PeriodUnit::Day, 1) }
    }

    /// Where the period with this index starts. The anchor's has the index 0.
    pub fn boundary(&self, index: i64) -> Time {
        let anchor = Time::of(&self.anchor);
        if index == 0 {
            return anchor;
        }
        let wall = match self.step {
            Step::Seconds(seconds) => return anchor.plus_seconds(seconds.saturating_mul(index)),
            Step::Days(days) => add_days(self.wall, days * index),
            Step::Months(months) => add_months(self.wall, months * index),
        };
        match wall {
            Some(wall) => resolve(self.anchor.timezone(), wall),
            None if index > 0 => Time::MAX,
            None => Time::MIN,
        }
    }

    /// The index of the boundary that is nearest to an instant.
    pub fn nearest_boundary(&self, instant: Time) -> i64 {
        let period = self.period_at(instant);
        let is_nearer_end = period.end.seconds_since(instant) < instant.seconds_since(period.start);
        if is_nearer_end { period.index + 1 } else { period.index }
    }

    /// The period that an instant lies in. It costs the same however far that is from the anchor.
    pub fn period_at(&self, instant: Time) -> Period {
        const MONTH_SECONDS_MEAN: i64 = 2_629_746;
        let step_seconds = match self.step {
            Step::Seconds(seconds) => seconds,
            Step::Days(days) => days * DAY_SECONDS,
            Step::Months(months) => months * MONTH_SECONDS_MEAN,
        };
        let mut index = instant.seconds_since(Time::of(&self.anchor)).div_euclid(step_seconds);
        loop {
            let start = self.boundary(index);
            let end = self.boundary(index + 1);
            if start > instant {
                index -= 1;
            } else if end <= instant && end < Time::MAX {
                index += 1;
            } else {
                return Period { index, start, end };
            }
        }
    }
}

fn add_days(wall: NaiveDateTime, days: i64) -> Option<NaiveDateTime> {
    wall.checked_add_signed(TimeDelta::try_days(days)?)
}

/// A day that the month does not have becomes its last.
fn add_months(wall: NaiveDateTime, months: i64) -> Option<NaiveDateTime> {
    let count = Months::new(u32::try_from(months.abs()).ok()?);
    if months > 0 { wall.checked_add_months(count) } else { wall.checked_sub_months(count) }
}

/// The instant of a wall clock time: the first if it occurs twice, and as much later as the gap if it is skipped.
fn resolve(zone: Tz, wall: NaiveDateTime) -> Time {
    match zone.from_local_datetime(&wall).earliest() {
        Some(time) => Time::of(&time),
        None => {
            let before = zone.offset_from_utc_datetime(&(wall - TimeDelta::days(1))).fix();
            Time::of(&(wall - before).and_utc())
        }
    }
}

#[cfg(test)]
mod tests;
