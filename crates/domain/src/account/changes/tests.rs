use grantbook_schema::Quantity;
use grantbook_schema::v1::{Consumed, Consumption, ConsumptionRecord, Draw, Reversed, event};
use serde_json::json;

use crate::base::skipped;
use crate::story::Story;

fn draw(license: &str, quantity: u64) -> Draw {
    Draw { license: license.to_owned(), quantity: Some(Quantity::whole(quantity)), ..Draw::default() }
}

#[test]
fn what_an_event_cannot_apply_is_counted_and_the_rest_is_applied() {
    let mut story = Story::new();
    story.given("grant", json!({"id": "pack", "feature": "calls", "quantity": 10}));
    story.consume(1).then_ok();
    assert_eq!(skipped::all(story.shared_rows()), []);

    let consumption = Some(Consumption { drawn: vec![draw("lost", 5), draw("pack", 2)], ..Consumption::default() });
    story.given_event(event::Kind::Consumed(Consumed {
        feature: "calls".to_owned(),
        consumption,
        ..Consumed::default()
    }));
    story.then_balance("calls", json!({"used": 3}));

    let too_much =
        ConsumptionRecord { feature: "calls".to_owned(), drawn: vec![draw("pack", 4)], ..Default::default() };
    story.given_event(event::Kind::Reversed(Reversed { consumption: Some(too_much), ..Reversed::default() }));
    story.then_balance("calls", json!({"used": 0, "remaining": 10}));

    // The tenant, its entitlement, the grant and the consume came first.
    let [skipped] = &skipped::all(story.shared_rows())[..] else { panic!("one tenant has skipped events") };
    assert_eq!((skipped.owner.as_str(), skipped.count, skipped.first_sequence), ("acme", 2, 5));
    assert!(skipped.first_reason.contains(r#""lost""#), "{}", skipped.first_reason);
}
