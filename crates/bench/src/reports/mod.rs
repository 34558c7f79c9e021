//! Whether reports, filters and backtests keep their speed as a tenant's history grows tenfold.

mod backtest;
mod ledger;
mod live;
mod months;
mod reads;

use anyhow::Result;

use self::ledger::{Ledger, Rounds};
use crate::{Comparison, Plan};

pub fn run(plan: &Plan) -> Result<Vec<Comparison>> {
    // A round is 1,000 events, so 100 percent makes one million and ten million.
    let percent = u64::from(plan.events_percent);
    let small = Ledger::load(&Rounds { earlier: 0, busy: 9 * percent, quiet: percent })?;
    let mut large = Ledger::load(&Rounds { earlier: 9 * percent, busy: 90 * percent, quiet: percent })?;

    let mut comparisons = reads::compare(plan, &small, &large)?;
    drop(small);
    comparisons.extend(backtest::compare(plan, &mut large)?);
    Ok(comparisons)
}
