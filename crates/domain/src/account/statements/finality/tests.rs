use serde_json::json;

use crate::story::Story;
use crate::story::items::{instant, lasting, monthly, rolling, unenforced, with};

#[test]
fn a_period_is_final_from_the_instant_that_late_usage_is_refused() {
    let mut story = Story::new();
    story.settings.late_usage_seconds_max = 3600;
    story.given("grant", monthly(100));
    story.wait_until("2027-02-01T00:59:59Z");
    story.consume_late("2027-01-31T23:59:59Z", 1).then_ok();
    story.then_statements(json!([{"final": false}, {"final": false}]));
    story.wait("PT1S");
    story.consume_late("2027-01-31T23:59:59Z", 1).then_refused("invalid_request");
    story.then_statements(json!([{"used": 1, "final": true}, {"final": false}]));
}

#[test]
fn a_license_that_ends_need_not_wait_for_its_period() {
    let mut story = Story::new();
    story.given("grant", with(monthly(100), json!({"id": "plan"})));
    story.given("grant", with(lasting(10), json!({"ends_at": instant("2027-01-10")})));
    story.wait_until("2027-01-10");
    story.given("revoke_license", json!({"id": "plan"}));
    story.then_statements(json!([{"final": false}, {"final": false}]));
    story.wait("P1D");
    story.then_statements(json!([
        {"period_end": instant("2027-02-01"), "final": true},
        {"period_end": instant("2027-01-10"), "final": true},
    ]));
}

#[test]
fn only_what_is_reversed_after_the_last_hold_is_an_adjustment() {
    let mut story = Story::new();
    story.given("grant", unenforced(monthly(100)));
    let early = story.spend(5);
    let late = story.spend(8);
    let hold = story.hold(110);
    story.wait_until("2027-02-10");
    story.given("reverse", json!({"id": early["id"]}));
    story.then_statements(json!([{"used": 8, "final": false, "adjusted": null}, {}]));

    story.given("commit_hold", hold);
    story.then_statements(json!([{"used": 118, "overage": 18, "final": true, "adjusted": null}, {"used": 0}]));
    story.given("reverse", json!({"id": late["id"]}));
    story.then_statements(json!([{"used": 110, "overage": 10, "final": true, "adjusted": 8}, {"adjusted": null}]));
}

#[test]
fn a_hold_keeps_open_the_periods_that_it_would_roll_over_into() {
    let mut story = Story::new();
    story.given("grant", rolling(100, 100));
    story.wait_until("2027-01-20");
    story.hold(30);
    story.wait_until("2027-03-10");
    story.then_statements(json!([{"final": false}, {"granted": 170, "final": false}, {}]));
    story.wait_until("2027-03-25");
    story.then_statements(json!([{"final": true}, {"granted": 200, "final": true}, {}]));
}

#[test]
fn a_lease_of_time_keeps_open_the_period_that_paid_for_it() {
    let mut story = Story::new();
    let terms = json!({"quantity": "P30D", "reset": {"unit": "month"}, "seats": {"lease_seconds": 10 * 86400}});
    story.given("grant", with(terms, json!({"feature": "render"})));
    story.wait_until("2027-01-30");
    let lease = story.given("take_lease", json!({"feature": "render", "subject": "ann"}));
    story.wait_until("2027-02-03");
    let read = json!({"feature": "render"});
    story.when("list_statements", read.clone()).then(json!({"items": [{"used": 10 * 86400, "final": false}, {}]}));
    story.given("release_lease", json!({"id": lease["id"]}));
    let january = json!({"used": 4 * 86400, "final": true, "adjusted": null});
    story.when("list_statements", read).then(json!({"items": [january, {}]}));
}

#[test]
fn a_renewal_opens_the_statement_of_a_pack_again() {
    let mut story = Story::new();
    story.given("grant", with(lasting(10), json!({"id": "pack", "ends_at": instant("2027-02-01")})));
    story.spend(4);
    story.wait_until("2027-03-01");
    story.then_statements(json!([{"used": 4, "final": true}]));
    story.given("renew_license", json!({"id": "pack", "unit": "month"}));
    story.then_statements(json!([{"period_end": instant("2027-04-01"), "used": 4, "final": false}]));
}
