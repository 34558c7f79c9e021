//! Nobody gets an unpaid period by way of rollover.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::answers::{DAY, amount, counts_until, has_waiting_change, is_subscription, list, text};
use super::cases::{Case, Step};
use super::products::targets;
use super::run::{Counted, fail};
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

/// A line is emptied just before a suspension or a lapse of 70 days. Afterwards it has no more than its quantity.
///
/// Preconditions: no hold can give anything back, and no change is waiting.
#[test]
fn a_line_that_was_empty_when_its_paid_time_stopped_has_no_rollover_afterwards() {
    holds(empty_and_stop, &[("resume_order", 3), ("renew_order", 2)]);
}

fn empty_and_stop(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    for step in case.before.iter().filter(|step| step.operation != "place_hold") {
        let _ = twins.send_to_plain(step);
    }
    twins.wait_until(case.moment);
    let mut orders = twins.plain.open_orders();
    orders.retain(|order| order["status"] == "active" && !is_subscription(order) && !has_waiting_change(order));
    orders.retain(|order| list(&order["licenses"]).iter().any(rolls_over));
    let Some(order) = dice.pick_if_any(&orders) else { return };
    let mut licenses: Vec<&Value> = list(&order["licenses"]).iter().filter(|license| rolls_over(license)).collect();

    let last_end = list(&order["licenses"]).iter().filter_map(counts_until).max();
    let mut lapses = false;
    if let Some(end) = last_end
        && end > case.moment
        && !dice.one_in(4)
    {
        lapses = true;
        licenses.retain(|license| counts_until(license) == last_end);
        twins.wait_until(end.plus_seconds(-1));
    }
    let stopped_at = twins.now();
    for target in targets() {
        let _ = twins.send_to_plain(&Step::consume(stopped_at, &target, json!("all")));
    }
    let mut emptied = BTreeSet::new();
    for Counted { license, left } in twins.plain.counted(stopped_at) {
        if left == 0 && licenses.iter().any(|stopping| stopping["id"] == license["id"]) {
            emptied.insert(text(&license["id"]));
        }
    }

    let back_at = stopped_at.plus_seconds(70 * DAY);
    let back = if lapses {
        Step::new(back_at, "renew_order", json!({"id": order["id"]}))
    } else {
        if twins.send_to_plain(&Step::new(stopped_at, "suspend_order", json!({"id": order["id"]}))).is_err() {
            return;
        }
        Step::new(back_at, "resume_order", json!({"id": order["id"], "extend": dice.one_in(2)}))
    };
    if twins.send_to_plain(&back).is_err() {
        return;
    }
    for Counted { license, left } in twins.plain.counted(back_at) {
        if emptied.contains(&text(&license["id"])) {
            if left > amount(&license["quantity"]) {
                fail(format!("unpaid time has left {left} on {license}"));
            }
            twins.reach(back.operation);
        }
    }
}

fn rolls_over(license: &Value) -> bool {
    amount(&license["reset"]["rollover_max"]) > 0
}
