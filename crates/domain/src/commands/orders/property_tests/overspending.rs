//! Audits every draw of a customer who spends all that there is, from answers and events alone.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::answers::{LineClass, amount, counts_until, list, text, time};
use super::cases::{Case, Step};
use super::products::targets;
use super::run::{Run, fail};
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

/// It has no preconditions. Each draw must meet its license's condition, lie in a period that overlaps paid time or
/// grace, and keep that period within what its order was ever granted in that class of lines.
#[test]
fn nobody_spends_more_than_was_granted_or_in_a_period_that_is_unpaid() {
    holds(
        spend_everything,
        &[("spent all that was granted", 20), ("spent after an amendment", 10), ("spent late", 10)],
    );
}

fn spend_everything(case: &Case, twins: &mut Twins, _: &mut Dice) {
    let mut audit = Audit::default();
    for step in &case.before {
        audit.send(twins, step);
    }
    for step in &case.after {
        audit.send(twins, step);
        for target in targets() {
            audit.send(twins, &Step::consume(step.at, &target, json!("all")));
        }
    }
}

/// One period of one class of an order's lines. A lasting line's period is all of time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Period {
    order: String,
    class: LineClass,
    start: Time,
    end: Time,
}

#[derive(Default)]
struct Audit {
    /// When licenses were shown to be in force. It is noted as time passes, so no later command can rewrite it.
    paid: Vec<Period>,
    seen_licenses: BTreeSet<String>,
    /// The earliest end that a license of each order has shown.
    first_ends: BTreeMap<String, Time>,
    spent: BTreeMap<Period, u64>,
    /// What each consumption drew, by its id.
    draws: BTreeMap<String, Vec<(Period, u64)>>,
}

impl Audit {
    fn send(&mut self, twins: &mut Twins, step: &Step) {
        let Ok(answer) = twins.send_to_plain(step) else { return };
        match step.operation {
            "consume" | "commit_hold" => {
                for draw in list(&answer["drawn"]) {
                    self.charge(twins, step, &answer, draw);
                }
            }
            "reverse" => {
                for (period, quantity) in self.draws.remove(&text(&answer["id"])).unwrap() {
                    *self.spent.get_mut(&period).unwrap() -= quantity;
                }
            }
            "place_hold" | "release_hold" | "put_product" => {}
            _ => self.note_paid_time(&mut twins.plain),
        }
    }

    fn note_paid_time(&mut self, run: &mut Run) {
        let now = run.story.now;
        // What was in force until this command may have been spent at this same instant.
        for paid in &mut self.paid {
            paid.end = paid.end.min(now.plus_seconds(1));
        }
        let orders = run.open_orders();
        let licenses = run.read("list_licenses", json!({"limit": 1000}));
        for license in list(&licenses["items"]) {
            let order_id = text(&license["order"]);
            if let Some(end) = time(&license["ends_at"]) {
                let first_end = self.first_ends.entry(order_id.clone()).or_insert(end);
                *first_end = end.min(*first_end);
            }
            let is_new = self.seen_licenses.insert(text(&license["id"]));
            let active_order = orders.iter().find(|order| order["id"] == order_id && order["status"] == "active");
            let Some(order) = active_order else { continue };
            let starts_at = time(&license["starts_at"]).unwrap();
            let start = if is_new { starts_at } else { starts_at.max(now) };
            let ends = [counts_until(license), time(&license["ended_at"]), time(&order["pending"]["cancels_at"])];
            let end = ends.into_iter().flatten().min().unwrap_or(Time::MAX);
            self.paid.push(Period { order: order_id, class: LineClass::of(license), start, end });
        }
    }

    fn is_paid(&self, period: &Period) -> bool {
        self.paid.iter().any(|paid| {
            let overlaps = paid.start.max(period.start) < paid.end.min(period.end);
            paid.order == period.order && paid.class == period.class && overlaps
        })
    }

    fn charge(&mut self, twins: &mut Twins, step: &Step, consumption: &Value, draw: &Value) {
        let license = twins.plain.license(&draw["license"]);
        let class = LineClass::of(&license);
        if !class.serves(step.target.as_ref().unwrap()) {
            fail(format!("{draw} does not meet the condition of {license}"));
        }

        let is_late = step.fields["occurred_at"].is_string();
        let mut period = Period { order: text(&license["order"]), class, start: Time::MIN, end: Time::MAX };
        if period.class.resets {
            period.start = time(&draw["period_start"]).unwrap();
            period.end = time(&draw["period_end"]).unwrap();
        }
        let mut must_be_paid = period.clone();
        if step.operation == "consume" && !is_late {
            must_be_paid.start = step.at;
            must_be_paid.end = step.at.plus_seconds(1);
        }
        if !self.is_paid(&must_be_paid) {
            fail(format!("{draw} overlaps no paid time or grace. It is of {license}"));
        }

        let granted = self.granted(&twins.plain, &period);
        let quantity = amount(&draw["quantity"]);
        let spent = self.spent.entry(period.clone()).or_default();
        *spent += quantity;
        if *spent > granted {
            fail(format!("{spent} is spent where {granted} was granted, in {period:?}"));
        }
        if *spent == granted {
            twins.reach("spent all that was granted");
        }
        if license["replaces"].is_string() {
            twins.reach("spent after an amendment");
        }
        if is_late {
            twins.reach("spent late");
        }
        self.draws.entry(text(&consumption["id"])).or_default().push((period, quantity));
    }

    /// The most that a period can hold: each line once, at its largest and with all the rollover that it can have.
    ///
    /// It holds that again for each time that its usage may have started afresh: with a license that starts after an
    /// end, which may be a new term, and after each trial of a subscription.
    fn granted(&self, run: &Run, period: &Period) -> u64 {
        let first_end = self.first_ends.get(&period.order).copied().unwrap_or(Time::MAX);
        let mut largest: BTreeMap<String, u64> = BTreeMap::new();
        let mut new_terms = BTreeSet::new();
        for license in run.story.events("license_granted") {
            if license["order"] != period.order || LineClass::of(&license) != period.class {
                continue;
            }
            let line = json!([license["order_item"], license["product"], license["product_item"]]).to_string();
            let size = amount(&license["quantity"]) + amount(&license["reset"]["rollover_max"]);
            let largest_size = largest.entry(line).or_default();
            *largest_size = size.max(*largest_size);
            let starts_at = time(&license["starts_at"]).unwrap();
            if starts_at >= first_end {
                new_terms.insert(starts_at);
            }
        }
        let reports = run.story.events("subscription_reported");
        let trials = reports.iter().filter(|report| report["id"] == period.order && report["status"] == "trialing");
        let times = 1 + new_terms.len() + trials.count();
        largest.values().sum::<u64>() * times as u64
    }
}
