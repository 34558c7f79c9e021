//! Leases of time, which are priced and budgeted as a consume is.

use serde_json::{Value, json};

use super::catalog::{grant, with_credits};
use super::requests::{credits, each, lenient_up_to, of_model, per};
use crate::story::Story;
use crate::story::items::with;

fn seconds(quantity: u64) -> Value {
    json!({"feature": "render", "quantity": quantity})
}

/// Asks for the usual ten minutes.
fn lease_for(subject: &str) -> Value {
    json!({"feature": "render", "subject": subject})
}

/// A minute costs so much, or ten times that with the model `large`.
fn price_minutes(story: &mut Story, cost: u64) {
    let rates = json!([{"cost": cost, "per": 60}, {"cost": cost * 10, "per": 60, "when": {"model": "large"}}]);
    let paid_with = json!({"feature": "credits", "rates": rates});
    story
        .given("put_feature", json!({"id": "render", "kind": "time", "dimensions": ["model"], "paid_with": paid_with}));
}

fn at_a_credit_a_minute(quantity: u64) -> Story {
    let mut story = with_credits(quantity);
    price_minutes(&mut story, 1);
    story
}

#[test]
fn a_wallet_pays_for_a_lease_ahead_and_gets_back_what_was_not_used() {
    let mut story = at_a_credit_a_minute(15);
    let lease = story.given("take_lease", lease_for("ann"));
    story.then_published("lease_taken", json!([{"drawn": [{"wallet": "credits", "quantity": 10}]}]));
    story.when("take_lease", lease_for("bob")).then_refused_with("insufficient_balance", json!({"remaining": 300}));

    story.wait("PT3M");
    story.about(&lease, "renew_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 13}));

    // 241 seconds cost 4.02, which is rounded up.
    story.wait("PT1M1S");
    story.about(&lease, "release_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 4.1}));
    assert_eq!(story.reported_usage("render"), 241);
    assert_eq!(story.reported_usage("credits"), 4.1);
}

#[test]
fn included_seconds_are_used_first_and_given_back_last() {
    let mut story = at_a_credit_a_minute(100);
    grant(&mut story, "included", seconds(240));
    let lease = story.given("take_lease", lease_for("ann"));
    story.then_balance("credits", json!({"used": 6}));

    story.wait("PT3M");
    story.about(&lease, "release_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 0}));
    story.then_balance("render", json!({"used": 180}));
}

#[test]
fn a_lease_keeps_its_dimensions_for_its_renewals() {
    let mut story = at_a_credit_a_minute(1000);
    let lease = story.when("take_lease", of_model("large", lease_for("ann"))).then(of_model("large", json!({})));
    story.wait("PT2M");
    story.about(&lease, "renew_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 120}));

    let undeclared = with(lease_for("bob"), json!({"dimensions": {"color": "red"}}));
    story.when("take_lease", undeclared).then_refused("invalid_request");
}

#[test]
fn a_renewal_pays_todays_rate_and_a_release_returns_what_each_second_cost() {
    let mut story = at_a_credit_a_minute(100);
    let lease = story.given("take_lease", lease_for("ann"));
    story.wait("PT5M");
    price_minutes(&mut story, 3);
    story.about(&lease, "renew_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 25}));

    story.wait("PT2M");
    story.about(&lease, "release_lease", json!({})).then_ok();
    story.then_balance("credits", json!({"used": 7}));
}

#[test]
fn a_lease_and_its_renewal_must_fit_the_budgets_and_a_release_gives_back_to_them() {
    for (terms, used) in [(seconds(720), 180), (credits(12), 3)] {
        let mut story = at_a_credit_a_minute(100);
        story.cap(per("subject", terms)).then_ok();
        let lease = story.given("take_lease", lease_for("ann"));
        story.when("take_lease", lease_for("ann")).then_refused_with("over_budget", json!({"remaining": 120}));
        story.given("take_lease", lease_for("bob"));

        story.wait("PT3M");
        story.about(&lease, "renew_lease", json!({})).then_refused("over_budget");
        story.about(&lease, "release_lease", json!({})).then_ok();
        story.then_counted(json!({"subject": "ann"}), used);
    }
}

#[test]
fn a_release_gives_back_to_the_windows_that_paid_from_the_last() {
    let mut story = at_a_credit_a_minute(100);
    story.cap(each("hour", seconds(1000))).then_ok();
    story.wait("PT58M");
    let lease = story.given("take_lease", lease_for("ann"));
    story.wait("PT3M");
    story.about(&lease, "renew_lease", json!({})).then_ok();
    story.given("consume", seconds(100));
    story.then_cap(json!({"used": 280}));

    story.about(&lease, "release_lease", json!({})).then_ok();
    story.then_cap(json!({"used": 100}));
}

#[test]
fn removing_a_subject_refunds_each_of_its_leases() {
    let mut story = at_a_credit_a_minute(100);
    story.cap(credits(50)).then_ok();
    story.given("put_subject", json!({"id": "ann"}));
    story.given("take_lease", lease_for("ann"));
    story.given("take_lease", lease_for("ann"));
    story.wait("PT1M");

    story.given("remove_subject", json!({"id": "ann"}));
    story.then_balance("credits", json!({"used": 2}));
    story.then_cap(json!({"used": 2}));
}

#[test]
fn a_lease_meets_the_cap_on_overage() {
    let mut story = Story::new();
    grant(&mut story, "plan", lenient_up_to(300, seconds(600)));
    story.given("take_lease", lease_for("ann"));
    story.when("take_lease", lease_for("bob")).then_refused("insufficient_balance");
    story.given("take_lease", with(lease_for("bob"), json!({"ttl_seconds": 300})));
}
