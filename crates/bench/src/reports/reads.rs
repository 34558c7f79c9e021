//! Times the same report and the same filter on a small ledger and on a large one, in turn.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::ledger::Ledger;
use super::months::{DAYS, Month, RARE_CONSUMES, RARE_REFERENCE, SUBJECTS, TENANT};
use crate::grantbook::Node;
use crate::load::{Connection, Request, block_on};
use crate::report::figure;
use crate::{Comparison, Goal, Plan};

/// How many reads of each ledger a run takes the mean of.
const READS: u32 = 10;

pub fn compare(plan: &Plan, small: &Ledger, large: &Ledger) -> Result<Vec<Comparison>> {
    let in_turn = |work: String, beside: &'static str, read: fn(&Ledger) -> Result<Duration>| {
        let [small_micros, large_micros] = plan.medians(|| mean_micros(small, large, read))?;
        anyhow::Ok(Comparison::new(&work, " µs", large_micros, (beside, small_micros), Goal::AtMost(1.5)))
    };
    let events = figure(large.consumes() as f64);
    let busy_events = figure(large.busy.consumes() as f64);
    let quiet_events = figure(large.quiet.consumes() as f64);
    Ok(vec![
        in_turn(format!("A report by subject, of a month with {busy_events} events"), "a tenth of them", |ledger| {
            time_report(&ledger.node, ledger.busy)
        })?,
        in_turn(
            format!("A report by subject, of a month with the last {quiet_events} of {events} events"),
            "a tenth of the history",
            |ledger| time_report(&ledger.node, ledger.quiet),
        )?,
        in_turn(format!("Events with a rare reference, among {events}"), "a tenth of the history", time_filter)?,
    ])
}

fn mean_micros(small: &Ledger, large: &Ledger, read: fn(&Ledger) -> Result<Duration>) -> Result<[f64; 2]> {
    let mut small_total = Duration::ZERO;
    let mut large_total = Duration::ZERO;
    for _ in 0..READS {
        small_total += read(small)?;
        large_total += read(large)?;
    }
    Ok([small_total, large_total].map(|total| (total / READS).as_micros() as f64))
}

/// It fails unless every day of every subject is exact.
fn time_report(node: &Node, month: Month) -> Result<Duration> {
    let range = format!("from={}&to={}", month.start(), month.end());
    let path = format!("/v1/tenants/{TENANT}/usage/tokens?{range}&step=day&group_by=subject");
    let (elapsed, report) = time_get(node, path)?;

    ensure!(report["total"] == month.total(), "the total should be {}, and is {}", month.total(), report["total"]);
    let mut subjects = BTreeSet::new();
    for group in report["groups"].as_array().context("a report has no groups")? {
        subjects.insert(check_group(month, group)?);
    }
    ensure!(subjects.into_iter().eq(0..SUBJECTS), "a report does not have exactly the subjects that consumed");
    Ok(elapsed)
}

/// Returns the number of its subject.
fn check_group(month: Month, group: &Value) -> Result<u64> {
    let number = group["key"].as_str().and_then(|key| key.strip_prefix("user-"));
    let subject: u64 = number.context("a group is of no subject")?.parse()?;
    for day in 0..DAYS {
        let expected = month.used_on_day(subject, day);
        let step = &group["items"][day as usize];
        ensure!(step["used"] == expected, "user-{subject} used {expected} on day {day}, and the report has {step}");
    }
    Ok(subject)
}

/// Follows the pages to their end. It fails unless they hold exactly the rare consumes.
fn time_filter(ledger: &Ledger) -> Result<Duration> {
    let first_page = format!("/v1/tenants/{TENANT}/events?reference={RARE_REFERENCE}");
    let mut path = first_page.clone();
    let mut total = Duration::ZERO;
    let mut found = 0;
    loop {
        let (elapsed, page) = time_get(&ledger.node, path)?;
        total += elapsed;
        for event in page["items"].as_array().context("a page has no items")? {
            ensure!(event["data"]["reference"] == RARE_REFERENCE, "the filter let through {event}");
            found += 1;
        }
        let Some(cursor) = page["next_cursor"].as_str() else {
            break;
        };
        path = format!("{first_page}&cursor={cursor}");
    }
    ensure!(found == RARE_CONSUMES, "the filter found {found} of {RARE_CONSUMES} events");
    Ok(total)
}

/// Neither connecting nor parsing the answer is timed.
fn time_get(node: &Node, path: String) -> Result<(Duration, Value)> {
    let request = Request { method: "GET", path, ..Request::default() };
    block_on(async {
        let mut connection = Connection::open(node.port).await?;
        let started = Instant::now();
        let body = connection.send(&request).await?;
        let elapsed = started.elapsed();
        Ok((elapsed, serde_json::from_slice(body)?))
    })
}
