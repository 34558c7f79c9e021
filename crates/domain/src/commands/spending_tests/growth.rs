//! The counters of budgets take no more room as windows close and subjects come and go.

use prost::Message;
use serde_json::{Value, json};

use super::catalog::with_calls;
use super::requests::{by, calls, per};
use crate::base::rows::tables::{COUNTER_PAGES, SHARED_COUNTERS};
use crate::story::Story;
use crate::story::items::with;

const WINDOWS: usize = 150;
const SUBJECTS_PER_WINDOW: usize = 10;
/// Late usage reaches no further than the day before, so the subjects of three windows are more than can be live.
const LIVE_MAX: usize = 3 * SUBJECTS_PER_WINDOW;
/// Dead counters are dropped when their page of 128 is full.
const COUNTERS_MAX: usize = LIVE_MAX + 128;

/// Has a budget of 10 for each subject, with these other terms.
fn capped(terms: Value) -> Story {
    let mut story = with_calls(1_000_000);
    story.double_checks = false;
    story.cap(with(per("subject", calls(10)), terms)).then_ok();
    story
}

/// In each window, subjects that are never seen again each send one request. Then `between` ends that window.
#[track_caller]
fn then_counters_stay_few(story: &mut Story, operation: &str, between: impl Fn(&mut Story)) {
    for window in 0..WINDOWS {
        for number in 0..SUBJECTS_PER_WINDOW {
            story.given(operation, by(&format!("{number}-{window}"), calls(1)));
        }
        story.then_counted(json!({"subject": format!("0-{window}")}), 1);
        let count: usize = COUNTER_PAGES.all(story.rows(), ()).iter().map(|page| page.hashes.len()).sum();
        assert!(count <= COUNTERS_MAX, "there are {count} counters in window {window}");
        between(story);
    }
}

#[test]
fn counters_of_minutes_are_forgotten() {
    let mut story = capped(json!({"reset": {"unit": "minute"}}));
    then_counters_stay_few(&mut story, "consume", |story| story.wait("PT1M"));
}

#[test]
fn counters_from_first_use_are_forgotten() {
    let mut story = capped(json!({"reset": {"unit": "hour", "anchor": "first_use"}}));
    then_counters_stay_few(&mut story, "consume", |story| story.wait("PT1H"));
}

#[test]
fn counters_of_days_are_forgotten_once_late_usage_cannot_reach_them() {
    let mut story = capped(json!({"reset": {"unit": "day"}}));
    then_counters_stay_few(&mut story, "consume", |story| story.wait("P1D"));
}

#[test]
fn counters_that_only_ever_had_holds_are_forgotten_once_those_expire() {
    let mut story = capped(json!({}));
    then_counters_stay_few(&mut story, "place_hold", |story| story.wait("PT5M"));
}

#[test]
fn the_counters_of_a_removed_budget_are_forgotten_although_it_never_reset() {
    let mut story = capped(json!({}));
    then_counters_stay_few(&mut story, "consume", |story| {
        story.given("remove_budget", json!({"id": "cap"}));
        story.cap(per("subject", calls(10))).then_ok();
    });
}

#[test]
fn a_full_page_keeps_what_is_used_or_held_in_a_window_that_is_open() {
    let mut story = capped(json!({"reset": {"unit": "minute"}}));
    story.cap(json!({"id": "ever", "feature": "calls", "per": "subject", "quantity": 10})).then_ok();
    story.given("consume", by("ann", calls(4)));
    story.set_aside(by("bob", calls(5)));
    for number in 0..1000 {
        story.given("consume", by(&number.to_string(), calls(1)));
        story.wait("PT1M");
    }
    story.then_counted(json!({"id": "ever", "subject": "ann"}), 4);
    story.then_counted(json!({"id": "ever", "subject": "bob"}), 5);
}

#[test]
fn each_of_many_subjects_keeps_its_own_count_as_pages_split() {
    let mut story = capped(json!({}));
    for round in 0..2 {
        for number in 0..1000 {
            story.given("consume", by(&format!("user-{number}"), calls(1 + (number + round) % 5)));
        }
    }
    assert!(COUNTER_PAGES.count(story.rows(), (), usize::MAX) >= 8);
    for number in 0..1000 {
        story.then_counted(json!({"subject": format!("user-{number}")}), 2 + number % 5 + (number + 1) % 5);
    }
}

#[test]
fn a_shared_counter_goes_with_its_budget_and_a_hold_does_not_bring_it_back() {
    let mut story = capped(json!({}));
    story.spend(1);
    let hold = story.hold(1);
    story.given("remove_budget", json!({"id": "cap"}));
    story.given("commit_hold", hold);
    assert!(!SHARED_COUNTERS.has_any(story.rows(), ()));
}

#[test]
fn a_counter_has_one_entry_for_all_lines_of_a_hold() {
    let mut story = capped(json!({}));
    story.set_aside(json!({"lines": [calls(1), calls(2), calls(3)]}));
    story.then_cap(json!({"held": 6}));
    assert_eq!(SHARED_COUNTERS.all(story.rows(), ())[0].holds.len(), 1);
}

#[test]
fn one_counter_does_not_grow_with_its_windows_or_with_holds_that_expired() {
    let mut story = capped(json!({"reset": {"unit": "hour"}}));
    let mut sizes = Vec::new();
    for _ in 0..200 {
        story.spend(1);
        story.given("place_hold", calls(1));
        story.wait("PT1H");
        let rows = SHARED_COUNTERS.all(story.rows(), ());
        sizes.push(rows.iter().map(|row| row.encoded_len()).sum::<usize>());
    }
    assert!(sizes[199] <= 2 * sizes[30], "it grew from {} to {} bytes", sizes[30], sizes[199]);
}
