//! A change that is undone leaves no trace in any balance.

use std::collections::BTreeSet;

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::answers::{
    LineClass, amount, every_line_runs, has_waiting_change, is_amended_in_place, list, restated_items, time,
};
use super::cases::{Case, Step};
use super::generator::items;
use super::products;
use super::run::{Run, fail};
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

const SHAPES: [&str; 5] = ["smaller", "larger", "split", "unrelated", "other periods"];

/// One item of an order is exchanged for another product, and comes back at once or after 20 minutes.
///
/// Preconditions:
/// - Neither amendment overtakes a waiting one, or starts a new term.
/// - The other product is of the same plan, so that no lower plan counts meanwhile. No other item ties with it.
/// - What is spent meanwhile is paid in both twins by the same class of lines, and the plain twin has one such line.
/// - If a line has ended or not yet started, the order is not amended again: its copy may have given its timeframe a
///   new end, which a later amendment would take up.
#[test]
fn amending_away_and_back_within_a_period_gains_nothing_and_loses_nothing() {
    let mut situations = SHAPES.map(|shape| (shape, 2)).to_vec();
    situations.push(("spent meanwhile", 1));
    holds(amend_away_and_back, &situations);
}

/// Preconditions: nothing was waiting already, and only spending comes between the change and its withdrawal. Nothing is
/// spent under a cancellation, since that rightly puts a pack before an allowance which would outlast it.
#[test]
fn scheduling_a_change_and_withdrawing_it_changes_no_balance() {
    let situations = [("cancel_order", 3), ("amend_order", 5), ("migrate_order", 3), ("spent meanwhile", 5)];
    holds(schedule_and_withdraw, &situations);
}

fn amend_away_and_back(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    twins.start(case);
    // Periods, terms and holds end on the hour, so none ends between the two amendments.
    twins.wait_until(case.moment.plus_seconds(600));
    let now = twins.now();
    let orders = twins.plain.open_orders();
    let amendable: Vec<&Value> = orders.iter().filter(|order| is_amended_in_place(order, now)).collect();
    let Some(order) = dice.pick_if_any(&amendable) else { return };
    let home = restated_items(order);
    let place = dice.roll(home.len());
    let product = twins.product_of(&order["items"][place]);
    if has_tie(&orders, &product) {
        return;
    }
    let is_used = twins.plain.used_licenses(order).iter().any(|license| license["product"] == product["id"]);

    let shape = dice.pick(&SHAPES);
    twins.publish(reshaped(&product, shape, dice));
    let mut away = home.clone();
    away[place]["product"] = "away".into();
    let Ok(amended) = twins.extra("amend_order", json!({"id": order["id"], "items": away})) else { return };
    if !is_amended_in_place(&amended, now) {
        return;
    }
    let spends = shape != "unrelated" && every_line_runs(order, now) && dice.one_in(3);
    if spends && !spend_alike(twins, &product, dice) {
        return;
    }
    twins.wait_until(now.plus_seconds(dice.pick(&[0, 1200])));
    if let Err(code) = twins.extra("amend_order", json!({"id": order["id"], "items": home})) {
        fail(format!("the way back was refused as {code}"));
    }

    let mut later = case.after.clone();
    if !every_line_runs(order, now) {
        later.retain(|step| step.operation != "amend_order" || step.fields["id"] != order["id"]);
    }
    twins.compare_through(&later);
    if is_used {
        twins.reach(shape);
    }
}

/// Whether a plan is ordered twice. Generated plans all differ in rank.
fn has_tie(orders: &[Value], product: &Value) -> bool {
    let mut count = 0;
    for order in orders {
        let items = list(&order["items"]).iter().chain(list(&order["pending"]["items"]));
        count += items.filter(|item| item["product"] == product["id"]).count();
    }
    product["plan"].is_object() && count > 1
}

/// The product `away`, made from another.
fn reshaped(product: &Value, shape: &str, dice: &mut Dice) -> Value {
    let mut lines = Vec::new();
    for line in list(&product["items"]) {
        let mut copy = line.clone();
        let quantity = amount(&line["quantity"]);
        if dice.one_in(2) {
            copy["id"] = Value::Null;
        }
        match shape {
            "smaller" => copy["quantity"] = json!(quantity.div_ceil(10)),
            "larger" => copy["quantity"] = json!(quantity * 3),
            "split" => {
                copy["quantity"] = json!(quantity.div_ceil(2));
                let mut half = copy.clone();
                half["id"] = Value::Null;
                lines.push(half);
            }
            "other periods" if line["reset"].is_object() => {
                let mut units = vec!["day", "week", "month", "year"];
                units.retain(|unit| line["reset"]["unit"] != *unit);
                copy["reset"]["unit"] = dice.pick(&units).into();
            }
            _ => {}
        }
        lines.push(copy);
    }
    if shape == "unrelated" {
        let timeframe = dice.pick(&[Value::Null, products::timeframe("day", 45)]);
        lines = vec![json!({"feature": "render", "quantity": 60, "timeframe": timeframe})];
    }
    let mut away = json!({"id": "away", "grace_days": product["grace_days"], "items": lines});
    if product["plan"].is_object() {
        away["plan"] = json!({"group": product["plan"]["group"], "rank": product["plan"]["rank"]});
    }
    away
}

/// Has both twins consume. Returns false if different lines may have paid, so that they can rightly differ afterwards.
fn spend_alike(twins: &mut Twins, product: &Value, dice: &mut Dice) -> bool {
    let now = twins.now();
    let line = dice.pick(list(&product["items"]));
    let target = products::target_for(&line, dice);
    let step = Step::consume(now, &target, json!(dice.pick(&[1, 2, 12])));
    let counted = twins.plain.counted(now);
    let plain = twins.send_to_plain(&step);
    let changed = twins.send_to_changed(&step);
    let payers = classes_drawn(&mut twins.plain, plain);
    if payers != classes_drawn(&mut twins.changed, changed) || payers.len() > 1 {
        return false;
    }
    let possible_payers = counted.iter().filter(|counted| payers.contains(&LineClass::of(&counted.license))).count();
    if possible_payers == 1 {
        twins.reach("spent meanwhile");
    }
    possible_payers <= 1
}

fn classes_drawn(run: &mut Run, result: Result<Value, &str>) -> BTreeSet<LineClass> {
    let Ok(consumption) = result else { return BTreeSet::new() };
    list(&consumption["drawn"]).iter().map(|draw| LineClass::of(&run.license(&draw["license"]))).collect()
}

fn schedule_and_withdraw(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    twins.start(case);
    let mut orders = twins.plain.open_orders();
    orders.retain(|order| !has_waiting_change(order) && !list(&order["items"]).is_empty());
    let Some(order) = dice.pick_if_any(&orders) else { return };
    let is_used = !twins.plain.used_licenses(&order).is_empty();

    let operation = dice.pick(&["cancel_order", "amend_order", "amend_order", "migrate_order"]);
    let mut fields = json!({"id": order["id"], "effective": dice.pick(&["next_period", "period_end", "renewal"])});
    match operation {
        "cancel_order" => fields["effective"] = "period_end".into(),
        "amend_order" => fields["items"] = items(dice).into(),
        _ => {
            let product = twins.product_of(&dice.pick(list(&order["items"])));
            fields["product"] = product["id"].clone();
            // The generator numbers its own revisions by their place, which is never 0.
            twins.publish(products::revised(&product, 0, dice));
        }
    }
    let Ok(scheduled) = twins.extra(operation, fields) else { return };
    if !has_waiting_change(&scheduled) {
        return;
    }

    let pending = &scheduled["pending"];
    let due = time(&pending["cancels_at"]).or(time(&pending["effective_at"])).unwrap_or(Time::MAX);
    let mut later = Vec::new();
    let meanwhile = if operation == "cancel_order" { 0 } else { dice.pick(&[0, 2, 4]) };
    for (place, step) in case.after.iter().enumerate() {
        if place >= meanwhile || step.at >= due {
            later.push(step.clone());
        } else if step.target.is_some() {
            twins.send_to_both(step);
            twins.reach("spent meanwhile");
        }
    }
    if let Err(code) = twins.extra("withdraw_pending", json!({"id": order["id"]})) {
        fail(format!("the withdrawal was refused as {code}"));
    }
    twins.compare_through(&later);
    if is_used {
        twins.reach(operation);
    }
}
