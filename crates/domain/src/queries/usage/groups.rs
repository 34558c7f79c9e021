//! Gives a report its groups: the largest keys, the usage that has no key, and the rest.

use std::cmp::Reverse;

use grantbook_schema::Quantity;
use grantbook_schema::v1::{Problem, Usage, UsageGroup, UsageStep};

use super::key_sums::{Amounts, KeySums, REST};
use crate::account::usage::{amount_of, quantity_of};
use crate::base::problems::invalid;

/// The groups of one answer, times its steps.
const GROUP_STEPS_MAX: usize = 100_000;

/// Whatever of the report's usage no key accounts for is the group with no key.
pub fn add(mut usage: Usage, mut sums: KeySums) -> Result<Usage, Problem> {
    if usage.group_by.is_none() {
        return Ok(usage);
    }
    sums.keep_largest()?;
    let mut keys = sums.into_keys();
    let mut keyless: Vec<i128> = usage.items.iter().map(|step| amount_of(step.used())).collect();
    for amounts in keys.values() {
        for &(step, amount) in amounts.by_step() {
            keyless[step] -= amount;
        }
    }
    let has_keyless = keyless.iter().any(|amount| *amount > 0);
    check_size(keys.len() + usize::from(has_keyless), usage.items.len())?;

    let rest = keys.remove(REST);
    let mut groups = Vec::new();
    for (key, amounts) in &keys {
        let key = Some(String::from_utf8_lossy(key).into_owned());
        groups.push(UsageGroup { key, ..group_of_amounts(&usage.items, amounts) });
    }
    if has_keyless {
        groups.push(group(&usage.items, keyless.into_iter().enumerate()));
    }
    // This sort is stable, so equal groups stay in the order of their keys.
    groups.sort_by_key(|group| Reverse(group.total()));
    if let Some(amounts) = rest {
        groups.push(UsageGroup { rest: Some(true), ..group_of_amounts(&usage.items, &amounts) });
    }
    usage.groups = groups;
    Ok(usage)
}

fn check_size(groups: usize, steps: usize) -> Result<(), Problem> {
    if groups * steps > GROUP_STEPS_MAX {
        return Err(invalid(format!(
            "{groups} groups of {steps} steps are over {GROUP_STEPS_MAX} items; use a longer step, a shorter range \
             or a filter"
        )));
    }
    Ok(())
}

fn group_of_amounts(steps: &[UsageStep], amounts: &Amounts) -> UsageGroup {
    group(steps, amounts.by_step().iter().copied())
}

/// A group with no key, which has every step of the report.
fn group(steps: &[UsageStep], amounts: impl Iterator<Item = (usize, i128)>) -> UsageGroup {
    let mut items = Vec::with_capacity(steps.len());
    for step in steps {
        items.push(UsageStep { from: step.from, to: step.to, used: Some(Quantity::ZERO) });
    }
    for (step, amount) in amounts {
        items[step].used = Some(quantity_of(amount));
    }
    let total = items.iter().map(UsageStep::used).sum();
    UsageGroup { key: None, total: Some(total), items, rest: None }
}
