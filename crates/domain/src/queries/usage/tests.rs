//! Stories of one tenant's usage: its steps, filters and groups.

use serde_json::{Value, json};

use crate::story::Story;

/// By its own calendar the tenant uses 3 on 31 January and 4 on 1 February, when it also has 8 reversed.
fn around_midnight_in_kolkata() -> Story {
    let mut story = Story::new();
    story.given("put_tenant", json!({"time_zone": "Asia/Kolkata"}));
    story.given("grant", json!({"feature": "calls", "unlimited": true}));
    story.wait_until("2027-01-31T10:00:00Z");
    story.consume(1).then_ok();
    story.wait_until("2027-01-31T18:30:00Z");
    story.given("consume", json!({"feature": "calls", "quantity": 2, "occurred_at": "2027-01-31T18:29:59Z"}));
    story.consume(4).then_ok();
    let mistake = story.consume(8).then_ok();
    story.given("reverse", json!({"id": mistake["id"]}));
    story
}

/// An answer with so much used in each step.
fn usage_of(steps: &[u64]) -> Value {
    let items: Vec<Value> = steps.iter().map(|used| json!({"used": used})).collect();
    let total: u64 = steps.iter().sum();
    json!({"items": items, "total": total})
}

#[test]
fn usage_has_the_last_30_days_or_months_of_the_tenants_calendar_and_leaves_out_reversals() {
    let mut story = around_midnight_in_kolkata();
    let mut steps: Vec<u64> = vec![0; 28];
    steps.extend([3, 4]);

    story.when("get_usage", json!({"feature": "calls"})).then(usage_of(&steps));
    story.when("get_usage", json!({"feature": "calls", "step": "month"})).then(usage_of(&steps));
}

#[test]
fn steps_count_from_the_start_of_a_range() {
    let mut story = around_midnight_in_kolkata();
    let range =
        json!({"feature": "calls", "step": "PT6H", "from": "2027-01-31T06:00:00Z", "to": "2027-02-01T06:00:00Z"});
    story.when("get_usage", range).then(usage_of(&[1, 0, 6, 0]));
}

#[test]
fn a_range_includes_its_start_and_excludes_its_end() {
    let mut story = around_midnight_in_kolkata();
    let range = json!({"feature": "calls", "from": "2027-01-31T10:00:00Z", "to": "2027-01-31T18:30:00Z"});
    story.when("get_usage", range).then(usage_of(&[3]));
}

#[test]
fn an_unknown_step_and_a_range_that_is_empty_or_too_long_are_refused() {
    let mut story = around_midnight_in_kolkata();
    let unknown_step = json!({"feature": "calls", "step": "fortnight"});
    let from_the_future = json!({"feature": "calls", "from": "2027-03-01T00:00:00Z"});
    let decades_by_the_hour = json!({"feature": "calls", "step": "hour", "from": "2000-01-01T00:00:00Z"});
    for request in [unknown_step, from_the_future, decades_by_the_hour] {
        story.when("get_usage", request).then_refused("invalid_request");
    }
}

#[test]
fn a_range_is_exact_within_a_quarter_of_an_hour() {
    let mut story = Story::new();
    story.given("grant", json!({"feature": "calls", "unlimited": true}));
    for (time, quantity) in [("10:01:00", 1), ("10:07:00", 2), ("10:07:00.0005", 4), ("10:14:00", 8)] {
        story.wait_until(&format!("2027-01-01T{time}Z"));
        story.consume(quantity).then_ok();
    }
    story.wait_until("2027-01-01T15:00:00Z");
    story.given("consume", json!({"feature": "calls", "quantity": 16, "occurred_at": "2027-01-01T10:08:00Z"}));

    for (from, to, total) in [
        ("10:07:00", "10:14:00", 2 + 4 + 16),
        ("10:00:00", "10:07:00", 1),
        ("10:07:00.0001", "10:07:00.0006", 4),
        ("10:08:01", "11:00:00", 8),
    ] {
        let range =
            json!({"feature": "calls", "from": format!("2027-01-01T{from}Z"), "to": format!("2027-01-01T{to}Z")});
        story.when("get_usage", range).then(usage_of(&[total]));
    }
}

#[test]
fn the_steps_begin_and_end_where_the_range_does() {
    let mut story = around_midnight_in_kolkata();
    let range =
        json!({"feature": "calls", "step": "hour", "from": "2027-01-31T17:29:59Z", "to": "2027-01-31T18:30:01Z"});
    story.when("get_usage", range).then(json!({"items": [
        {"from": "2027-01-31T17:29:59Z", "to": "2027-01-31T18:29:59Z", "used": 0},
        {"from": "2027-01-31T18:29:59Z", "to": "2027-01-31T18:30:01Z", "used": 6},
    ]}));
}

/// `calls` has the dimensions `model` and `region`. All of this is used on 1 January, but for ana's last on the 2nd.
fn with_subjects_and_models() -> Story {
    let mut story = Story::new();
    let dimensions = ["model", "region"];
    story.given("put_feature", json!({"id": "calls", "kind": "metered", "unit": "calls", "dimensions": dimensions}));
    story.given("grant", json!({"feature": "calls", "unlimited": true}));
    let large_in_eu = json!({"model": "large", "region": "eu"});
    story.given("consume", json!({"feature": "calls", "quantity": 1, "subject": "ana", "dimensions": large_in_eu}));
    story.given("consume", json!({"feature": "calls", "quantity": 16, "subject": "bob"}));
    story.given("consume", json!({"feature": "calls", "quantity": 8, "dimensions": {"model": "large"}}));
    story.wait_until("2027-01-02");
    story.given(
        "consume",
        json!({"feature": "calls", "quantity": 2, "subject": "ana", "dimensions": {"model": "small"}}),
    );
    story
}

/// The report of 1 and 2 January, with these fields added to its request.
fn report(story: &mut Story, mut fields: Value) -> Value {
    fields["feature"] = "calls".into();
    fields["from"] = "2027-01-01T00:00:00Z".into();
    story.given("get_usage", fields)
}

/// Each group's key and total.
pub(super) fn groups_in(report: &Value) -> Value {
    report["groups"].as_array().unwrap().iter().map(|group| json!([group["key"], group["total"]])).collect()
}

#[test]
fn groups_come_largest_first_and_usage_with_no_key_is_one_of_them() {
    let mut story = with_subjects_and_models();
    let by_subject = report(&mut story, json!({"group_by": "subject"}));
    assert_eq!(groups_in(&by_subject), json!([["bob", 16], [null, 8], ["ana", 3]]));
    let of_ana = &by_subject["groups"][2]["items"];
    assert_eq!(json!([of_ana[0]["used"], of_ana[1]["used"]]), json!([1, 2]));

    let by_model = report(&mut story, json!({"group_by": "model"}));
    assert_eq!(groups_in(&by_model), json!([[null, 16], ["large", 9], ["small", 2]]));
}

#[test]
fn filters_apply_together_and_before_grouping() {
    let mut story = with_subjects_and_models();
    for (filters, total) in [
        (json!({"subject": "ana"}), 3),
        (json!({"dimensions": {"model": "large"}}), 9),
        (json!({"dimensions": {"model": "large", "region": "eu"}}), 1),
        (json!({"subject": "bob", "dimensions": {"model": "large"}}), 0),
    ] {
        assert_eq!(report(&mut story, filters)["total"], total);
    }
    let large = report(&mut story, json!({"dimensions": {"model": "large"}, "group_by": "subject"}));
    assert_eq!(groups_in(&large), json!([[null, 8], ["ana", 1]]));
}

#[test]
fn a_report_has_groups_exactly_if_it_is_grouped() {
    let mut story = with_subjects_and_models();
    assert_eq!(report(&mut story, json!({})).get("groups"), None);
    assert_eq!(report(&mut story, json!({"subject": "nobody", "group_by": "model"}))["groups"], json!([]));
}

#[test]
fn a_name_that_is_no_dimension_of_the_feature_is_refused() {
    let mut story = with_subjects_and_models();
    let by_colour = json!({"feature": "calls", "group_by": "colour"});
    let by_tenant = json!({"feature": "calls", "group_by": "tenant"});
    let of_a_colour = json!({"feature": "calls", "dimensions": {"colour": "red"}});
    for request in [by_colour, by_tenant, of_a_colour] {
        story.when("get_usage", request).then_refused("invalid_request");
    }
}

#[test]
fn a_refusal_advises_only_what_would_work() {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
    let paid_with = json!({"feature": "credits", "rates": [{"cost": 1}]});
    story.given("put_feature", json!({"id": "gpu", "kind": "time", "dimensions": ["model"], "paid_with": paid_with}));
    story.given("put_tenant", json!({}));

    for (operation, request, advice) in [
        ("get_usage", json!({"feature": "credits", "group_by": "feature"}), r#"use one of ["model"]"#),
        ("get_usage", json!({"feature": "calls", "group_by": "model"}), "leave it out, or add it"),
        ("get_usage", json!({"feature": "calls", "group_by": "tenant"}), "use /v1/usage/"),
        ("get_all_usage", json!({"feature": "calls", "dimensions": {"tenant": "acme"}}), "use /v1/tenants/"),
        ("consume", json!({"feature": "gpu", "quantity": 1, "dimensions": {"subject": "ana"}}), "is reserved"),
    ] {
        let detail = story.when(operation, request).then_refused("invalid_request");
        assert!(detail.contains(advice), "{detail}");
    }
}

#[test]
fn an_allocated_feature_is_refused_and_other_kinds_that_are_never_spent_have_none() {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects"}));
    story.given("put_tenant", json!({}));

    for operation in ["get_usage", "get_all_usage", "list_statements"] {
        let detail = story.when(operation, json!({"feature": "projects"})).then_refused("invalid_request");
        assert!(detail.contains("is an allocated feature"), "{detail}");
    }
    for feature in ["cad", "sso", "tier"] {
        story.when("get_usage", json!({"feature": feature})).then(json!({"total": 0}));
    }
}

#[test]
fn a_subject_whose_usage_was_all_reversed_has_no_group() {
    let mut story = with_subjects_and_models();
    let mistake = story.given("consume", json!({"feature": "calls", "quantity": 40, "subject": "cy"}));
    story.given("reverse", json!({"id": mistake["id"], "quantity": 10}));
    assert_eq!(groups_in(&report(&mut story, json!({"group_by": "subject"})))[0], json!(["cy", 30]));

    story.given("reverse", json!({"id": mistake["id"]}));
    let by_subject = report(&mut story, json!({"group_by": "subject"}));
    assert_eq!(groups_in(&by_subject), json!([["bob", 16], [null, 8], ["ana", 3]]));
}

#[test]
fn a_lease_counts_its_seconds_and_its_wallet_what_those_cost() {
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
    let paid_with = json!({"feature": "credits", "rates": [{"cost": 2}]});
    story.given("put_feature", json!({"id": "gpu", "kind": "time", "paid_with": paid_with}));
    story.given("grant", json!({"feature": "gpu", "quantity": 100}));
    story.given("grant", json!({"feature": "credits", "quantity": 5000}));
    let lease = story.given("take_lease", json!({"feature": "gpu", "subject": "ana"}));
    story.wait("PT4M");
    story.given("release_lease", json!({"id": lease["id"]}));

    // Of its 240 seconds, the wallet paid for 140.
    for (feature, total) in [("gpu", 240), ("credits", 280)] {
        let by_subject = story.given("get_usage", json!({"feature": feature, "group_by": "subject"}));
        assert_eq!(groups_in(&by_subject), json!([["ana", total]]));
    }
}
