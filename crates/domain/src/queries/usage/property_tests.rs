//! Any report equals a plain sum over all that was consumed and reversed.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use grantbook_schema::Time;
use serde_json::{Value, json};

use crate::base::rows::tables::USAGE_TALLIES;
use crate::story::Story;

/// In microseconds.
const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;
const ZONES: [&str; 4] = ["UTC", "Europe/Berlin", "Asia/Kolkata", "Asia/Kathmandu"];

/// A linear congruential generator.
struct Dice(u64);

impl Dice {
    /// A number from 0 to `sides - 1`.
    fn roll(&mut self, sides: i64) -> i64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 20) as i64 % sides
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.roll(choices.len() as i64) as usize].clone()
    }
}

/// A consumption or a reversal. Its times are in microseconds.
#[derive(Clone)]
struct Entry {
    recorded: i64,
    occurred: i64,
    /// Its subject and its dimensions, by name.
    keys: Value,
    calls: i64,
}

struct Run {
    story: Story,
    dice: Dice,
    now: i64,
    entries: Vec<Entry>,
    /// The consumptions that nothing has been given back of, by id.
    untouched: Vec<(Value, Entry)>,
}

fn text(micros: i64) -> Value {
    Time::from_micros(micros).to_string().into()
}

fn micros(text: &Value) -> i64 {
    text.as_str().unwrap().parse::<Time>().unwrap().utc().timestamp_micros()
}

impl Run {
    /// A wallet pays 2 credits for every call.
    fn new(seed: u64) -> Self {
        let mut story = Story::new();
        story.double_checks = false;
        story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
        let mut calls =
            json!({"id": "calls", "kind": "metered", "unit": "calls", "dimensions": ["model", "trace", "span"]});
        calls["paid_with"] = json!({"feature": "credits", "rates": [{"cost": 2}]});
        story.given("put_feature", calls);
        story.given("put_tenant", json!({"time_zone": ZONES[seed as usize % ZONES.len()]}));
        story.given("grant", json!({"feature": "credits", "quantity": 1_000_000_000}));
        story.wait_until("2027-01-03");
        let now = story.now.millis() * 1000;
        Self { story, dice: Dice(seed), now, entries: Vec::new(), untouched: Vec::new() }
    }

    fn wait_up_to(&mut self, longest: i64) {
        self.now += self.dice.roll(longest);
        self.story.now = Time::from_micros(self.now);
    }

    /// One that is unique has a subject and long values that no other has.
    fn consume(&mut self, is_unique: bool) {
        let mut subject = self.dice.pick(&[None, Some("ana"), Some("bob"), Some("cy")]).map(|name| name.repeat(30));
        let mut dimensions = json!({});
        if let Some(model) = self.dice.pick(&[None, Some("large"), Some("small")]) {
            dimensions["model"] = model.into();
        }
        if is_unique {
            let unique = format!("{:0200}", self.entries.len());
            dimensions["trace"] = unique.as_str().into();
            dimensions["span"] = unique.as_str().into();
            subject = Some(unique);
        }
        let calls = 1 + self.dice.roll(50);
        let mut request = json!({"feature": "calls", "quantity": calls, "subject": subject, "dimensions": dimensions});
        let mut occurred = self.now;
        if self.dice.roll(8) == 0 {
            occurred += 5 * MINUTE - self.dice.roll(24 * HOUR);
            request["occurred_at"] = text(occurred);
        }
        let consumption = self.story.given("consume", request);

        let mut keys = dimensions;
        keys["subject"] = json!(subject);
        let entry = Entry { recorded: self.now, occurred, keys, calls };
        self.untouched.push((consumption["id"].clone(), entry.clone()));
        self.entries.push(entry);
    }

    fn reverse(&mut self) {
        let index = self.dice.roll(self.untouched.len() as i64);
        let (id, consumed) = self.untouched.swap_remove(index as usize);
        let part = 1 + self.dice.roll(consumed.calls);
        let calls = self.dice.pick(&[part, consumed.calls]);
        self.story.given("reverse", json!({"id": id, "quantity": calls}));
        self.entries.push(Entry { recorded: self.now, calls: -calls, ..consumed });
    }

    /// At some usage, just after it, near it, or at a whole quarter, hour or day before it.
    fn odd_instant(&mut self) -> i64 {
        let occurred = self.dice.pick(&self.entries).occurred;
        let near = occurred + self.dice.roll(HOUR) - HOUR / 2;
        let whole = self.dice.pick(&[15 * MINUTE, HOUR, 24 * HOUR]);
        self.dice.pick(&[occurred, occurred + 1, near, occurred - occurred % whole, occurred - occurred % whole])
    }

    fn any_request(&mut self) -> Value {
        let ends = [self.odd_instant(), self.odd_instant()];
        let from = ends[0].min(ends[1]);
        let to = ends[0].max(ends[1]).max(from + 1);
        let shortest_step = if to - from < 24 * HOUR { "hour" } else { "PT12H" };
        let example = self.dice.pick(&self.entries);
        let mut request = json!({"from": text(from), "to": text(to), "dimensions": {}});
        request["feature"] = self.dice.pick(&["calls", "credits"]).into();
        request["step"] = self.dice.pick(&[shortest_step, "day", "week"]).into();
        request["group_by"] = json!(self.dice.pick(&[None, Some("subject"), Some("model"), Some("trace")]));
        if self.dice.roll(3) == 0 {
            request["subject"] = example.keys["subject"].clone();
        }
        if self.dice.roll(3) == 0 && example.keys["model"].is_string() {
            request["dimensions"]["model"] = example.keys["model"].clone();
        }
        if self.dice.roll(8) == 0 {
            request["at"] = text(example.recorded);
        }
        request
    }

    /// For each key, what it used in each step. Without `group_by` nothing has a key.
    fn plain_sums(&self, request: &Value, starts: &[i64]) -> BTreeMap<Option<String>, Vec<i64>> {
        let range = micros(&request["from"])..micros(&request["to"]);
        let known_until = if request["at"].is_null() { self.now } else { micros(&request["at"]) };
        let filters = [("subject", &request["subject"]), ("model", &request["dimensions"]["model"])];
        let price = if request["feature"] == "credits" { 2 } else { 1 };
        let mut sums: BTreeMap<Option<String>, Vec<i64>> = BTreeMap::new();
        for entry in &self.entries {
            let passes = filters.iter().all(|&(name, wanted)| wanted.is_null() || entry.keys[name] == *wanted);
            if !passes || entry.recorded > known_until || !range.contains(&entry.occurred) {
                continue;
            }
            let key = request["group_by"].as_str().and_then(|name| entry.keys[name].as_str());
            let step = starts.iter().rposition(|start| *start <= entry.occurred).unwrap();
            sums.entry(key.map(str::to_owned)).or_insert_with(|| vec![0; starts.len()])[step] += price * entry.calls;
        }
        sums
    }

    fn check(&mut self, request: &Value) {
        let report = self.story.given("get_usage", request.clone());
        let starts: Vec<i64> = report["items"].as_array().unwrap().iter().map(|step| micros(&step["from"])).collect();
        assert_eq!(starts[0], micros(&request["from"]), "{request}");

        let sums = self.plain_sums(request, &starts);
        assert_eq!(used_in(&report), added_up(sums.values(), starts.len()), "{request}");
        if request["group_by"].is_string() {
            let groups = report["groups"].as_array().unwrap();
            let answered: Vec<Value> =
                groups.iter().map(|group| json!([group["key"], group["rest"], used_in(group)])).collect();
            assert_eq!(answered, expected_groups(sums, starts.len()), "{request}");
        }
    }
}

/// What a report or a group has in each step. That must add up to its total.
fn used_in(usage: &Value) -> Vec<i64> {
    let used: Vec<i64> = usage["items"].as_array().unwrap().iter().map(|step| step["used"].as_i64().unwrap()).collect();
    assert_eq!(usage["total"], total(&used));
    used
}

fn total(used: &[i64]) -> i64 {
    used.iter().sum()
}

fn added_up<'a>(series: impl Iterator<Item = &'a Vec<i64>>, steps: usize) -> Vec<i64> {
    let mut sums = vec![0; steps];
    for used in series {
        for (sum, amount) in sums.iter_mut().zip(used) {
            *sum += *amount;
        }
    }
    sums
}

/// Each group's key, its `rest`, and what it used in each step.
fn expected_groups(mut sums: BTreeMap<Option<String>, Vec<i64>>, steps: usize) -> Vec<Value> {
    sums.retain(|_, used| total(used) > 0);
    let keyless = sums.remove_entry(&None::<String>);
    let mut ranked: Vec<(Option<String>, Vec<i64>)> = sums.into_iter().collect();
    ranked.sort_by_key(|(_, used)| Reverse(total(used)));
    let rest = ranked.split_off(ranked.len().min(1000));
    ranked.extend(keyless);
    ranked.sort_by_key(|(_, used)| Reverse(total(used)));

    let mut groups: Vec<Value> = ranked.iter().map(|(key, used)| json!([key, null, used])).collect();
    if !rest.is_empty() {
        let used = added_up(rest.iter().map(|(_, used)| used), steps);
        groups.push(json!([null, true, used]));
    }
    groups
}

#[test]
fn any_report_equals_a_plain_sum_over_the_events() {
    for seed in 0..6 {
        let mut run = Run::new(seed);
        let overflows = seed % 3 == 1;
        for round in 0..30 {
            run.wait_up_to(6 * HOUR);
            for _ in 0..25 {
                run.wait_up_to(MINUTE);
                run.consume(false);
            }
            if overflows && round == 12 {
                for _ in 0..1800 {
                    run.wait_up_to(1000);
                    run.consume(true);
                }
            }
            for _ in 0..4 {
                run.reverse();
            }
        }
        let has_overflowed = USAGE_TALLIES.all(run.story.rows(), ()).iter().any(|tally| tally.is_overflowed);
        assert_eq!(has_overflowed, overflows, "seed {seed}");

        for _ in 0..60 {
            let request = run.any_request();
            run.check(&request);
        }
    }
}
