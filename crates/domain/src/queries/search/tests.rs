//! What each filter matches, and how much of a history it reads.

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Key, Refused, Role};
use serde_json::{Value, json};

use crate::story::Story;
use crate::story::items::with;

/// The events before the index starts, which every search by a term reads.
const UNINDEXED: usize = 1023;
const CHUNK: usize = 32;

/// `tokens` are paid with `credits`, one for one.
pub(super) fn with_wallet() -> Story {
    let mut story = Story::new();
    story.double_checks = false;
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
    let paid_with = json!({"feature": "credits", "rates": [{"cost": 1}]});
    story.given("put_feature", json!({"id": "tokens", "kind": "metered", "unit": "tokens", "paid_with": paid_with}));
    story.given("grant", json!({"id": "pack", "feature": "calls", "quantity": 100_000}));
    story.given("grant", json!({"id": "wallet", "feature": "credits", "quantity": 100_000}));
    story
}

/// One field of each item of a list's first page, which must be its last.
#[track_caller]
fn listed(story: &mut Story, operation: &str, filter: Value, field: &str) -> Value {
    let page = story.when(operation, filter).then(json!({"next_cursor": null}));
    page["items"].as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

#[track_caller]
fn types(story: &mut Story, filter: Value) -> Value {
    listed(story, "list_events", filter, "type")
}

fn given_refusal(story: &mut Story, subject: &str, reference: &str) {
    let subject = Some(subject.to_owned());
    let reference = Some(reference.to_owned());
    story.given_event(Kind::Refused(Refused { subject, reference, ..Refused::default() }));
}

#[track_caller]
fn events_read(story: &mut Story, operation: &str, filter: Value, matches: usize) -> usize {
    story.rows().events_read.set(0);
    let page = story.when(operation, filter).then(json!({"next_cursor": null}));
    assert_eq!(page["items"].as_array().unwrap().len(), matches);
    story.rows().events_read.get()
}

#[test]
fn filters_combine_and_a_type_may_be_a_list() {
    let mut story = with_wallet();
    let spent = story.given("consume", json!({"feature": "calls", "quantity": 1, "subject": "ana", "reference": "a"}));
    story.given("consume", json!({"feature": "tokens", "quantity": 1, "subject": "ana"}));
    story.given("place_hold", json!({"feature": "calls", "quantity": 1, "subject": "bo", "reference": "a"}));
    story.given("reverse", json!({"id": spent["id"]}));
    story.given("suspend_license", json!({"id": "pack"}));

    assert_eq!(types(&mut story, json!({"reference": "a"})), json!(["consumed", "hold_placed", "reversed"]));
    assert_eq!(types(&mut story, json!({"subject": "ana", "feature": "calls"})), json!(["consumed", "reversed"]));
    assert_eq!(types(&mut story, json!({"feature": "credits"})), json!(["license_granted", "consumed"]));
    let of_licenses = json!({"type": "license_suspended, grantbook.license_granted", "feature": "calls"});
    assert_eq!(types(&mut story, of_licenses), json!(["license_granted", "license_suspended"]));
    assert_eq!(types(&mut story, json!({"subject": "nobody"})), json!([]));
}

#[test]
fn an_unknown_type_and_a_range_with_nothing_in_it_are_refused() {
    let mut story = with_wallet();
    for operation in ["list_events", "get_history"] {
        let detail = story.when(operation, json!({"type": "consumed,feature_saved"})).then_refused("invalid_request");
        assert!(detail.contains("\"feature_saved\""), "{detail}");
    }
    for operation in ["list_events", "get_history", "list_consumptions"] {
        let range = json!({"from": "2027-01-02T00:00:00Z", "to": "2027-01-01T00:00:00Z"});
        story.when(operation, range).then_refused("invalid_request");
    }
}

#[test]
fn an_event_has_the_time_of_its_recording_and_a_consumption_that_of_its_usage() {
    let mut story = with_wallet();
    story.wait_until("2027-01-02");
    story.spend(1);
    story.consume_late("2027-01-01T12:00:00Z", 2).then_ok();
    story.consume_late("2027-01-02T00:04:00Z", 3).then_ok();

    let first_day = json!({"from": "2027-01-01T06:00:00Z", "to": "2027-01-02T00:00:00Z"});
    assert_eq!(types(&mut story, first_day.clone()), json!([]));
    assert_eq!(listed(&mut story, "list_consumptions", first_day, "quantity"), json!([2]));
    let second_day = json!({"from": "2027-01-02T00:00:00Z"});
    assert_eq!(types(&mut story, second_day.clone()), json!(["consumed", "consumed", "consumed"]));
    assert_eq!(listed(&mut story, "list_consumptions", second_day, "quantity"), json!([1, 3]));
}

#[test]
fn a_consumption_is_listed_once_and_whole_if_any_line_matches() {
    let mut story = with_wallet();
    let tokens = json!({"feature": "tokens", "quantity": 2});
    let lines = json!({"lines": [{"feature": "calls", "quantity": 1}, tokens, tokens]});
    let first = story.given("spend", lines.clone());
    let second = story.given("spend", lines);

    for feature in ["calls", "tokens", "credits"] {
        let whole = story.given("get_consumption", json!({"id": first["id"]}));
        let filter = json!({"feature": feature, "limit": 1});
        let page = story.when("list_consumptions", filter.clone()).then(json!({"items": [whole]}));
        let next = with(filter, json!({"cursor": page["next_cursor"]}));
        assert_eq!(listed(&mut story, "list_consumptions", next, "id"), json!([second["id"]]));
    }
}

#[test]
fn consumptions_are_listed_by_the_types_of_their_events() {
    let mut story = with_wallet();
    let untouched = story.spend(1);
    let in_part = story.spend(2);
    let lines = json!([{"feature": "calls", "quantity": 3}, {"feature": "tokens", "quantity": 3}]);
    let whole = story.given("spend", json!({"lines": lines}));
    let in_two_parts = story.spend(4);
    story.give_back(&in_two_parts, 1).then_ok();
    story.give_back(&in_two_parts, 3).then_ok();
    story.given("reverse", json!({"id": whole["id"]}));
    story.give_back(&in_part, 1).then_ok();

    let first_page = json!({"type": "partly_reversed", "limit": 1});
    let page = story.when("list_consumptions", first_page.clone()).then(json!({"items": [{"id": in_part["id"]}]}));
    for (filter, expected) in [
        (json!({"type": "consumed"}), vec![&untouched, &in_part, &whole, &in_two_parts]),
        (json!({"type": "reversed"}), vec![&whole]),
        (json!({"type": "partly_reversed"}), vec![&in_part, &in_two_parts]),
        (json!({"type": "reversed,partly_reversed", "feature": "credits"}), vec![&whole]),
        (json!({"type": "reversed", "from": "2027-01-02T00:00:00Z"}), vec![]),
        (with(first_page, json!({"cursor": page["next_cursor"]})), vec![&in_two_parts]),
    ] {
        let ids: Value = expected.iter().map(|consumption| consumption["id"].clone()).collect();
        assert_eq!(listed(&mut story, "list_consumptions", filter, "id"), ids);
    }
    let detail = story.when("list_consumptions", json!({"type": "refused"})).then_refused("invalid_request");
    assert!(detail.contains("use consumed, reversed or partly_reversed"), "{detail}");
}

#[test]
fn a_filtered_history_has_the_balance_that_each_event_left() {
    let mut story = with_wallet();
    for subject in ["ana", "bo", "ana", "bo", "ana", "bo"] {
        story.given("consume", json!({"feature": "calls", "quantity": 10, "subject": subject}));
    }
    let left = |remaining: u64| json!({"balance": {"remaining": remaining}});
    let all = json!({"items": [left(99_990), left(99_970), left(99_950)]});
    story.when("get_history", json!({"subject": "ana"})).then(all);
    story
        .when("get_history", json!({"subject": "ana", "last": 2}))
        .then(json!({"items": [left(99_970), left(99_950)]}));
}

#[test]
fn licenses_with_a_reference_come_in_the_order_of_their_ids() {
    let mut story = Story::new();
    for (id, reference) in [("c", "pay-1"), ("b", "pay-2"), ("a", "pay-1")] {
        story.given("grant", json!({"id": id, "feature": "calls", "quantity": 1, "reference": reference}));
    }
    story.given("revoke_license", json!({"id": "a"}));
    assert_eq!(listed(&mut story, "list_licenses", json!({"reference": "pay-1"}), "id"), json!(["a", "c"]));
    let active = json!({"reference": "pay-1", "status": "active"});
    assert_eq!(listed(&mut story, "list_licenses", active, "id"), json!(["c"]));
}

#[test]
fn a_removed_tenants_events_are_still_found_but_only_by_an_unbound_key() {
    let mut story = Story::new();
    story.given("put_tenant", json!({}));
    story.given_lost_events(2000);
    story.given("grant", json!({"id": "same", "feature": "calls", "quantity": 1, "reference": "old"}));
    story.given_lost_events(40_000);
    story.given("suspend_license", json!({"id": "same"}));
    story.given_lost_events(600);
    story.given("remove_tenant", json!({}));
    story.given("grant", json!({"id": "same", "feature": "sso"}));
    story.given("suspend_license", json!({"id": "same"}));

    let of_calls = json!(["license_granted", "license_suspended", "license_ended"]);
    assert_eq!(types(&mut story, json!({"feature": "calls"})), of_calls);
    assert_eq!(types(&mut story, json!({"feature": "sso"})), json!(["license_granted", "license_suspended"]));
    assert_eq!(listed(&mut story, "list_licenses", json!({"reference": "old"}), "id"), json!([]));

    story.caller = Key { tenant: Some("acme".to_owned()), role: Role::Admin.into(), ..Key::default() };
    assert_eq!(types(&mut story, json!({"feature": "calls"})), json!([]));
    assert_eq!(listed(&mut story, "get_history", json!({"feature": "calls", "last": 5}), "type"), json!([]));
}

#[test]
fn a_rare_match_in_a_long_history_reads_little_of_it() {
    let mut story = with_wallet();
    for number in 0..40_000 {
        // One is in a closed segment, one in a closed run, and one in the open run.
        if [20_000, 35_000, 39_990].contains(&number) {
            story.wait("P1D");
            let fields = json!({"feature": "calls", "quantity": 1, "subject": "rare", "reference": "rare"});
            story.given("consume", fields.clone());
            story.given("place_hold", fields);
            story.wait("P1D");
        }
        given_refusal(&mut story, &format!("user-{}", number % 5000), &format!("job-{number}"));
    }
    // The two events of one place can lie in two chunks.
    let by_term = UNINDEXED + 3 * 2 * CHUNK;
    assert!(events_read(&mut story, "list_events", json!({"subject": "rare"}), 6) <= by_term);
    assert!(events_read(&mut story, "list_events", json!({"type": "hold_placed,reversed"}), 3) <= by_term);
    assert!(events_read(&mut story, "list_events", json!({"reference": "job-25000"}), 1) <= UNINDEXED + CHUNK);
    assert!(events_read(&mut story, "list_consumptions", json!({}), 3) <= by_term);
    assert!(events_read(&mut story, "list_holds", json!({"reference": "rare"}), 3) <= by_term);
    // Two binary searches of 16 steps at most, and the matches.
    let second_day = json!({"from": "2027-01-02T00:00:00Z", "to": "2027-01-03T00:00:00Z"});
    assert!(events_read(&mut story, "list_events", second_day, 2) <= 2 * 16 + 2);
}

#[test]
fn the_consumptions_of_one_hour_are_found_without_reading_the_others() {
    let mut story = with_wallet();
    for _hour in 0..20 {
        for _ in 0..256 {
            story.spend(1);
        }
        story.wait("PT1H");
    }
    story.consume_late("2027-01-01T10:30:00Z", 1).then_ok();
    let hour = json!({"from": "2027-01-01T10:00:00Z", "to": "2027-01-01T11:00:00Z", "limit": 1000});
    // That hour lies in two runs of 512 at most, and the late one in a third.
    assert!(events_read(&mut story, "list_consumptions", hour, 257) <= UNINDEXED + 3 * 512);
}

#[test]
fn a_search_gives_up_after_100_000_events_and_its_cursor_goes_on() {
    let mut story = Story::new();
    // Every chunk has both terms, though no event has.
    for _ in 0..3200 {
        given_refusal(&mut story, "ana", "other");
        given_refusal(&mut story, "other", "job");
        story.given_lost_events(30);
    }
    given_refusal(&mut story, "ana", "job");

    let filter = json!({"subject": "ana", "reference": "job"});
    story.when("list_events", filter.clone()).then(json!({"items": [], "next_cursor": "99999"}));
    let next = with(filter.clone(), json!({"cursor": "99999"}));
    assert_eq!(listed(&mut story, "list_events", next, "sequence"), json!([102_401]));
    let last = with(filter.clone(), json!({"last": 1}));
    assert_eq!(listed(&mut story, "get_history", last, "sequence"), json!([102_401]));
    story.when("get_history", with(filter, json!({"last": 2}))).then_refused("limit_reached");
}

#[test]
fn a_small_tenant_has_no_index() {
    let mut story = with_wallet();
    let rows_before = story.rows().rows.len();
    for number in 0..1000 {
        given_refusal(&mut story, "ana", &format!("job-{number}"));
    }
    assert_eq!(story.rows().rows.len(), rows_before);
}
