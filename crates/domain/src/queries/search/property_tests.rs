//! Any filter gives what is left of the whole list once each item has been tested, by its JSON alone.

use std::collections::BTreeMap;

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::tests::with_wallet;
use crate::story::Story;
use crate::story::items::with;

const SEEDS: u64 = 4;
const COMMANDS: usize = 700;
const FILTERS: usize = 25;
const FEATURES: [&str; 4] = ["calls", "tokens", "credits", "cad"];
const LICENSES: [&str; 3] = ["pack", "wallet", "desks"];
const TYPES: [&str; 5] =
    ["consumed", "refused,reversed", "hold_settled", "license_suspended,license_granted", "lease_taken,subject_saved"];

/// Random choices that a seed repeats.
struct Choices(blake3::OutputReader);

impl Choices {
    fn new(seed: u64) -> Self {
        Self(blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof())
    }

    fn below(&mut self, end: usize) -> usize {
        let mut bytes = [0; 4];
        self.0.fill(&mut bytes);
        u32::from_le_bytes(bytes) as usize % end
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    /// One of a few ids, or null.
    fn id(&mut self, kind: &str, count: usize) -> Value {
        if self.one_in(2) { Value::Null } else { json!(format!("{kind}-{}", self.below(count))) }
    }
}

/// An event as a client sees it.
struct Seen {
    sequence: u64,
    time: Time,
    name: String,
    data: Value,
    /// The feature of the license that it names.
    licensed: Value,
}

impl Seen {
    fn has_terms(&self, filter: &Value) -> bool {
        let mut features = vec![&self.data["feature"], &self.licensed];
        for (list, field) in [("lines", "feature"), ("drawn", "wallet")] {
            features.extend(self.data[list].as_array().into_iter().flatten().map(|part| &part[field]));
        }
        let subject = if self.name == "subject_saved" { &self.data["id"] } else { &self.data["subject"] };
        filter["type"].as_str().is_none_or(|names| names.split(',').any(|name| name == self.name))
            && (filter["feature"].is_null() || features.contains(&&filter["feature"]))
            && (filter["subject"].is_null() || filter["subject"] == *subject)
            && (filter["reference"].is_null() || filter["reference"] == self.data["reference"])
            && time_in(&filter["at"]).is_none_or(|at| self.time <= at)
    }
}

fn time_in(value: &Value) -> Option<Time> {
    value.as_str().map(|text| text.parse().unwrap())
}

fn is_in_range(filter: &Value, time: Time) -> bool {
    time_in(&filter["from"]).is_none_or(|from| from <= time) && time_in(&filter["to"]).is_none_or(|to| time < to)
}

/// A history with all kinds of events, whose gaps take it through several segments.
fn random_story(choices: &mut Choices) -> Story {
    let mut story = with_wallet();
    story.given("grant", json!({"id": "desks", "feature": "cad", "quantity": 2}));
    let mut last_ids = BTreeMap::new();
    for _ in 0..COMMANDS {
        if choices.one_in(4) {
            story.wait("PT7M");
        }
        if choices.one_in(30) {
            let lost = if choices.one_in(6) { 20_000 } else { choices.below(600) };
            story.given_lost_events(lost as u64);
        }
        let (operation, fields) = random_command(choices, story.now, &last_ids);
        if let Ok(answer) = story.when(operation, fields).result() {
            last_ids.insert(operation, answer["id"].clone());
        }
    }
    story
}

fn random_command(choices: &mut Choices, now: Time, last_ids: &BTreeMap<&str, Value>) -> (&'static str, Value) {
    let quantity = if choices.one_in(10) { 1_000_000 } else { 2 };
    let line = json!({"feature": FEATURES[choices.below(3)], "quantity": quantity});
    let lines = json!({"lines": [line, {"feature": FEATURES[choices.below(3)], "quantity": 1}]});
    let names = json!({"subject": choices.id("user", 6), "reference": choices.id("job", 20)});
    let occurred_at = now.plus_seconds(240 - choices.below(20 * 3600) as i64);
    let ahead = now.plus_seconds(240);
    let license = json!({"id": LICENSES[choices.below(3)]});
    let last = |operation: &str| json!({"id": last_ids.get(operation)});
    match choices.below(18) {
        0..=2 => ("consume", with(line, names)),
        3 => ("consume", with(with(line, names), json!({"occurred_at": occurred_at.to_string()}))),
        4 => ("consume", with(with(line, names), json!({"occurred_at": ahead.to_string()}))),
        5 | 6 => ("spend", with(lines, names)),
        7 => ("place_hold", with(line, names)),
        8 => ("place_hold", with(lines, names)),
        9 => ("commit_hold", last("place_hold")),
        10 => ("reverse", last("spend")),
        11 => ("grant", json!({"feature": line["feature"], "quantity": 3, "reference": names["reference"]})),
        12 => ("suspend_license", license),
        13..=15 => ("resume_license", license),
        16 => ("take_lease", json!({"feature": "cad", "subject": names["subject"]})),
        _ => ("put_subject", json!({"id": names["subject"]})),
    }
}

fn all_events(story: &Story) -> Vec<Seen> {
    let mut features_of_licenses = BTreeMap::new();
    let mut events = Vec::new();
    for event in &story.rows().events {
        let data = serde_json::to_value(&event.data).unwrap();
        if event.r#type == "license_granted" {
            features_of_licenses.insert(data["id"].to_string(), data["feature"].clone());
        }
        let licensed = features_of_licenses.get(&data["license"].to_string()).cloned().unwrap_or_default();
        events.push(Seen { sequence: event.sequence, time: event.time(), name: event.r#type.clone(), data, licensed });
    }
    events
}

/// One that a list of consumptions takes too.
fn random_filter(choices: &mut Choices, events: &[Seen]) -> Value {
    let mut filter = json!({"subject": choices.id("user", 6), "limit": 1000});
    if choices.one_in(3) {
        filter["reference"] = choices.id("job", 20);
    }
    if choices.one_in(2) {
        filter["feature"] = json!(FEATURES[choices.below(4)]);
    }
    let mut instants = [0; 3].map(|_| events[choices.below(events.len())].time);
    instants.sort();
    if choices.one_in(3) {
        filter["from"] = json!(instants[0].to_string());
    }
    if choices.one_in(3) {
        // The clock's steps are of 7 minutes, so this is the time of other events.
        filter["to"] = json!(instants[1].plus_seconds(7 * 60).to_string());
    }
    // A story replays from its start for each page of the past, so those stay large.
    if choices.one_in(4) {
        filter["at"] = json!(instants[2].to_string());
    } else {
        filter["limit"] = json!(1 + choices.below(40));
    }
    filter
}

fn all_pages(story: &mut Story, operation: &str, mut fields: Value) -> Vec<Value> {
    let mut items = Vec::new();
    loop {
        let page = story.given(operation, fields.clone());
        let page_items = page["items"].as_array().unwrap();
        assert!(!page_items.is_empty() || items.is_empty(), "{operation} {fields} ends in an empty page");
        items.extend_from_slice(page_items);
        if page["next_cursor"].is_null() {
            return items;
        }
        assert!(!page_items.is_empty(), "{operation} {fields} has an empty page with a cursor");
        fields["cursor"] = page["next_cursor"].clone();
    }
}

fn field_of_all(items: &[Value], field: &str) -> Vec<Value> {
    items.iter().map(|item| item[field].clone()).collect()
}

fn check_consumptions(story: &mut Story, events: &[Seen], filter: &Value) {
    let mut expected = Vec::new();
    for event in events {
        let occurred_at = time_in(&event.data["occurred_at"]).unwrap_or(event.time);
        if event.name == "consumed" && event.has_terms(filter) && is_in_range(filter, occurred_at) {
            expected.push(event.data["id"].clone());
        }
    }
    expected.dedup();
    let listed = all_pages(story, "list_consumptions", filter.clone());
    assert_eq!(field_of_all(&listed, "id"), expected, "{filter}");
}

/// `history` has an entry for each of the events.
fn check_events(story: &mut Story, events: &[Seen], history: &[Value], filter: &Value) {
    let mut sequences = Vec::new();
    let mut entries = Vec::new();
    for (event, entry) in events.iter().zip(history) {
        if event.has_terms(filter) && is_in_range(filter, event.time) {
            sequences.push(json!(event.sequence));
            entries.push(entry.clone());
        }
    }
    let listed = all_pages(story, "list_events", filter.clone());
    assert_eq!(field_of_all(&listed, "sequence"), sequences, "{filter}");
    let told = all_pages(story, "get_history", with(filter.clone(), json!({"limit": 1000})));
    assert_eq!(told, entries, "{filter}");
    let latest = all_pages(story, "get_history", with(filter.clone(), json!({"last": 3})));
    assert_eq!(latest, entries[entries.len().saturating_sub(3)..], "{filter}");
}

fn check_reference(story: &mut Story, operation: &str, reference: &str) {
    let mut expected = all_pages(story, operation, json!({"limit": 1000}));
    expected.retain(|item| item["reference"] == reference);
    assert_eq!(all_pages(story, operation, json!({"reference": reference, "limit": 1})), expected, "{reference}");
}

#[test]
fn any_filter_leaves_of_the_whole_list_what_matches() {
    for seed in 0..SEEDS {
        let mut choices = Choices::new(seed);
        let mut story = random_story(&mut choices);
        let events = all_events(&story);
        let history = all_pages(&mut story, "get_history", json!({"limit": 1000}));
        assert_eq!(history.len(), events.len());
        for _ in 0..FILTERS {
            let mut filter = random_filter(&mut choices, &events);
            check_consumptions(&mut story, &events, &filter);
            if choices.one_in(2) {
                filter["type"] = json!(TYPES[choices.below(TYPES.len())]);
            }
            check_events(&mut story, &events, &history, &filter);
        }
        for number in 0..10 {
            check_reference(&mut story, "list_holds", &format!("job-{number}"));
            check_reference(&mut story, "list_licenses", &format!("job-{number}"));
        }
    }
}
