//! Whether a priced consume under three budgets costs more than twice a plain one, with few subjects or many.

use std::fmt::Write;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::spender::{self, Spender};
use crate::grantbook::Node;
use crate::load::Request;
use crate::rates::{BATCH_CONNECTIONS, BATCH_ITEMS, CONNECTIONS};
use crate::report::figure;
use crate::{Comparison, Goal, Plan};

/// Of the two priced tenants.
const SUBJECTS: [usize; 2] = [10, 100_000];
/// Twice as long as a change may wait for its flush.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(60);

/// How the consumes are sent.
#[derive(Clone, Copy)]
enum Sending {
    Singly,
    InBatches,
}

impl Sending {
    fn description(self) -> &'static str {
        match self {
            Self::Singly => "on 64 connections",
            Self::InBatches => "in batches of 1,000",
        }
    }

    fn connections(self) -> u32 {
        match self {
            Self::Singly => CONNECTIONS,
            Self::InBatches => BATCH_CONNECTIONS,
        }
    }

    fn consumes_in_request(self) -> u64 {
        match self {
            Self::Singly => 1,
            Self::InBatches => BATCH_ITEMS,
        }
    }

    fn write(self, spender: &Spender, request: &mut Request) {
        request.method = "POST";
        match self {
            Self::Singly => {
                request.is_keyed = true;
                let _ = write!(request.path, "/v1/tenants/{}/consume", spender.tenant);
                spender.write_consume(&mut request.body);
            }
            Self::InBatches => {
                request.path.push_str("/v1/batch");
                write_batch(spender, &mut request.body);
            }
        }
    }
}

fn write_batch(spender: &Spender, body: &mut String) {
    body.push_str(r#"{"items":["#);
    for index in 0..BATCH_ITEMS {
        if index > 0 {
            body.push(',');
        }
        let key = fastrand::u128(..);
        let _ = write!(body, r#"{{"tenant":"{}","idempotency_key":"{key:032x}","consume":"#, spender.tenant);
        spender.write_consume(body);
        body.push('}');
    }
    body.push_str("]}");
}

/// Nanoseconds for each consume.
struct Cost {
    wall: f64,
    cpu: f64,
}

pub fn compare(plan: &Plan) -> Result<Vec<Comparison>> {
    let node = Node::start(&[])?;
    spender::define_features(&node)?;
    let plain = Rc::new(Spender::plain(&node)?);
    let few = Rc::new(Spender::priced(&node, SUBJECTS[0])?);
    let many = Rc::new(Spender::priced(&node, SUBJECTS[1])?);
    node.wait_until_idle()?;

    let mut comparisons = Vec::new();
    for sending in [Sending::Singly, Sending::InBatches] {
        let [plain_wall, few_wall, many_wall, plain_cpu, few_cpu, many_cpu] = plan.medians(|| {
            let plain = measure(plan, &node, &plain, sending)?;
            let few = measure(plan, &node, &few, sending)?;
            let many = measure(plan, &node, &many, sending)?;
            Ok([plain.wall, few.wall, many.wall, plain.cpu, few.cpu, many.cpu])
        })?;
        comparisons.extend([
            comparison(sending, SUBJECTS[0], "wall time", few_wall, plain_wall),
            comparison(sending, SUBJECTS[0], "CPU time", few_cpu, plain_cpu),
            comparison(sending, SUBJECTS[1], "wall time", many_wall, plain_wall),
            comparison(sending, SUBJECTS[1], "CPU time", many_cpu, plain_cpu),
        ]);
    }
    Ok(comparisons)
}

fn comparison(sending: Sending, subjects: usize, clock: &str, priced: f64, plain: f64) -> Comparison {
    let work = format!("A priced consume {}, {} subjects, {clock}", sending.description(), figure(subjects as f64));
    Comparison::new(&work, " ns", priced, ("a plain one", plain), Goal::AtMost(2.0))
}

/// The run goes on until a flush has fallen into it. The flush that follows it counts too.
fn measure(plan: &Plan, node: &Node, spender: &Rc<Spender>, sending: Sending) -> Result<Cost> {
    let flushes_before = node.metric("flushes_total")?;
    let cpu_before = node.cpu_time()?;
    let started = Instant::now();

    let mut consumes = send(node, spender, sending, plan.seconds)?;
    while node.metric("flushes_total")? == flushes_before {
        ensure!(started.elapsed() < FLUSH_TIMEOUT, "the read models were not flushed in {FLUSH_TIMEOUT:?}");
        consumes += send(node, spender, sending, 1)?;
    }
    let under_load = started.elapsed();
    let flushing = node.wait_until_idle()?;
    let cpu = node.cpu_time()? - cpu_before;

    spender.check(node)?;
    let nanos_each = |time: Duration| time.as_nanos() as f64 / consumes as f64;
    Ok(Cost { wall: nanos_each(under_load + flushing), cpu: nanos_each(cpu) })
}

/// Returns how many consumes were sent.
fn send(node: &Node, spender: &Rc<Spender>, sending: Sending, seconds: u64) -> Result<u64> {
    let spender = Rc::clone(spender);
    let measured = node.load(sending.connections(), seconds).run(move |request| sending.write(&spender, request))?;
    Ok(measured.requests * sending.consumes_in_request())
}
