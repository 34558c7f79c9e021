//! Leases of time that are released after an amendment has carried what they paid to other licenses.

use grantbook_schema::FIRST_FORMAT;
use serde_json::{Value, json};

use super::catalog::{grant, metered};
use super::requests::each;
use crate::story::Story;

/// What a month's 1,000 are amended to.
const REGROUPINGS: [&str; 2] = ["yearly", "split"];

/// Sells 1,000 of a feature in several ways, and orders them by the month.
fn order_monthly(story: &mut Story, feature: &str) {
    let line = |unit: &str, quantity: u64| each(unit, json!({"feature": feature, "quantity": quantity}));
    story.sell("monthly", &[line("month", 1000)]);
    story.sell("larger", &[line("month", 2000)]);
    story.sell("yearly", &[line("year", 1000)]);
    story.sell("split", &[line("month", 300), line("month", 700)]);
    story.order(&["monthly"]);
}

/// Has 1,000 a month of the feature that pays for a lease: `render` itself, or `credits` at one a second.
fn paying_with(feature: &str) -> Story {
    let mut story = Story::new();
    if feature == "credits" {
        story.given("put_feature", metered("credits"));
        let paid_with = json!({"feature": "credits", "rates": [{"cost": 1}]});
        story.given("put_feature", json!({"id": "render", "kind": "time", "paid_with": paid_with}));
    }
    order_monthly(&mut story, feature);
    story
}

fn take_lease(story: &mut Story, ttl_seconds: u32) -> Value {
    story.given("take_lease", json!({"feature": "render", "subject": "ann", "ttl_seconds": ttl_seconds}))
}

#[test]
fn a_release_gives_back_to_the_licenses_that_took_over() {
    for feature in ["render", "credits"] {
        for product in REGROUPINGS {
            for (seconds, left) in [(0, 1000), (100, 900)] {
                let mut story = paying_with(feature);
                let lease = take_lease(&mut story, 600);
                story.amend(&[product]);
                story.then_balance(feature, json!({"remaining": 400}));

                story.now = story.now.plus_seconds(seconds);
                story.about(&lease, "release_lease", json!({})).then_events(&["usage_carried", "lease_released"]);
                story.then_balance(feature, json!({"remaining": left}));
            }
        }
    }
}

#[test]
fn removing_a_subject_gives_back_each_lease_to_the_licenses_that_took_over() {
    for feature in ["render", "credits"] {
        for product in REGROUPINGS {
            let mut story = paying_with(feature);
            take_lease(&mut story, 400);
            take_lease(&mut story, 400);
            story.amend(&[product]);

            story.wait("PT50S");
            story.given("remove_subject", json!({"id": "ann"}));
            story.then_balance(feature, json!({"remaining": 900}));
        }
    }
}

#[test]
fn included_seconds_and_credits_are_each_carried_back() {
    let mut story = paying_with("credits");
    let seconds = json!({"feature": "render", "quantity": 200});
    story.sell("minutes", &[each("month", seconds.clone())]);
    story.sell("yearly-minutes", &[each("year", seconds)]);
    story.amend(&["monthly", "minutes"]);
    let lease = take_lease(&mut story, 600);
    story.amend(&["yearly", "yearly-minutes"]);

    let events = ["usage_carried", "usage_carried", "lease_released"];
    story.about(&lease, "release_lease", json!({})).then_events(&events);
    story.then_balance("render", json!({"remaining": 200}));
    story.then_balance("credits", json!({"remaining": 1000}));
}

#[test]
fn what_a_lease_paid_on_a_license_and_on_its_successor_is_carried_back_together() {
    let mut story = paying_with("render");
    let lease = take_lease(&mut story, 300);
    story.amend(&["larger"]);
    story.about(&lease, "renew_lease", json!({"ttl_seconds": 600})).then_ok();
    story.amend(&["split"]);

    story.about(&lease, "release_lease", json!({})).then_ok();
    story.then_balance("render", json!({"remaining": 1000}));
}

#[test]
fn a_release_carries_nothing_back_for_a_license_that_no_amendment_touched() {
    let mut story = paying_with("render");
    grant(&mut story, "pack", json!({"feature": "render", "quantity": 600, "priority": 1}));
    let lease = take_lease(&mut story, 600);
    story.given("consume", json!({"feature": "render", "quantity": 500}));
    story.amend(&["yearly"]);

    story.about(&lease, "release_lease", json!({})).then_events(&["lease_released"]);
    story.then_balance("render", json!({"remaining": 1100}));
}

#[test]
fn a_release_is_carried_back_in_the_first_format_too() {
    for product in REGROUPINGS {
        let mut story = Story::new();
        story.settings.first_format = FIRST_FORMAT;
        order_monthly(&mut story, "render");
        let lease = take_lease(&mut story, 600);
        story.amend(&[product]);

        // An event of a newer format would be refused with `upgrade_required`.
        story.about(&lease, "release_lease", json!({})).then_events(&["usage_carried", "lease_released"]);
        story.then_balance("render", json!({"remaining": 1000}));
    }
}
