//! The features, subjects, licenses and budgets that a seed chooses from.

use grantbook_schema::Time;
use serde_json::{Value, json};

use crate::story::Dice;
use crate::story::items::with;

pub const WALLET: &str = "credits";
/// All but the first two are paid with the wallet.
pub const SPENT: [&str; 5] = ["calls", WALLET, "images", "tokens", "render"];
pub const ALLOCATED: &str = "projects";
/// Each with its groups. The last is never saved.
pub const SUBJECTS: [(&str, &[&str]); 3] = [("ann", &["red"]), ("bob", &["blue", "red"]), ("cy", &[])];

pub fn has_wallet(feature: &str) -> bool {
    SPENT[2..].contains(&feature)
}

/// About how much of a feature one request takes.
pub fn usual_quantity(feature: &str) -> usize {
    match feature {
        "tokens" => 1000,
        "render" => 300,
        "images" | ALLOCATED => 2,
        _ => 6,
    }
}

/// A feature that the wallet pays for, with new rates. One in five has a rate only for the model `large`.
pub fn priced_feature(dice: &mut Dice, feature: &str) -> Value {
    let per = usual_quantity(feature) + 1;
    let mut rates = vec![json!({"cost": 5 + dice.roll(8), "per": per, "when": {"model": "large"}})];
    if !dice.one_in(5) {
        rates.push(json!({"cost": dice.roll(8), "per": per}));
    }
    let paid_with = json!({"feature": WALLET, "rates": rates});
    let kind = if feature == "render" { json!({"kind": "time"}) } else { json!({"kind": "metered", "unit": feature}) };
    with(kind, json!({"id": feature, "dimensions": ["model"], "paid_with": paid_with}))
}

/// Only an enforced license rolls over, so that what a period hands on is never spent twice as overage.
pub fn license(dice: &mut Dice, feature: &str, now: Time) -> Value {
    let usual = usual_quantity(feature);
    let most = if feature == WALLET { 12 * usual } else { 4 * usual };
    let mut terms = json!({"feature": feature, "quantity": 1 + dice.roll(most), "priority": dice.pick(&[10, 50, 50])});
    if dice.one_in(4) {
        terms["ends_at"] = json!(now.plus_seconds(dice.pick(&[1800, 7200])));
    }
    if feature == ALLOCATED {
        return terms;
    }
    if dice.one_in(2) {
        terms["reset"] = json!({"unit": "hour", "every": 1 + dice.roll(2)});
    }
    if dice.one_in(3) {
        terms["enforce"] = false.into();
        if !dice.one_in(4) {
            terms["overage_max"] = (1 + dice.roll(2 * usual)).into();
        }
    } else if !terms["reset"].is_null() && dice.one_in(2) {
        terms["reset"]["rollover_max"] = (1 + dice.roll(most)).into();
    }
    terms
}

pub fn budget(dice: &mut Dice, id: &str) -> Value {
    let feature = dice.pick(&["calls", WALLET, WALLET, "images", "tokens", "render"]);
    let usual = usual_quantity(feature);
    let per = dice.pick(&["tenant", "subject", "group"]);
    let mut terms = json!({"id": id, "feature": feature, "per": per, "quantity": usual + dice.roll(4 * usual)});
    if per != "tenant" && dice.one_in(2) {
        terms["overrides"] = json!({"ann": dice.roll(2 * usual), "blue": dice.roll(6 * usual)});
    }
    if feature != "calls" && dice.one_in(4) {
        terms["when"] = json!({"model": "large"});
    }
    match dice.roll(4) {
        0 => terms["reset"] = json!({"unit": "minute", "every": 10}),
        1 => terms["reset"] = json!({"unit": "hour"}),
        2 => terms["reset"] = json!({"unit": "hour", "anchor": "first_use"}),
        _ => {}
    }
    terms["enforce"] = (!dice.one_in(6)).into();
    terms
}
