//! Tries a property on many seeds, and shrinks the cases that fail.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use itertools::Itertools;
use proptest::prelude::ProptestConfig;

use super::cases::Case;
use super::generator::generate;
use super::twins::Twins;
use crate::story::Dice;

/// How many failures are shrunk and shown. Of the others, only the seeds are.
const FAILURES_SHOWN_MAX: usize = 3;

/// Returns early if the case does not meet its preconditions. It judges those from answers, so they survive shrinking.
type Property = fn(&Case, &mut Twins, &mut Dice);

/// Fails if the property does, or if less than the given percentage of seeds reaches one of the situations.
pub fn holds(property: Property, situations: &[(&str, u64)]) {
    let seeds = u64::from(ProptestConfig::default().cases / 2);
    let mut counts: BTreeMap<String, u64> = BTreeMap::new();
    let mut failed = Vec::new();
    let mut reports = Vec::new();
    for seed in 0..seeds {
        let case = generate(seed);
        match attempt(property, &case) {
            Ok(reached) => {
                for situation in reached {
                    *counts.entry(situation).or_default() += 1;
                }
            }
            Err(report) => {
                failed.push(seed);
                if reports.len() < FAILURES_SHOWN_MAX {
                    reports.push(format!("seed {seed}:\n{}", shrink(property, case, report)));
                }
            }
        }
    }
    assert!(failed.is_empty(), "of {seeds} seeds, these failed: {failed:?}\n\n{}", reports.join("\n\n"));
    for (situation, percent) in situations {
        let count = counts.get(*situation).copied().unwrap_or(0);
        assert!(count * 100 >= seeds * percent, "under {percent}% of {seeds} seeds reached {situation:?}: {counts:?}");
    }
}

/// The situations that a case reached, or else its steps as JSON lines and what went wrong.
fn attempt(property: Property, case: &Case) -> Result<BTreeSet<String>, String> {
    let mut twins = Twins::new();
    let mut dice = case.dice.clone();
    let Err(cause) = catch_unwind(AssertUnwindSafe(|| property(case, &mut twins, &mut dice))) else {
        return Ok(twins.reached);
    };
    let message = match cause.downcast_ref::<String>() {
        Some(message) => message.as_str(),
        None => cause.downcast_ref::<&str>().copied().unwrap_or("a panic"),
    };
    Err(format!("{}\n{message}", twins.transcript.iter().join("\n")))
}

/// Drops steps, from the last to the first, until the case fails only with all that are left. Returns its report.
fn shrink(property: Property, mut case: Case, mut report: String) -> String {
    loop {
        let length = case.before.len() + case.after.len();
        for place in (0..length).rev() {
            let mut shorter = case.clone();
            if place < case.before.len() {
                shorter.before.remove(place);
            } else {
                shorter.after.remove(place - case.before.len());
            }
            if let Err(shorter_report) = attempt(property, &shorter) {
                case = shorter;
                report = shorter_report;
            }
        }
        if case.before.len() + case.after.len() == length {
            return report;
        }
    }
}
