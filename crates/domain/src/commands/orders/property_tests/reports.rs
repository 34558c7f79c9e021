//! A subscription's standing does not depend on how its reports are delivered.

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::answers::{DAY, list};
use super::cases::{Case, Step};
use super::generator::items;
use super::run::{Run, fail};
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

/// The plain twin gets each report once, in order. The other gets each twice, shuffled, and all of them again later.
///
/// Preconditions:
/// - The subscription is new, and its reports arrive at one instant, since timeframes count from their arrival.
/// - Each states `anchor`, and `since` if it is past due. Left out, those depend on which report came first.
/// - No trial follows another status, since only `active` clears `past_due`.
#[test]
fn any_order_of_delivery_of_a_subscriptions_reports_gives_the_same_standing() {
    holds(deliver_in_any_order, &[("active", 5), ("past_due", 3), ("paused", 2), ("ended", 3)]);
}

fn deliver_in_any_order(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    twins.start(case);
    let reports = reports(case.moment, dice);
    for report in &reports {
        let _ = twins.send_to_plain(&Step::new(case.moment, "put_subscription", report.clone()));
    }
    let mut shuffled = reports.clone();
    shuffled.extend_from_slice(&reports);
    dice.shuffle(&mut shuffled);
    for report in &shuffled {
        let _ = twins.extra("put_subscription", report.clone());
    }
    let first_standing = compare(twins);

    twins.wait_until(case.moment.plus_seconds(dice.pick(&[1_i64, 8, 40]) * DAY));
    for report in &reports {
        let _ = twins.extra("put_subscription", report.clone());
    }
    compare(twins);

    if let Some(status) = first_standing["reported"].as_str()
        && shuffled[0] != reports[0]
    {
        twins.reach(status);
    }
}

fn reports(now: Time, dice: &mut Dice) -> Vec<Value> {
    let in_days = |days: i64| json!(now.plus_seconds(days * DAY).to_string());
    let trials = dice.roll(2);
    let mut report = json!({"id": "new", "items": items(dice), "anchor": in_days(0)});
    let mut reports = Vec::new();
    for place in 0..dice.pick(&[2_usize, 3, 4]) {
        let status =
            dice.pick(&["active", "active", "active", "active", "past_due", "past_due", "paused", "paused", "ended"]);
        report["version"] = json!(place + 1);
        report["status"] = json!(if place < trials { "trialing" } else { status });
        report["since"] = if report["status"] == "past_due" { in_days(dice.pick(&[0, -2, -12])) } else { Value::Null };
        report["ends_at"] = if dice.one_in(3) { in_days(dice.pick(&[5, 45])) } else { Value::Null };
        if dice.one_in(2) {
            report["items"] = items(dice).into();
        }
        if dice.one_in(3) {
            report["anchor"] = in_days(dice.pick(&[0, -3, -40]));
        }
        reports.push(report.clone());
    }
    reports
}

/// Returns the standing that the twins agree on.
fn compare(twins: &mut Twins) -> Value {
    let plain = standing(&mut twins.plain);
    let changed = standing(&mut twins.changed);
    if plain != changed {
        fail(format!("the twins differ in their standing\n  plain   {plain}\n  changed {changed}"));
    }
    twins.compare_ahead();
    plain
}

fn standing(run: &mut Run) -> Value {
    let order = run.read("get_order", json!({"id": "new"}));
    let subscription = &order["subscription"];
    let mut standing = json!({"status": order["status"], "reported": subscription["status"]});
    // An end is final, so what else it shows depends on what came before it.
    if subscription["status"] == "ended" {
        return standing;
    }
    for field in ["version", "anchor", "ends_at"] {
        standing[field] = subscription[field].clone();
    }
    if subscription["status"] == "past_due" {
        standing["since"] = subscription["since"].clone();
    }
    let mut items: Vec<String> = list(&order["items"]).iter().map(Value::to_string).collect();
    items.sort();
    standing["items"] = items.into();
    standing
}
