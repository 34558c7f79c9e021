//! Checks and consumes at a steady rate, for as long as some other work takes.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use hdrhistogram::Histogram;

use super::ledger::TENANTS;
use crate::grantbook::Node;
use crate::load::{Load, Request};
use crate::rates::{check, consume};

/// Of checks, and again of consumes.
const REQUESTS_PER_SECOND: f64 = 500.0;
const CONNECTIONS: u32 = 32;

/// How long requests took, in microseconds.
pub struct Latencies {
    pub checks: Histogram<u64>,
    pub consumes: Histogram<u64>,
}

/// The traffic ends within a second after `work` does. It fails if any request is refused.
pub fn during<T>(node: &Node, work: impl FnOnce() -> Result<T>) -> Result<(T, Latencies)> {
    let load = Load { rate: Some(REQUESTS_PER_SECOND), ..node.load(CONNECTIONS, 1) };
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let checking = scope.spawn(|| send_until(&is_done, load, check));
        let consuming = scope.spawn(|| send_until(&is_done, load, consume));
        let result = work();
        is_done.store(true, Ordering::Relaxed);
        let checks = checking.join().expect("the checks' thread does not panic")?;
        let consumes = consuming.join().expect("the consumes' thread does not panic")?;
        Ok((result?, Latencies { checks, consumes }))
    })
}

/// Repeats the load, with the requests that `over_tenants` makes for a number of tenants.
fn send_until<M>(is_done: &AtomicBool, load: Load, over_tenants: fn(u32) -> M) -> Result<Histogram<u64>>
where
    M: Fn(&mut Request) + 'static,
{
    let mut micros = load.run(over_tenants(TENANTS))?.micros;
    while !is_done.load(Ordering::Relaxed) {
        let measured = load.run(over_tenants(TENANTS))?;
        micros.add(&measured.micros)?;
    }
    Ok(micros)
}
