//! Runs the real writers, acceptance rule, projectors and outbox on a simulated log, disk, network and clock.
//!
//! A seed decides everything, so a failure can be run again. A separate, naive model checks each run.

mod audit;
mod clients;
mod disk;
mod link;
mod model;
mod network;
mod run;
mod world;

use std::ops::Range;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};

use clap::Parser;
use grantbook_log::Safeguard;
use parking_lot::Mutex;

use run::Failure;
use world::Counts;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const FAILURES_MAX: usize = 10;

/// By the names that `--without` takes.
const SAFEGUARDS: [(&str, Safeguard); 5] = [
    ("fencing", Safeguard::Fencing),
    ("idempotency", Safeguard::Idempotency),
    ("acceptance", Safeguard::Acceptance),
    ("clock-check", Safeguard::ClockCheck),
    ("forward-once", Safeguard::ForwardOnce),
];

#[derive(Parser)]
#[command(bin_name = "cargo xtask sim")]
struct Arguments {
    /// How many seeds to run.
    #[arg(default_value_t = 5000)]
    seeds: u64,
    /// The first of them.
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// Switches a safeguard off. The run should then fail.
    #[arg(long, value_parser = SAFEGUARDS.map(|(name, _)| name))]
    without: Option<String>,
    /// Prints each fault, each answer and the nodes' logs. Use it with one seed.
    #[arg(long)]
    verbose: bool,
}

/// What came of some seeds.
#[derive(Default)]
struct Findings {
    failures: Vec<(u64, Failure)>,
    /// Summed over the seeds that passed.
    counts: Counts,
}

fn main() -> ExitCode {
    let Arguments { seeds, from, without, verbose } = Arguments::parse();
    if verbose {
        tracing_subscriber::fmt()
            .with_max_level(tracing::Level::DEBUG)
            .without_time()
            .with_target(false)
            .with_ansi(false)
            .init();
    }
    let findings = run_seeds(from..from + seeds, without.as_deref().and_then(safeguard_named));
    for (seed, failure) in &findings.failures {
        println!("seed {seed} failed: {failure:?}\n  run it again with: cargo xtask sim 1 --from {seed}");
    }
    if !findings.failures.is_empty() {
        return ExitCode::FAILURE;
    }
    println!("{seeds} seeds passed, from {from}. In them:");
    for (name, count) in &findings.counts {
        println!("{count:>12} {name}");
    }
    ExitCode::SUCCESS
}

fn safeguard_named(wanted: &str) -> Option<Safeguard> {
    let (_, safeguard) = SAFEGUARDS.into_iter().find(|(name, _)| *name == wanted)?;
    Some(safeguard)
}

/// Runs seeds on every core, until a few have failed.
fn run_seeds(seeds: Range<u64>, without: Option<Safeguard>) -> Findings {
    let next_seed = AtomicU64::new(seeds.start);
    let findings = Mutex::new(Findings::default());
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| take_seeds(&next_seed, seeds.end, without, &findings));
        }
    });
    findings.into_inner()
}

/// One thread's part of [`run_seeds`].
fn take_seeds(next_seed: &AtomicU64, end: u64, without: Option<Safeguard>, findings: &Mutex<Findings>) {
    loop {
        let seed = next_seed.fetch_add(1, Ordering::Relaxed);
        if seed >= end || findings.lock().failures.len() >= FAILURES_MAX {
            return;
        }
        match run::run_seed(seed, without) {
            Ok(trace) => {
                for (name, count) in trace.counts {
                    *findings.lock().counts.entry(name).or_default() += count;
                }
            }
            Err(failure) => findings.lock().failures.push((seed, failure)),
        }
        if seed % 10_000 == 9_999 {
            eprintln!("seed {seed}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Failure, SAFEGUARDS, run_seeds};
    use crate::run::{Trace, run_seed};

    const SEEDS: u64 = 200;
    const DIFFERING_LINES_SHOWN: usize = 3;

    /// The records come first, since they are in the order of time, and show best where two runs part.
    fn lines_of(trace: &Trace) -> Vec<String> {
        let mut lines = Vec::new();
        for record in &trace.records {
            lines.push(format!("{record:?}"));
        }
        for operation in &trace.operations {
            lines.push(format!("{operation:?}"));
        }
        for event in trace.histories.iter().flatten() {
            lines.push(format!("{event:?}"));
        }
        lines.push(format!("{:?}", trace.counts));
        lines
    }

    fn first_difference(first: &Trace, second: &Trace) -> String {
        let first_lines = lines_of(first);
        let second_lines = lines_of(second);
        let alike = first_lines.iter().zip(&second_lines).take_while(|(one, other)| one == other).count();
        let mut text = format!("the runs differ after {alike} lines");
        for (name, lines) in [("first", first_lines), ("second", second_lines)] {
            for line in lines.iter().skip(alike).take(DIFFERING_LINES_SHOWN) {
                text.push_str(&format!("\n{name}: {line}"));
            }
        }
        text
    }

    #[test]
    fn the_invariants_hold_through_every_kind_of_fault() {
        let findings = run_seeds(0..SEEDS, None);
        assert!(findings.failures.is_empty(), "seeds failed: {:?}", findings.failures);
        let must_happen = [
            "appends lost",
            "appends repeated",
            "appends stored late",
            "appends unacknowledged",
            "clock jumps",
            "clocks behind after a long quiet",
            "crashes",
            "forwards refused and then repeated",
            "rival writers",
            "read models lost",
            "read models stale",
            "consumes",
            "refusals",
            "replays",
            "reads",
        ];
        let counts = findings.counts;
        for name in must_happen {
            assert!(counts.get(name).is_some_and(|count| *count > 10), "too few {name}: {counts:?}");
        }
    }

    #[test]
    fn a_seed_runs_the_same_every_time() {
        for seed in 0..10 {
            let first = run_seed(seed, None).unwrap();
            let second = run_seed(seed, None).unwrap();
            assert!(first == second, "seed {seed}: {}", first_difference(&first, &second));
        }
    }

    #[test]
    fn without_any_one_safeguard_an_invariant_breaks() {
        for (name, safeguard) in SAFEGUARDS {
            let is_noticed = (0..SEEDS).any(|seed| matches!(run_seed(seed, Some(safeguard)), Err(Failure::Broken(_))));
            assert!(is_noticed, "no seed fails without {name}");
        }
    }
}
