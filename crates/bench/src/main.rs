//! Measures Grantbook beside its peers, or beside itself at another size, in turn and in one run.

mod grantbook;
mod load;
mod peers;
mod process;
mod rates;
mod scaling;

use anyhow::{Result, ensure};
use clap::Parser;

/// A group of comparisons.
type Suite = fn(&Plan) -> Result<Vec<Comparison>>;

const SUITES: &[(&str, Suite)] = &[
    ("consumes", rates::consumes),
    ("hot", rates::hot_tenant),
    ("batches", rates::batches),
    ("checks", rates::checks),
    ("tenants", scaling::large_tenants),
];

#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
pub struct Plan {
    /// The suites to run. All of them, if none is named.
    #[arg(value_parser = SUITES.iter().map(|(name, _)| *name).collect::<Vec<_>>())]
    suites: Vec<String>,
    /// How long each run lasts.
    #[arg(long, default_value_t = 5)]
    seconds: u64,
    /// How many runs each median is taken of.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    runs: u64,
}

/// Two figures from one run, and what their ratio should be.
pub struct Comparison {
    work: String,
    unit: &'static str,
    ours: f64,
    beside: (&'static str, f64),
    goal: Goal,
}

pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
}

impl Plan {
    /// The median of each figure, over runs that each measure them all.
    fn medians<const N: usize>(&self, mut run: impl FnMut() -> Result<[f64; N]>) -> Result<[f64; N]> {
        let runs = (0..self.runs)
            .map(|_| run().inspect(|figures| eprintln!("  {figures:.1?}")))
            .collect::<Result<Vec<_>>>()?;
        Ok(std::array::from_fn(|index| {
            let mut figures: Vec<f64> = runs.iter().map(|run| run[index]).collect();
            figures.sort_by(f64::total_cmp);
            figures[figures.len() / 2]
        }))
    }
}

fn main() -> Result<()> {
    let plan = Plan::parse();
    ensure!(!cfg!(debug_assertions), "figures from a debug build mean nothing; use `cargo xtask bench`");
    let mut comparisons = Vec::new();
    for (name, suite) in
        SUITES.iter().filter(|(name, _)| plan.suites.is_empty() || plan.suites.iter().any(|named| named == name))
    {
        eprintln!("{name}");
        comparisons.extend(suite(&plan)?);
    }
    println!("| Work | Grantbook | Beside | Ratio | Goal |\n|---|---|---|---|---|");
    for Comparison { work, unit, ours, beside: (other, theirs), goal } in comparisons {
        let ratio = ours / theirs;
        let (goal, is_met) = match goal {
            Goal::AtLeast(least) => (format!("≥ {least}"), ratio >= least),
            Goal::AtMost(most) => (format!("≤ {most}"), ratio <= most),
        };
        println!(
            "| {work} | {ours:.0}{unit} | {other}: {theirs:.0}{unit} | {ratio:.2} | {goal}, {} |",
            if is_met { "met" } else { "**not met**" }
        );
    }
    Ok(())
}
