//! Stories of usage in all tenants, and the merging of the partitions' parts.

use grantbook_schema::v1::{Code, GetAllUsageRequest, Key, Role, Usage, UsageShare, UsageStep};
use grantbook_schema::{Quantity, Time};
use serde_json::{Value, json};

use super::tests::groups_in;
use super::{fix_end, merge};
use crate::story::Story;

/// `acme` sits at the node `north`, and `bolt` at none. Both have a subject called ana.
fn two_tenants() -> Story {
    let mut story = Story::new();
    story.given("put_node", json!({"id": "north", "kind": "provider"}));
    story.given("put_tenant", json!({"node": "north", "time_zone": "Asia/Tokyo"}));
    story.wait_until("2027-01-01T20:00:00Z");
    for (tenant, subject, quantity) in [("acme", "ana", 1), ("acme", "bob", 4), ("bolt", "ana", 8)] {
        story.given("grant", json!({"tenant": tenant, "feature": "calls", "quantity": quantity}));
        story.given("consume", json!({"tenant": tenant, "feature": "calls", "quantity": quantity, "subject": subject}));
        story.wait("PT1M");
    }
    story
}

fn groups(story: &mut Story, mut fields: Value) -> Value {
    fields["feature"] = "calls".into();
    groups_in(&story.given("get_all_usage", fields))
}

#[test]
fn all_tenants_are_grouped_by_tenant_or_by_the_ids_of_their_subjects() {
    let mut story = two_tenants();
    story.when("get_all_usage", json!({"feature": "calls"})).then(json!({"total": 13, "groups": null}));
    assert_eq!(groups(&mut story, json!({"group_by": "tenant"})), json!([["bolt", 8], ["acme", 5]]));
    assert_eq!(groups(&mut story, json!({"group_by": "subject"})), json!([["ana", 9], ["bob", 4]]));
    assert_eq!(groups(&mut story, json!({"group_by": "tenant", "subject": "bob"})), json!([["acme", 4]]));
    assert_eq!(groups(&mut story, json!({"group_by": "tenant", "at": "2027-01-01T20:00:30Z"})), json!([["acme", 1]]));
}

#[test]
fn a_bound_key_gets_only_the_tenants_that_it_reaches() {
    let mut story = two_tenants();
    story.caller = Key { role: Role::Reader.into(), node: Some("north".to_owned()), ..Key::default() };
    assert_eq!(groups(&mut story, json!({"group_by": "tenant"})), json!([["acme", 5]]));

    story.caller = Key { role: Role::Reader.into(), tenant: Some("bolt".to_owned()), ..Key::default() };
    assert_eq!(groups(&mut story, json!({"group_by": "subject"})), json!([["ana", 8]]));
}

#[test]
fn steps_are_in_utc_unless_a_zone_is_given() {
    let mut story = two_tenants();
    let in_utc = story.given("get_all_usage", json!({"feature": "calls"}));
    assert_eq!(in_utc["items"][29]["from"], "2027-01-01T00:00:00Z");
    let in_tokyo = story.given("get_all_usage", json!({"feature": "calls", "time_zone": "Asia/Tokyo"}));
    assert_eq!(in_tokyo["items"][29]["from"], "2027-01-01T15:00:00Z");
    story.when("get_all_usage", json!({"feature": "calls", "time_zone": "Mars"})).then_refused("invalid_request");
}

#[test]
fn a_request_whose_end_is_fixed_has_the_same_steps_after_midnight() {
    let mut story = two_tenants();
    story.wait_until("2027-01-01T23:59:59Z");
    let before_midnight = story.given("get_all_usage", json!({"feature": "calls"}));
    let mut request = GetAllUsageRequest::default();
    fix_end(&mut request, story.now);

    story.wait("PT2S");
    assert_eq!(story.given("get_all_usage", json!({"feature": "calls", "to": request.to})), before_midnight);
}

/// A partition's part of a report by subject, in one step.
fn part(start: Time, subjects: &[(String, u64)]) -> Usage {
    let mut shares = Vec::new();
    for (key, used) in subjects {
        shares.push(UsageShare { key: key.clone(), steps: vec![0], used: vec![Quantity::whole(*used)] });
    }
    let total = Some(Quantity::whole(subjects.iter().map(|(_, used)| *used).sum()));
    let step = UsageStep { from: Some(start), to: Some(start.plus_seconds(3600)), used: total };
    Usage { total, items: vec![step], group_by: Some("subject".to_owned()), shares, ..Usage::default() }
}

#[test]
fn a_key_that_is_last_in_each_partition_can_be_first_of_all() {
    let mut parts = Vec::new();
    for partition in ["a", "b"] {
        let mut subjects: Vec<(String, u64)> = (0..1000).map(|number| (format!("{partition}{number}"), 3)).collect();
        subjects.push(("everywhere".to_owned(), 2));
        parts.push(part(Time::from_millis(0), &subjects));
    }
    let usage = merge(parts).unwrap();

    assert_eq!((usage.groups.len(), usage.shares.len()), (1001, 0));
    assert_eq!((usage.groups[0].key(), usage.groups[0].total()), ("everywhere", Quantity::whole(4)));
    // 999 of the 2,000 others have a group of their own.
    assert_eq!((usage.groups[1000].rest, usage.groups[1000].total()), (Some(true), Quantity::whole(1001 * 3)));
}

#[test]
fn parts_with_other_steps_are_not_added_up() {
    let parts = vec![part(Time::from_millis(0), &[]), part(Time::from_millis(3_600_000), &[])];
    assert_eq!(merge(parts).unwrap_err().code(), Code::Unavailable);
}
