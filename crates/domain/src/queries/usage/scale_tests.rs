//! What reports read and what the fold keeps, as events, subjects and values grow many.

use grantbook_schema::Quantity;
use grantbook_schema::v1::{Consumed, event};
use serde_json::{Value, json};

use crate::base::rows::tables::{USAGE, USAGE_RUNS, USAGE_TALLIES};
use crate::story::Story;

const JANUARY: &str = "2027-01-01T00:00:00Z";

fn story_in(time_zone: &str) -> Story {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "calls", "kind": "metered", "unit": "calls", "dimensions": ["trace"]}));
    story.given("put_tenant", json!({"time_zone": time_zone}));
    story
}

/// It draws on no license, and so changes nothing but usage.
fn use_calls(story: &mut Story, quantity: u64, subject: String, trace: Option<String>) {
    story.given_event(event::Kind::Consumed(Consumed {
        feature: "calls".to_owned(),
        quantity: Some(Quantity::whole(quantity)),
        subject: Some(subject),
        dimensions: trace.map(|value| ("trace".to_owned(), value)).into_iter().collect(),
        ..Consumed::default()
    }));
}

/// How many rows of usage the tenant has, and the bytes of their cells.
fn size(story: &Story) -> (usize, usize) {
    let mut bytes: Vec<usize> = Vec::new();
    bytes.extend(USAGE.all(story.rows(), ()).iter().map(|day| day.pending.len()));
    bytes.extend(USAGE_TALLIES.all(story.rows(), ()).iter().map(|tally| tally.cells.len()));
    bytes.extend(USAGE_RUNS.all(story.rows(), ()).iter().map(|run| run.cells.len()));
    (bytes.len(), bytes.iter().sum())
}

/// Two days in which 20 subjects each use 1, so many times in every hour.
fn two_days(time_zone: &str, times: u64) -> Story {
    let mut story = story_in(time_zone);
    for _ in 0..48 * 4 {
        for number in 0..20 * times / 4 {
            use_calls(&mut story, 1, format!("user-{}", number % 20), None);
        }
        story.wait("PT15M");
    }
    story
}

#[test]
fn a_report_by_subject_reads_no_event_and_as_many_rows_after_ten_times_the_events() {
    for time_zone in ["UTC", "Europe/Berlin", "Asia/Kathmandu"] {
        let mut rows_read = Vec::new();
        for times in [4, 40] {
            let mut story = two_days(time_zone, times);
            story.rows().touched.set(0);
            story.rows().events_read.set(0);
            let report = story.given("get_usage", json!({"feature": "calls", "group_by": "subject"}));
            assert_eq!(report["groups"][19]["total"], 48 * times);
            assert_eq!(story.rows().events_read.get(), 0);
            rows_read.push(story.rows().touched.get());
        }
        assert_eq!(rows_read[0], rows_read[1], "in {time_zone}");
    }
}

#[test]
fn thousands_of_subjects_share_a_few_rows() {
    let mut story = story_in("UTC");
    for number in 0..5000 {
        use_calls(&mut story, 1, format!("user-{number}"), None);
    }
    let (rows, _) = size(&story);
    assert!(rows < 10, "{rows} rows");
}

#[test]
fn endless_values_leave_the_rows_small_and_the_report_exact() {
    let mut story = story_in("UTC");
    let trace = |number: u64| format!("{number:0200}");
    let mut sizes = Vec::new();
    for numbers in [0..4000, 4000..8000] {
        for number in numbers {
            use_calls(&mut story, 1, "ana".to_owned(), Some(trace(number)));
        }
        sizes.push(size(&story));
    }
    assert_eq!(sizes[0].0, sizes[1].0);
    assert!(sizes[1].1 < 16 * 1024, "{sizes:?}");

    let one_trace = json!({"feature": "calls", "dimensions": {"trace": trace(77)}, "group_by": "subject"});
    story.when("get_usage", one_trace).then(json!({"total": 1, "groups": [{"key": "ana", "total": 1}]}));
}

fn by_subject_until(to: &str) -> Value {
    json!({"feature": "calls", "group_by": "subject", "from": JANUARY, "to": to})
}

#[test]
fn the_keys_after_the_largest_thousand_are_one_last_group() {
    let mut story = story_in("UTC");
    for quantity in 1..=1100 {
        use_calls(&mut story, quantity, format!("user-{quantity}"), None);
    }
    let report = story.given("get_usage", by_subject_until("2027-02-01T00:00:00Z"));
    let groups = report["groups"].as_array().unwrap();
    assert_eq!(groups.len(), 1001);
    assert_eq!(
        json!([groups[0]["key"], groups[999]["key"], groups[999]["rest"]]),
        json!(["user-1100", "user-101", null])
    );
    // 1 + 2 + ... + 100.
    let rest = &groups[1000];
    assert_eq!(
        json!([rest["key"], rest["rest"], rest["total"], rest["items"][0]["used"]]),
        json!([null, true, 5050, 5050])
    );

    let detail = story.when("get_usage", by_subject_until("2027-06-01T00:00:00Z")).then_refused("invalid_request");
    assert!(detail.starts_with("1001 groups of 151 steps"), "{detail}");
}
