//! Generates products, and new versions of them.

use serde_json::{Value, json};

use super::answers::{LineClass, amount, list, text};
use crate::story::Dice;

/// The products that commands order. The first two may be plans.
pub const PRODUCTS: [&str; 4] = ["p0", "p1", "p2", "p3"];

/// Requests that, between them, every generated line can pay for.
pub fn targets() -> [Value; 3] {
    [target("calls", "a"), target("calls", "b"), target("credits", "a")]
}

fn target(feature: &str, condition: &str) -> Value {
    json!({"feature": feature, "context": {"string": condition}})
}

/// The `feature` and `context` of a request that this line can pay for.
pub fn target_for(line: &Value, dice: &mut Dice) -> Value {
    let class = LineClass::of(line);
    let mut choices: Vec<Value> = targets().into_iter().filter(|target| class.serves(target)).collect();
    if class.condition.is_none() {
        choices.push(json!({"feature": class.feature}));
    }
    dice.pick(&choices)
}

/// The first version of each of `PRODUCTS`, and then perhaps a default plan.
pub fn catalog(dice: &mut Dice) -> Vec<Value> {
    let mut products: Vec<Value> = PRODUCTS.into_iter().map(|id| product(id, dice)).collect();
    if dice.one_in(3) {
        products[0]["plan"] = json!({"group": "main", "rank": 1});
        products[1]["plan"] = json!({"group": "main", "rank": 2});
        if dice.one_in(2) {
            let plan = json!({"group": "main", "rank": 0, "default": true});
            products.push(json!({"id": "free", "plan": plan, "items": [line("free-0", dice)]}));
        }
    }
    products
}

pub fn product(id: &str, dice: &mut Dice) -> Value {
    let term = match dice.roll(10) {
        0..=3 => Value::Null,
        4..=6 => timeframe("month", 1),
        7 | 8 => timeframe("month", 3),
        _ => timeframe("day", 30),
    };
    let mut lines = Vec::new();
    for place in 0..dice.pick(&[1, 2, 2, 3, 4]) {
        let mut item = line(&format!("{id}-{place}"), dice);
        item["timeframe"] = if place == 0 { term.clone() } else { timeframe_beside(&term, dice) };
        // An item needs no id where its class tells it from the others.
        let class = LineClass::of(&item);
        if dice.one_in(3) && lines.iter().all(|other| LineClass::of(other) != class) {
            item["id"] = Value::Null;
        }
        lines.push(item);
    }
    json!({"id": id, "grace_days": dice.pick(&[None, None, Some(3), Some(10)]), "items": lines})
}

pub fn timeframe(unit: &str, duration: u32) -> Value {
    json!({"unit": unit, "begins_from": 1, "duration": duration})
}

/// Mostly the product's term, or else a trial, a late start or no end.
fn timeframe_beside(term: &Value, dice: &mut Dice) -> Value {
    match dice.roll(16) {
        0..=2 => timeframe("day", dice.pick(&[7, 14])),
        3 => json!({"unit": "month", "begins_from": 2, "duration": 2}),
        4 => Value::Null,
        _ => term.clone(),
    }
}

fn line(id: &str, dice: &mut Dice) -> Value {
    let (feature, condition) = dice.pick(&[
        ("calls", None),
        ("calls", None),
        ("calls", Some("a")),
        ("calls", Some("a")),
        ("calls", Some("b")),
        ("credits", None),
        ("credits", Some("a")),
    ]);
    let quantity: u64 = dice.pick(&[20, 60, 100, 200]);
    let mut line = json!({"id": id, "feature": feature, "quantity": quantity});
    if let Some(condition) = condition {
        line["conditions"] = json!({"string": condition});
    }
    if !dice.one_in(3) {
        line["reset"] = json!({
            "unit": dice.pick(&["month", "month", "month", "week", "day"]),
            "anchor": dice.pick(&["start", "start", "start", "calendar"]),
            "rollover_max": dice.pick(&[None, None, Some(quantity / 2), Some(quantity * 3)]),
        });
    }
    line
}

/// Another version of a product. A line that stays keeps its class, so a new line has an id that none has had.
pub fn revised(first: &Value, revision: usize, dice: &mut Dice) -> Value {
    let mut lines = list(&first["items"]).to_vec();
    let place = dice.roll(lines.len());
    match dice.roll(5) {
        0 => {
            let mut added = line(&format!("{}-added-{revision}", text(&first["id"])), dice);
            added["timeframe"] = lines[0]["timeframe"].clone();
            lines.insert(place, added);
        }
        1 if lines.len() > 1 => {
            lines.remove(place);
        }
        2 => lines.reverse(),
        _ => resize(&mut lines[place], dice),
    }
    let mut product = first.clone();
    product["name"] = format!("revision {revision}").into();
    product["items"] = lines.into();
    product
}

/// Makes a line smaller or larger.
pub fn resize(line: &mut Value, dice: &mut Dice) {
    let quantity = amount(&line["quantity"]);
    line["quantity"] = dice.pick(&[quantity.div_ceil(4), quantity * 2]).into();
}
