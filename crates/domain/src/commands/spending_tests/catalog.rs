//! The features and prices that these stories start from.

use serde_json::{Value, json};

use super::requests::{calls, credits};
use crate::story::Story;
use crate::story::items::with;

/// Has the wallet `credits`, with one decimal, and no tenant yet.
///
/// An image costs 5. A thousand tokens cost 3, or 15 with the model `large`.
pub fn priced() -> Story {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits", "decimals": 1}));
    price(&mut story, "images", json!([{"cost": 5}]));
    let large = json!({"cost": 15, "per": 1000, "when": {"model": "large"}});
    price(&mut story, "tokens", json!([{"cost": 3, "per": 1000}, large]));
    story
}

/// The same, with the license `wallet` for so many credits.
pub fn with_credits(quantity: u64) -> Story {
    let mut story = priced();
    grant(&mut story, "wallet", credits(quantity));
    story
}

/// The same prices, with the license `pack` for so many calls, which no wallet pays for.
pub fn with_calls(quantity: u64) -> Story {
    let mut story = priced();
    grant(&mut story, "pack", calls(quantity));
    story
}

/// A metered feature with the dimensions `model` and `region`.
pub fn metered(id: &str) -> Value {
    json!({"id": id, "kind": "metered", "unit": id, "dimensions": ["model", "region"]})
}

/// Saves such a feature, paid with `credits` at these rates.
#[track_caller]
pub fn price(story: &mut Story, feature: &str, rates: Value) {
    story.given("put_feature", with(metered(feature), json!({"paid_with": {"feature": "credits", "rates": rates}})));
}

#[track_caller]
pub fn grant(story: &mut Story, id: &str, terms: Value) {
    story.given("grant", with(terms, json!({"id": id})));
}
