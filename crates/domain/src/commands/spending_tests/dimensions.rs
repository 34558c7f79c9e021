//! What a request can say of itself: dimensions, a reference, a note, and a quantity of 0.

use serde_json::json;

use super::catalog::{grant, metered, with_calls, with_credits};
use super::requests::{calls, images, lines, of_model, tokens};
use crate::story::items::with;

#[test]
fn dimensions_stay_with_a_consumption_and_pass_from_a_hold_to_its_commit() {
    let mut story = with_credits(100);
    let large = json!({"dimensions": {"model": "large"}});
    let consumed = story.given("consume", of_model("large", images(1)));
    let hold = story.when("place_hold", of_model("large", images(2))).then(large.clone());
    let committed = story.commit_of(&hold, 3).then_ok();

    story.about(&consumed, "get_consumption", json!({})).then(large.clone());
    story.about(&committed, "get_consumption", json!({})).then(large.clone());
    story.then_published("consumed", json!([large, large]));
}

#[test]
fn a_dimension_that_is_not_declared_is_refused() {
    let mut story = with_credits(100);
    grant(&mut story, "pack", calls(10));
    for request in [with(images(1), json!({"dimensions": {"color": "red"}})), of_model("large", calls(1))] {
        for operation in ["consume", "place_hold", "check"] {
            story.when(operation, request.clone()).then_refused("invalid_request");
        }
        for operation in ["spend", "place_hold", "check"] {
            story.when(operation, lines(&[images(1), request.clone()])).then_refused("invalid_request");
        }
    }
    story.then_balance("credits", json!({"remaining": 100}));
}

#[test]
fn a_request_that_lacks_a_required_dimension_is_refused() {
    let mut story = with_calls(10);
    story.given("put_feature", with(metered("calls"), json!({"required_dimensions": ["model"]})));
    for operation in ["consume", "place_hold", "check"] {
        story.when(operation, calls(1)).then_refused("invalid_request");
        story.when(operation, with(calls(1), json!({"dimensions": {"region": "eu"}}))).then_refused("invalid_request");
        story.given(operation, of_model("large", calls(1)));
    }
    story.when("spend", lines(&[calls(1)])).then_refused("invalid_request");
}

#[test]
fn the_value_of_a_dimension_is_an_id() {
    let mut story = with_credits(100);
    for value in ["", "..", "a\nb", "x".repeat(201).as_str()] {
        story.when("consume", of_model(value, images(1))).then_refused("invalid_request");
    }
    story.given("consume", of_model(&"x".repeat(200), images(1)));
}

#[test]
fn a_feature_declares_up_to_eight_dimensions_and_none_that_is_reserved() {
    let mut story = with_calls(10);
    let nine = json!({"dimensions": ["a", "b", "c", "d", "e", "f", "g", "h", "i"]});
    story.when("put_feature", with(metered("calls"), nine)).then_refused("too_large");
    for fields in [
        json!({"dimensions": ["subject"]}),
        json!({"dimensions": ["tenant"]}),
        json!({"required_dimensions": ["color"]}),
    ] {
        story.when("put_feature", with(metered("calls"), fields)).then_refused("invalid_request");
    }
    let eight = json!({"dimensions": ["a", "b", "c", "d", "e", "f", "g", "h"]});
    story.when("put_feature", with(metered("calls"), eight.clone())).then(eight);
}

#[test]
fn a_reference_stays_with_a_consumption_a_hold_and_its_commit() {
    let mut story = with_calls(10);
    let reference = json!({"reference": "job-7"});
    let consumed = story.given("consume", with(calls(1), reference.clone()));
    let hold = story.when("place_hold", with(calls(2), reference.clone())).then(reference.clone());
    let committed = story.commit_of(&hold, 2).then_ok();

    story.about(&consumed, "get_consumption", json!({})).then(reference.clone());
    story.about(&committed, "get_consumption", json!({})).then(reference);
}

#[test]
fn a_grant_keeps_its_reference_and_note_and_a_reversal_its_note() {
    let mut story = with_calls(10);
    let why = json!({"reference": "payment-1", "note": "For the outage"});
    grant(&mut story, "gift", with(calls(5), why.clone()));
    story.when("get_license", json!({"id": "gift"})).then(why);

    let mistake = story.spend(3);
    story.about(&mistake, "reverse", json!({"note": "Sent twice"})).then_events(&["reversed"]);
    story.then_published("reversed", json!([{"note": "Sent twice"}]));
}

#[test]
fn a_quantity_of_zero_spends_nothing_even_when_nothing_is_left() {
    let mut story = with_calls(10);
    story.consume(0).then(json!({"remaining": 10, "overage": 0, "drawn": []}));
    story.use_up(10);

    story.when("check", calls(0)).then(json!({"allowed": true, "remaining": 0}));
    story.consume(0).then(json!({"remaining": 0, "drawn": []}));
    story.given("spend", lines(&[calls(0)]));
    let hold = story.set_aside(calls(0));
    story.about(&hold, "commit_hold", json!({})).then(json!({"drawn": []}));
    story.then_balance("calls", json!({"used": 10, "held": 0}));
}

#[test]
fn a_quantity_of_zero_still_needs_a_license_or_the_wallets() {
    let mut story = with_credits(100);
    story.consume(0).then_refused("not_entitled");
    story.when("consume", tokens(0)).then(json!({"cost": 0, "drawn": []}));
}
