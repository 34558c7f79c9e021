//! What wallets, budgets and dimensions add to the cost of a consume, and to the read models.

mod costs;
mod spender;
mod storage;

use anyhow::Result;

use crate::{Comparison, Plan};

pub fn run(plan: &Plan) -> Result<Vec<Comparison>> {
    let mut comparisons = costs::compare(plan)?;
    comparisons.push(storage::endless_values()?);
    comparisons.push(storage::closed_windows()?);
    Ok(comparisons)
}
