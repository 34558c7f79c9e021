//! A line that does not change keeps its balance, whatever a migration or an amendment does around it.

use serde_json::{Value, json};

use super::answers::{LineClass, amount, has_waiting_amendment, is_amended_in_place, list, restated_items};
use super::cases::{Case, Step};
use super::generator::effective;
use super::products;
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

/// Precondition: the order has the product in one version only, and waits for no other.
#[test]
fn migrating_to_a_version_with_the_same_items_changes_no_balance() {
    holds(migrate_to_the_same_items, &[("used, now", 10), ("used, later", 5), ("while an amendment waits", 1)]);
}

/// The line's quantity changes by a migration, or its product is bought once more, added or dropped by an amendment.
///
/// Preconditions:
/// - The other lines are of another feature, kind or condition, so that they cannot take its usage.
/// - Nothing is spent afterwards that it could pay for, since the others would pay what it does not.
/// - A migration has the precondition above. An amendment overtakes no waiting one, and starts no new term.
/// - No migration follows buying a product once more, since it could bring a new line in that larger quantity.
/// - A product that is added or dropped is no plan. Only spending follows, since the order's term may have moved.
#[test]
fn changing_one_line_changes_the_balance_of_no_other() {
    holds(change_one_line, &[("resized", 4), ("bought again", 1), ("added", 1), ("dropped", 1)]);
}

fn migrate_to_the_same_items(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    twins.start(case);
    let Some(order) = dice.pick_if_any(&twins.plain.open_orders()) else { return };
    let Some(item) = dice.pick_if_any(list(&order["items"])) else { return };
    let is_used = twins.plain.used_licenses(&order).iter().any(|license| license["product"] == item["product"]);
    let effective = effective(dice);
    let product = twins.product_of(&item);
    if !migrate(twins, &order, product, effective) {
        return;
    }
    twins.compare_through(&case.after);

    if is_used {
        twins.reach(if effective == "now" { "used, now" } else { "used, later" });
    }
    if has_waiting_amendment(&order) {
        twins.reach("while an amendment waits");
    }
}

/// Saves a product as a new version for both twins, and migrates the changed twin. Returns whether that was done.
fn migrate(twins: &mut Twins, order: &Value, mut product: Value, effective: &str) -> bool {
    let id = product["id"].clone();
    let items: Vec<&Value> = list(&order["items"]).iter().filter(|item| item["product"] == id).collect();
    let has_two_versions = items.iter().any(|item| item["product_version"] != items[0]["product_version"]);
    let may_wait_for_another = has_waiting_amendment(order) && !twins.has_one_version(&id);
    if has_two_versions || may_wait_for_another {
        return false;
    }
    product["name"] = "for the migration".into();
    twins.publish(product);
    twins.extra("migrate_order", json!({"id": order["id"], "product": id, "effective": effective})).is_ok()
}

fn change_one_line(case: &Case, twins: &mut Twins, dice: &mut Dice) {
    twins.start(case);
    let Some(order) = dice.pick_if_any(&twins.plain.open_orders()) else { return };
    let used = twins.plain.used_licenses(&order);
    let mut changes = vec!["resized", "bought again", "added"];
    match list(&order["items"]).len() {
        0 => return,
        1 => {}
        _ => changes.extend(["dropped", "dropped"]),
    }
    let change = if is_amended_in_place(&order, twins.now()) { dice.pick(&changes) } else { "resized" };
    let lines = if change == "resized" { resize(twins, &order, dice) } else { amend(twins, &order, change, dice) };
    let Some(lines) = lines else { return };

    twins.ignored = lines.iter().map(LineClass::of).collect();
    let mut later: Vec<Step> = case.after.clone();
    later.retain(|step| match &step.target {
        Some(target) => !twins.ignored.iter().any(|class| class.serves(target)),
        None => change == "resized" || (change == "bought again" && step.operation != "migrate_order"),
    });
    twins.compare_through(&later);

    if used.iter().any(|license| !twins.ignored.contains(&LineClass::of(license))) {
        twins.reach(change);
    }
}

/// Returns the line that changed, if one did.
fn resize(twins: &mut Twins, order: &Value, dice: &mut Dice) -> Option<Vec<Value>> {
    let mut product = twins.product_of(&dice.pick(list(&order["items"])));
    let place = dice.roll(list(&product["items"]).len());
    products::resize(&mut product["items"][place], dice);
    let line = product["items"][place].clone();
    if migrate(twins, order, product, effective(dice)) { Some(vec![line]) } else { None }
}

/// Returns the lines that changed, if any did.
fn amend(twins: &mut Twins, order: &Value, change: &str, dice: &mut Dice) -> Option<Vec<Value>> {
    let mut items = restated_items(order);
    let place = dice.roll(items.len());
    let mut product = twins.product_of(&order["items"][place]);
    match change {
        "bought again" => items[place]["quantity"] = json!(amount(&items[place]["quantity"]) + 1),
        "added" => {
            product = products::product("add-on", dice);
            twins.publish(product.clone());
            items.insert(place, json!({"product": "add-on"}));
        }
        _ => {
            if product["plan"].is_object() {
                return None;
            }
            items.remove(place);
        }
    }
    twins.extra("amend_order", json!({"id": order["id"], "items": items})).ok()?;
    Some(list(&product["items"]).to_vec())
}
