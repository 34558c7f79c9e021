//! Runs the real writers, acceptance rule, projectors and outbox on a simulated log, disk, network and clock.
//!
//! A seed decides everything, so a failure can be run again. A separate, naive model judges each run.

mod clients;
mod disk;
mod link;
mod model;
mod run;
mod world;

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
    #[arg(long, value_parser = ["fencing", "idempotency", "acceptance"])]
    without: Option<String>,
    /// Prints each fault, each answer and the nodes' logs. Use it with one seed.
    #[arg(long)]
    verbose: bool,
}

/// Runs seeds on every core, until a few have failed.
fn sweep(seeds: std::ops::Range<u64>, without: Option<Safeguard>) -> (Vec<(u64, Failure)>, Counts) {
    let (next, found) = (AtomicU64::new(seeds.start), Mutex::new((Vec::new(), Counts::new())));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < seeds.end
            && found.lock().0.len() < FAILURES_MAX
        {
            match run::seed(seed, without) {
                Ok(trace) => {
                    trace.counts.into_iter().for_each(|(name, count)| *found.lock().1.entry(name).or_default() += count)
                }
                Err(failure) => found.lock().0.push((seed, failure)),
            }
            if seed % 10_000 == 9_999 {
                eprintln!("seed {seed}");
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from)).for_each(|_| _ = scope.spawn(work))
    });
    found.into_inner()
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
    let is_named = |safeguard: &Safeguard| without.as_deref() == Some(&format!("{safeguard:?}").to_lowercase());
    let (failures, counts) = sweep(
        from..from + seeds,
        [Safeguard::Fencing, Safeguard::Idempotency, Safeguard::Acceptance].into_iter().find(is_named),
    );
    for (seed, failure) in &failures {
        println!("seed {seed} failed: {failure:?}\n  run it again with: cargo xtask sim 1 --from {seed}");
    }
    if !failures.is_empty() {
        return ExitCode::FAILURE;
    }
    println!("{seeds} seeds passed, from {from}. In them:");
    counts.iter().for_each(|(name, count)| println!("{count:>12} {name}"));
    ExitCode::SUCCESS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_invariants_hold_through_every_kind_of_fault() {
        let (failures, counts) = sweep(0..200, None);
        assert!(failures.is_empty(), "seeds failed: {failures:?}");
        let happened = [
            "appends lost",
            "appends repeated",
            "appends stored late",
            "appends unacknowledged",
            "clock jumps",
            "crashes",
            "rival writers",
        ];
        for name in happened.into_iter().chain([
            "read models lost",
            "read models stale",
            "consumes",
            "refusals",
            "replays",
            "reads",
        ]) {
            assert!(counts.get(name).is_some_and(|count| *count > 10), "too few {name}: {counts:?}");
        }
    }

    #[test]
    fn faults_that_long_runs_found_stay_mended() {
        // A forwarded message that arrives twice, and a writer whose clock is a year behind.
        for seed in [10_497, 11_830, 17_143, 13_372, 14_400] {
            assert!(run::seed(seed, None).is_ok(), "seed {seed}");
        }
    }

    #[test]
    fn a_seed_runs_the_same_every_time() {
        for seed in 0..10 {
            assert_eq!(run::seed(seed, None).unwrap(), run::seed(seed, None).unwrap(), "seed {seed}");
        }
    }

    #[test]
    fn without_any_one_safeguard_an_invariant_breaks() {
        for safeguard in [Safeguard::Fencing, Safeguard::Idempotency, Safeguard::Acceptance] {
            assert!(
                (0..200).any(|seed| matches!(run::seed(seed, Some(safeguard)), Err(Failure::Broken(_)))),
                "{safeguard:?}"
            );
        }
    }
}
