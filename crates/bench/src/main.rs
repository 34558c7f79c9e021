//! Measures Grantbook beside its peers, or beside itself at another size, in turn and in one run.

mod accounts;
mod caller;
mod fairness;
mod grantbook;
mod growth;
mod kafka;
mod load;
mod peers;
mod process;
mod rates;
mod report;
mod reports;
mod scaling;
mod spending;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;

/// A group of comparisons.
type Suite = fn(&Plan) -> Result<Vec<Comparison>>;

const SUITES: &[(&str, Suite)] = &[
    ("consumes", rates::consumes),
    ("hot", rates::hot_tenant),
    ("batches", rates::batches),
    ("latency", rates::latency),
    ("kafka", kafka::all),
    ("checks", rates::checks),
    ("summaries", rates::summaries),
    ("tenants", scaling::large_tenants),
    ("accounts", accounts::large_accounts),
    ("spending", spending::run),
    ("fairness", fairness::run),
    ("hierarchy", scaling::hierarchy),
    ("past", scaling::past),
    ("reports", reports::run),
    ("growth", growth::twenty_million),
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
    /// Draws the comparisons with PostgreSQL and Redis in this SVG file.
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Also runs the suites `accounts` and `fairness` on this earlier release, which is built from git.
    #[arg(long, value_name = "VERSION", requires = "beside_binary")]
    beside: Option<String>,
    /// Also runs the suites `accounts` and `fairness` on this binary. `--beside` sets it.
    #[arg(long, value_name = "PATH")]
    beside_binary: Option<PathBuf>,
    /// Shrinks the 10 million events of the suite `reports`. Below 100 a debug build runs it too.
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u8).range(1..=100))]
    events_percent: u8,
    #[command(flatten)]
    fairness: fairness::Options,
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
    None,
}

impl Comparison {
    fn new(work: &str, unit: &'static str, ours: f64, beside: (&'static str, f64), goal: Goal) -> Self {
        Self { work: work.to_owned(), unit, ours, beside, goal }
    }
}

impl Plan {
    fn beside_name(&self) -> &str {
        self.beside.as_deref().unwrap_or("the other binary")
    }

    /// Whether one suite is only being tried out, at less than its full size.
    fn is_trial(&self) -> bool {
        if self.suites == ["reports"] {
            return self.events_percent < 100;
        }
        self.suites == ["fairness"] && self.fairness.is_trial()
    }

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
    ensure!(
        plan.is_trial() || !cfg!(debug_assertions),
        "figures from a debug build mean nothing; use `cargo xtask bench`"
    );
    let mut comparisons = Vec::new();
    for (name, suite) in SUITES {
        if plan.suites.is_empty() || plan.suites.iter().any(|named| named == name) {
            eprintln!("{name}");
            comparisons.extend(suite(&plan)?);
        }
    }
    if !comparisons.is_empty() {
        print!("{}", report::table(&comparisons));
    }
    if let Some(path) = &plan.chart {
        std::fs::write(path, report::chart(&comparisons))?;
    }
    Ok(())
}
