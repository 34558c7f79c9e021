use serde_json::json;

use crate::story::Story;
use crate::story::items::{instant, lasting, monthly};

fn then_starts(story: &mut Story, dates: &[&str]) {
    let expected = dates.iter().map(|date| json!({"period_start": instant(date)})).collect();
    story.then_statements(expected);
}

#[test]
fn a_period_in_which_nothing_counted_has_no_statement() {
    let mut story = Story::new();
    story.sell("plan", &[monthly(100)]);
    story.order(&["plan"]);
    story.pause("2027-01-20", "2027-03-10", false);
    then_starts(&mut story, &["2027-01-01", "2027-03-01"]);
}

#[test]
fn nor_has_one_of_a_superseded_plan() {
    let mut story = Story::new();
    story.sell_plan("basic", 1, &[monthly(10)]);
    story.sell_plan("pro", 2, &[monthly(100)]);
    story.order_as("first", &["basic"]);
    story.wait_until("2027-01-15");
    story.order_as("second", &["pro"]);
    story.wait_until("2027-03-01");
    then_starts(&mut story, &["2027-01-01", "2027-01-15", "2027-02-15"]);
}

#[test]
fn an_amendment_that_was_withdrawn_leaves_no_trace() {
    let mut story = Story::new();
    story.sell("small", &[monthly(100)]);
    story.sell("large", &[monthly(300), lasting(20)]);
    story.order(&["small"]);
    story.amend_at("next_period", &["large"]);
    story.withdraw();
    story.wait_until("2027-02-10");
    story.then_statements(json!([{"granted": 100}, {"granted": 100}]));
}

#[test]
fn usage_has_a_statement_even_if_its_license_ran_for_no_time() {
    let mut story = Story::new();
    story.sell("plan", &[monthly(100), lasting(20)]);
    story.order(&["plan"]);
    story.spend(105);
    story.cancel_at("now");
    story.then_statements(json!([{"used": 100}, {"used": 5}]));
}

#[test]
fn a_page_reads_no_more_for_the_licenses_before_it() {
    let rows_read_after = |days: usize| {
        let mut story = Story::new();
        story.double_checks = false;
        for _ in 0..days {
            story.given("grant", lasting(10));
            let end = story.now.plus_seconds(60).to_string();
            story.given("grant", json!({"feature": "calls", "quantity": 1, "reset": {"unit": "day"}, "ends_at": end}));
            story.wait("P1D");
        }
        let from = story.now.to_string();
        for _ in 0..9 {
            story.given("grant", lasting(10));
        }
        let before = story.rows().touched.get();
        let page = story.given("list_statements", json!({"feature": "calls", "from": from, "limit": 3}));
        assert_eq!(page["items"].as_array().unwrap().len(), 3);
        story.rows().touched.get() - before
    };
    assert_eq!(rows_read_after(200), rows_read_after(2));
}
