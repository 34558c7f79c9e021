//! Cuts the range of a report into steps.

use chrono::TimeDelta;
use chrono_tz::Tz;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{PeriodUnit, Problem};
use grantbook_schema::{Quantity, Time};

use crate::account::usage::Quarter;
use crate::base::calendar::Grid;
use crate::base::problems::invalid;

const STEPS_MAX: i64 = 10_000;
const STEPS_PRESET: i64 = 30;
const HOUR_SECONDS: u32 = 3600;
const DAY_SECONDS: u32 = 24 * HOUR_SECONDS;

/// As a request gives it.
pub struct Range<'a> {
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub step: Option<&'a str>,
    pub zone: Tz,
}

impl Range<'_> {
    /// The start of each step, and then the end of the last. There is at least one step.
    pub fn boundaries(&self, now: Time) -> Result<Vec<Time>, Problem> {
        let (unit, every) = parse_step(self.step.unwrap_or("day"))?;
        let to = self.to.unwrap_or(preset_end(now));
        let last_instant = Time::of(&(to.utc() - TimeDelta::nanoseconds(1)));
        let grid = match self.from {
            Some(from) if from >= to => return Err(invalid("from must be before to")),
            Some(from) => Grid::from_start(from, self.zone, unit, every),
            None => Grid::from_calendar(last_instant, self.zone, unit, every),
        };
        let last = grid.period_at(last_instant).index;
        let first = if self.from.is_some() { 0 } else { last + 1 - STEPS_PRESET };
        if last - first >= STEPS_MAX {
            return Err(invalid(format!("that is over {STEPS_MAX} steps; use a longer step, or a shorter range")));
        }
        let mut boundaries: Vec<Time> = (first..=last).map(|index| grid.boundary(index)).collect();
        boundaries.push(to);
        Ok(boundaries)
    }
}

/// The `to` of a request that has none.
pub fn preset_end(now: Time) -> Time {
    Quarter::around(now).end()
}

/// A unit, and how many of it make a step.
fn parse_step(text: &str) -> Result<(PeriodUnit, u32), Problem> {
    if let Some(unit) = PeriodUnit::number_of(text).and_then(|number| PeriodUnit::try_from(number).ok())
        && unit != PeriodUnit::Minute
    {
        return Ok((unit, 1));
    }
    match (text, whole_seconds(text)) {
        ("P1M", _) => Ok((PeriodUnit::Month, 1)),
        ("P1Y", _) => Ok((PeriodUnit::Year, 1)),
        (_, Some(seconds @ 1..)) if seconds % DAY_SECONDS == 0 => Ok((PeriodUnit::Day, seconds / DAY_SECONDS)),
        (_, Some(seconds @ 1..)) if seconds % HOUR_SECONDS == 0 => Ok((PeriodUnit::Hour, seconds / HOUR_SECONDS)),
        _ => Err(invalid("step must be hour, day, week, month or year, or a whole number of hours such as PT6H")),
    }
}

fn whole_seconds(duration: &str) -> Option<u32> {
    let seconds = duration.parse::<Quantity>().ok()?.as_whole()?;
    seconds.try_into().ok()
}
