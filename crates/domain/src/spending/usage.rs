//! Usage over time. It is kept by the quarter of an hour, which every time zone's midnight falls on.

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::UsageQuarter;
use grantbook_schema::v1::*;
use grantbook_schema::{Quantity, Time};

use crate::calendar::{self, Grid};
use crate::definitions::features;
use crate::facts::invalid;
use crate::rows::RowsMut;
use crate::rows::tables::USAGE;
use crate::{Decided, Facts, tenants};

const QUARTER_SECONDS: i64 = 900;
const DAY_QUARTERS: i64 = 96;
const STEPS_MAX: i64 = 10_000;
const STEPS_PRESET: i64 = 30;

fn quarter_of(instant: Time) -> i64 {
    instant.seconds().div_euclid(QUARTER_SECONDS)
}

fn start_of(quarter: i64) -> Time {
    Time::from_millis(quarter * QUARTER_SECONDS * 1000)
}

/// Changes what was used at an instant.
pub fn record(state: &mut dyn RowsMut, feature: &str, instant: Time, change: impl FnOnce(Quantity) -> Quantity) {
    let (day, index) =
        (quarter_of(instant).div_euclid(DAY_QUARTERS), quarter_of(instant).rem_euclid(DAY_QUARTERS) as u32);
    USAGE.update(state, (feature, start_of(day * DAY_QUARTERS)), |row| {
        row.day = day;
        let place = row.quarters.iter().rposition(|quarter| quarter.index == index).unwrap_or_else(|| {
            row.quarters.push(UsageQuarter { index, used: None });
            row.quarters.len() - 1
        });
        row.quarters[place].used = Some(change(row.quarters[place].used.unwrap_or_default()));
    });
}

pub fn get(facts: &Facts<'_>, request: &GetUsageRequest) -> Result<Decided, Problem> {
    let zone = calendar::zone(&tenants::in_path(facts)?.tenant.clone().unwrap_or_default().time_zone);
    let feature = features::in_path(facts, &request.feature)?;
    let to = match request.to {
        Some(to) if start_of(quarter_of(to)) == to => to,
        to => start_of(quarter_of(to.unwrap_or(facts.now)) + 1),
    };
    let (unit, every) = step(request.step.as_deref().unwrap_or("day"))?;
    let last = |grid: &Grid| grid.period_at(to.plus_seconds(-1)).index;
    let (grid, first) = match request.from {
        Some(from) if from >= request.to.unwrap_or(to) => return Err(invalid("from must be before to")),
        Some(from) => (Grid::from_start(start_of(quarter_of(from)), zone, unit, every), 0),
        None => {
            let grid = Grid::from_calendar(to.plus_seconds(-1), zone, unit, every);
            (grid, last(&grid) + 1 - STEPS_PRESET)
        }
    };
    if last(&grid) - first >= STEPS_MAX {
        return Err(invalid(format!("that is over {STEPS_MAX} steps; use a longer step, or a shorter range")));
    }

    let empty = |index| UsageStep {
        from: Some(grid.boundary(index)),
        to: Some(grid.boundary(index + 1).min(to)),
        used: Some(Quantity::ZERO),
    };
    let mut items: Vec<UsageStep> = (first..=last(&grid)).map(empty).collect();
    let first_day = quarter_of(grid.boundary(first)).div_euclid(DAY_QUARTERS);
    USAGE.scan(facts.state, &feature.id, start_of(first_day * DAY_QUARTERS), |row| {
        for quarter in &row.quarters {
            let start = start_of(row.day * DAY_QUARTERS + i64::from(quarter.index));
            let place = items.partition_point(|item| item.to() <= start);
            if let Some(item) = items.get_mut(place).filter(|item| item.from() <= start) {
                item.used = Some(item.used() + quarter.used.unwrap_or_default());
            }
        }
        start_of((row.day + 1) * DAY_QUARTERS) < to
    });
    let total = Some(items.iter().map(UsageStep::used).sum());
    Decided::answer(Usage { feature: feature.id.clone(), unit: feature.unit.clone(), total, items })
}

fn step(text: &str) -> Result<(PeriodUnit, u32), Problem> {
    let named = PeriodUnit::number_of(text).and_then(|number| PeriodUnit::try_from(number).ok());
    let seconds =
        text.parse::<Quantity>().ok().and_then(Quantity::as_whole).and_then(|seconds| u32::try_from(seconds).ok());
    match (named, text, seconds) {
        (Some(unit), ..) => Ok((unit, 1)),
        (_, "P1M", _) => Ok((PeriodUnit::Month, 1)),
        (_, "P1Y", _) => Ok((PeriodUnit::Year, 1)),
        (.., Some(seconds @ 1..)) if seconds % 86_400 == 0 => Ok((PeriodUnit::Day, seconds / 86_400)),
        (.., Some(seconds @ 1..)) if seconds % 3600 == 0 => Ok((PeriodUnit::Hour, seconds / 3600)),
        _ => Err(invalid("step must be hour, day, week, month or year, or a whole number of hours such as PT6H")),
    }
}
