use serde_json::{Value, json};

use crate::story::Story;
use crate::story::items::{instant, lasting, monthly, rolling, unenforced, with};

#[test]
fn late_usage_and_reversals_are_in_their_own_periods() {
    let mut story = Story::new();
    story.given("grant", with(unenforced(monthly(100)), json!({"id": "plan"})));
    story.spend(90);
    let mistake = story.spend(5);
    story.wait_until("2027-02-01T00:10:00Z");
    story.consume_late("2027-01-31T23:00:00Z", 30).then_ok();
    story.given("reverse", json!({"id": mistake["id"]}));
    story.spend(7);

    story.wait_until("2027-03-03");
    story.then_statements(json!([
        {"license": "plan", "period_start": instant("2027-01-01"), "period_end": instant("2027-02-01"),
         "granted": 100, "used": 120, "overage": 20, "final": true, "adjusted": null},
        {"period_start": instant("2027-02-01"), "granted": 100, "used": 7, "overage": 0, "final": true},
        {"period_start": instant("2027-03-01"), "granted": 100, "used": 0, "overage": 0, "final": false},
    ]));
    let then = json!({"feature": "calls", "at": instant("2027-01-15")});
    story.when("list_statements", then).then(json!({"items": [{"used": 95, "final": false}]}));
}

#[test]
fn what_is_granted_includes_rollover() {
    let mut story = Story::new();
    story.given("grant", rolling(100, 150));
    story.spend(70);
    story.wait_until("2027-04-10");
    story.spend(240);
    story.wait_until("2027-05-10");
    let granted = [100, 130, 230, 250, 110].map(|granted| json!({"granted": granted}));
    story.then_statements(json!(granted));
    story.then_balance("calls", json!({"granted": 110}));
}

#[test]
fn a_license_and_its_successors_have_one_statement_for_a_period() {
    let mut story = Story::new();
    story.sell("small", &[monthly(100), lasting(10)]);
    story.sell("large", &[monthly(300), lasting(20)]);
    story.order(&["small"]);
    story.spend(104);
    let before = story.given("list_statements", json!({"feature": "calls"}));
    story.wait_until("2027-01-10");
    story.amend(&["large"]);
    let successor = story.spend(50)["drawn"][0]["license"].clone();
    story.then_statements(json!([
        {"id": before["items"][0]["id"], "license": successor, "granted": 300, "used": 150},
        {"id": before["items"][1]["id"], "period_start": instant("2027-01-01"), "period_end": null,
         "granted": 20, "used": 4},
    ]));
}

#[test]
fn usage_that_is_carried_stays_where_it_was_charged() {
    let mut story = Story::new();
    story.sell("month", &[monthly(100)]);
    story.sell("year", &[with(lasting(1000), json!({"reset": {"unit": "year"}}))]);
    story.order(&["month"]);
    let first = story.spend(70);
    story.wait_until("2027-01-10");
    story.amend(&["year"]);
    story.spend(5);
    story.then_balance("calls", json!({"used": 75}));
    story.then_statements(json!([{"used": 70}, {"granted": 1000, "used": 5, "carried_in": 70}]));

    story.wait_until("2027-03-01");
    story.given("reverse", json!({"id": first["id"]}));
    story.then_statements(json!([{"used": 0, "adjusted": 70}, {"used": 5, "carried_in": null}]));
}

#[test]
fn a_wallet_has_what_other_features_drew_on_it() {
    let mut story = Story::new();
    let paid_with = json!({"feature": "calls", "rates": [{"cost": 3}]});
    story.given("put_feature", json!({"id": "images", "kind": "metered", "unit": "images", "paid_with": paid_with}));
    story.given("grant", json!({"feature": "images", "quantity": 2}));
    story.given("grant", unenforced(monthly(10)));
    story.given("consume", json!({"feature": "images", "quantity": 2}));
    story.given("consume", json!({"feature": "images", "quantity": 4}));
    story.then_statements(json!([{"granted": 10, "used": 12, "overage": 2}]));
    story.when("list_statements", json!({"feature": "images"})).then(json!({"items": [{"used": 2, "overage": 0}]}));
}

#[test]
fn a_shortfall_is_in_no_statement() {
    let mut story = Story::new();
    story.given("grant", monthly(100));
    story.given("consume", json!({"feature": "calls", "quantity": 130, "on_shortfall": "record"}));
    story.then_statements(json!([{"used": 100, "overage": 0}]));
}

#[test]
fn an_unlimited_license_has_no_overage() {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "unlimited": true, "enforce": false}));
    story.spend(40);
    story.then_statements(json!([{"granted": 0, "used": 40, "overage": 0, "unlimited": true}]));
}

fn starts_in(page: &Value) -> Vec<Value> {
    page["items"].as_array().unwrap().iter().map(|item| item["period_start"].clone()).collect()
}

#[test]
fn ranges_that_follow_each_other_have_each_period_once() {
    let mut story = Story::new();
    story.wait_until("2027-01-15");
    story.given("grant", monthly(100));
    story.wait_until("2027-02-01");
    story.given("grant", lasting(10));
    story.wait_until("2027-04-01");
    let mut between = |from: &str, to: &str| {
        let range = json!({"feature": "calls", "from": instant(from), "to": instant(to)});
        starts_in(&story.given("list_statements", range))
    };
    assert_eq!(between("2027-01-01", "2027-02-01"), [instant("2027-01-15")]);
    assert_eq!(between("2027-02-01", "2027-03-01"), [instant("2027-02-01"), instant("2027-02-15")]);
    assert_eq!(between("2027-03-01", "2028-01-01"), [instant("2027-03-15")]);
}

#[test]
fn what_makes_no_sense_is_refused() {
    let mut story = Story::new();
    story.when("list_statements", json!({"feature": "calls"})).then_refused("not_found");
    story.given("grant", monthly(100));
    story.when("list_statements", json!({"feature": "nothing"})).then_refused("not_found");
    for request in [
        json!({"feature": "cad"}),
        json!({"feature": "calls", "from": instant("2027-02-01"), "to": instant("2027-02-01")}),
        json!({"feature": "calls", "cursor": "?"}),
        json!({"feature": "calls", "cursor": "YQA"}),
    ] {
        story.when("list_statements", request).then_refused("invalid_request");
    }
}
