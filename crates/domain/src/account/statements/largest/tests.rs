use serde_json::json;

use crate::story::Story;
use crate::story::items::{lasting, monthly, unenforced};

fn story_of_largest() -> Story {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "calls", "kind": "metered", "unit": "calls", "combine": "max"}));
    story
}

#[test]
fn only_the_largest_grants_and_all_usage_counts_against_it() {
    let mut story = story_of_largest();
    story.given("grant", unenforced(monthly(50)));
    let first = story.spend(30);
    story.given("grant", monthly(100));
    story.spend(80);
    story.then_balance("calls", json!({"granted": 100, "used": 110, "overage": 10}));
    story.then_statements(json!([
        {"granted": 0, "used": 40, "overage": 10},
        {"granted": 100, "used": 70, "overage": 0},
    ]));

    story.wait_until("2027-02-10");
    story.then_statements(json!([{"overage": 10}, {"overage": 0}, {"granted": 0}, {"granted": 100}]));
    story.given("reverse", json!({"id": first["id"]}));
    story.then_statements(json!([{"used": 10, "overage": 0, "adjusted": 30}, {"used": 70}, {}, {}]));
}

#[test]
fn overage_on_a_longer_period_outlasts_the_reset_of_the_largest() {
    let mut story = story_of_largest();
    story.given("grant", monthly(100));
    story.given("grant", unenforced(lasting(50)));
    story.consume(120).then(json!({"overage": 20}));
    story.wait_until("2027-02-10");
    story.then_statements(json!([{"used": 100, "overage": 0}, {"granted": 0, "used": 20, "overage": 20}, {}]));
}
