//! Whether a ledger slows down or swells as it grows tenfold. This is one run, because it takes minutes.

use anyhow::Result;

use crate::grantbook::Node;
use crate::rates::{BATCH_CONNECTIONS, BATCH_ITEMS, batch, rate};
use crate::{Comparison, Goal, Plan};

const TENANTS: u32 = 100_000;
const SMALL_EVENTS: u64 = 2_000_000;
const LARGE_EVENTS: u64 = 20_000_000;
/// A rate is taken over this many events, up to the size that it is for.
const WINDOW_EVENTS: u64 = 1_500_000;
const MIB: f64 = (1 << 20) as f64;

pub fn twenty_million(_plan: &Plan) -> Result<Vec<Comparison>> {
    let mut node = Node::with_tenants(TENANTS, &[])?;
    let (mut consumes, setup_events) = (0, 3 * u64::from(TENANTS));
    let mut grow_to = |events: u64| {
        let (mut counted, mut seconds) = (0, 0.0);
        while consumes + setup_events < events {
            let measured = node.load(BATCH_CONNECTIONS, 1).run(batch(TENANTS))?;
            consumes += measured.requests * BATCH_ITEMS;
            if consumes + setup_events > events - WINDOW_EVENTS {
                (counted, seconds) =
                    (counted + measured.requests * BATCH_ITEMS, seconds + measured.elapsed.as_secs_f64());
            }
        }
        let [resident, _] = node.footprint()?;
        // Only the first start after the load counts: a later one finds a snapshot of sled.
        let start = node.while_stopped(&[])?[1].as_millis() as f64;
        node.check_used(TENANTS, consumes)?;
        anyhow::Ok([
            counted as f64 / seconds,
            start,
            resident / MIB,
            node.footprint()?[1] / (consumes + setup_events) as f64,
        ])
    };
    let ([small_rate, small_start, ..], [large_rate, large_start, resident, disk]) =
        (grow_to(SMALL_EVENTS)?, grow_to(LARGE_EVENTS)?);
    Ok(vec![
        rate("Batches at 20 million events over 100,000 tenants", large_rate, ("2 million", small_rate), 0.8),
        Comparison::new("Its peak resident memory", " MiB", resident, ("the limit", 1024.0), Goal::AtMost(1.0)),
        Comparison::new("Its disk for each event", " bytes", disk, ("the limit", 400.0), Goal::AtMost(1.0)),
        Comparison::new("Its restart", " ms", large_start, ("2 million", small_start), Goal::AtMost(2.0)),
    ])
}
