//! Whether a backtest of a whole ledger reproduces it, keeps up with a rebuild, and leaves live requests alone.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;
use serde_json::{Value, json};

use super::ledger::{Ledger, TENANTS};
use super::live;
use crate::rates::rate;
use crate::report::figure;
use crate::{Comparison, Goal, Plan};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const TIMEOUT: Duration = Duration::from_secs(1800);

/// This is one run, because it takes minutes.
pub fn compare(plan: &Plan, ledger: &mut Ledger) -> Result<Vec<Comparison>> {
    let wait = || {
        std::thread::sleep(Duration::from_secs(plan.seconds * plan.runs));
        Ok(())
    };
    // The first requests meet cold caches, which would make the usual p99 too easy to stay under.
    let ((), warming) = live::during(&ledger.node, wait)?;
    let ((), before) = live::during(&ledger.node, wait)?;
    let (backtesting, during) = live::during(&ledger.node, || time_backtest(ledger))?;
    let [rebuilding, _] = ledger.node.while_stopped(&["rebuild"])?;

    let live_consumes = warming.consumes.len() + before.consumes.len() + during.consumes.len();
    ledger.node.check_used(TENANTS, live_consumes)?;
    ledger.check_balance()?;

    let backtest_rate = ledger.consumes() as f64 / backtesting.as_secs_f64();
    let rebuild_rate = (ledger.consumes() + live_consumes) as f64 / rebuilding.as_secs_f64();
    let work = format!("A backtest of {} events, with an empty proposal", figure(ledger.consumes() as f64));
    Ok(vec![
        rate(&work, backtest_rate, ("a rebuild", rebuild_rate), 0.5),
        p99("Check p99 at 500/s during it", &during.checks, &before.checks),
        p99("Consume p99 at 500/s during it", &during.consumes, &before.consumes),
    ])
}

fn p99(work: &str, during: &Histogram<u64>, before: &Histogram<u64>) -> Comparison {
    let micros = |latencies: &Histogram<u64>| latencies.value_at_quantile(0.99) as f64;
    Comparison::new(work, " µs", micros(during), ("before it", micros(before)), Goal::AtMost(2.0))
}

/// It covers all the months, and none of the live traffic.
fn time_backtest(ledger: &Ledger) -> Result<Duration> {
    let started = Instant::now();
    let request = json!({"proposal": {}, "to": ledger.end().to_string()});
    let mut backtest = ledger.node.call("POST", "/v1/backtests", request)?;
    let path = format!("/v1/backtests/{}", backtest["id"].as_str().context("a backtest has no id")?);
    while backtest["status"] == "running" {
        ensure!(started.elapsed() < TIMEOUT, "the backtest did not end in {TIMEOUT:?}");
        std::thread::sleep(POLL_INTERVAL);
        backtest = ledger.node.call("GET", &path, Value::Null)?;
    }
    let elapsed = started.elapsed();

    ensure!(backtest["status"] == "done", "the backtest did not finish: {backtest}");
    check_no_difference(ledger, &backtest["totals"])?;
    Ok(elapsed)
}

/// Both sides must equal what was sent, so a backtest that replayed nothing fails too.
fn check_no_difference(ledger: &Ledger, totals: &Value) -> Result<()> {
    let features = totals["features"].as_array().context("a backtest has no features")?;
    let tokens = features.iter().find(|feature| feature["feature"] == "tokens").context("it has no tokens")?;
    let expectations = [
        ("requests", &totals["requests"], ledger.consumes() + ledger.refusals()),
        ("actual refusals", &totals["refused"]["actual"], ledger.refusals()),
        ("proposed refusals", &totals["refused"]["proposed"], ledger.refusals()),
        ("newly refused", &totals["newly_refused"], 0),
        ("newly allowed", &totals["newly_allowed"], 0),
        ("actual tokens", &tokens["used"]["actual"], ledger.total()),
        ("proposed tokens", &tokens["used"]["proposed"], ledger.total()),
    ];
    for (name, found, expected) in expectations {
        ensure!(*found == expected, "the backtest should have {expected} {name}: {totals}");
    }
    ensure!(totals["unreplayed"] == json!([]), "the backtest passed over some commands: {totals}");
    Ok(())
}
