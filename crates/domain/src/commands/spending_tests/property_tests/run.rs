//! Runs a property on many seeds, each with a story and the books that its customer keeps.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::ProptestConfig;
use serde_json::{Value, json};

use super::amounts::text;
use super::books::Books;
use super::generator::{Command, Generator};
use super::terms::{self, ALLOCATED, SPENT, SUBJECTS, WALLET};
use crate::base::skipped;
use crate::story::Dice;
use crate::story::Story;

/// How many commands a property sends.
pub const STEPS: usize = 50;

/// Fails if the property does, or if no seed reaches one of the situations.
///
/// Each command is a situation, as in `consume ok` or `consume over_budget`. A property can note others.
pub fn holds(property: fn(&mut Run), situations: &[&str]) {
    let mut reached = BTreeSet::new();
    for seed in 0..u64::from(ProptestConfig::default().cases / 10) {
        let mut run = Run::new(seed);
        property(&mut run);
        reached.append(&mut run.reached);
    }
    for situation in situations {
        assert!(reached.contains(*situation), "no seed reached {situation:?}: {reached:?}");
    }
}

pub struct Run {
    pub story: Story,
    pub books: Books,
    pub dice: Dice,
    pub takes_leases: bool,
    /// The rates of each feature that has any.
    pub rates: BTreeMap<String, Value>,
    seed: u64,
    reached: BTreeSet<String>,
    transcript: Vec<String>,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut story = Story::new();
        story.double_checks = false;
        let mut run = Self {
            books: Books::new(story.now),
            story,
            dice: Dice::new(seed),
            takes_leases: true,
            rates: BTreeMap::new(),
            seed,
            reached: BTreeSet::new(),
            transcript: Vec::new(),
        };
        run.define_features();
        run.set_up_tenant();
        run
    }

    fn define_features(&mut self) {
        let decimals = self.dice.roll(2);
        self.given("put_feature", json!({"id": WALLET, "kind": "metered", "unit": WALLET, "decimals": decimals}));
        self.given("put_feature", json!({"id": ALLOCATED, "kind": "allocated", "unit": ALLOCATED}));
        for feature in SPENT {
            if terms::has_wallet(feature) {
                let definition = terms::priced_feature(&mut self.dice, feature);
                self.given("put_feature", definition);
            }
        }
    }

    fn set_up_tenant(&mut self) {
        for feature in [ALLOCATED, WALLET, "calls"] {
            self.grant(feature);
        }
        for feature in SPENT {
            for _ in 0..self.dice.roll(3) {
                self.grant(feature);
            }
        }
        for (id, groups) in &SUBJECTS[..2] {
            self.given("put_subject", json!({"id": id, "groups": groups}));
        }
        for number in 0..1 + self.dice.roll(4) {
            let budget = terms::budget(&mut self.dice, &format!("budget-{number}"));
            self.given("put_budget", budget);
        }
    }

    fn grant(&mut self, feature: &str) {
        let license = terms::license(&mut self.dice, feature, self.story.now);
        self.given("grant", license);
    }

    /// Perhaps lets time pass, and chooses a command.
    pub fn choose(&mut self) -> Command {
        if self.dice.one_in(2) {
            self.story.wait(self.dice.pick(&["PT1S", "PT1M", "PT5M", "PT10M", "PT1H"]));
            self.books.pass_time(self.story.now);
        }
        let now = self.story.now;
        Generator { dice: &mut self.dice, books: &self.books, now, takes_leases: self.takes_leases }.command()
    }

    /// Sends the next command, whatever comes of it.
    pub fn step(&mut self) {
        let command = self.choose();
        let _outcome = self.send(&command);
    }

    /// Returns the answer or the refusal. Fails if the command is called invalid, or one of its events is skipped.
    pub fn send(&mut self, command: &Command) -> Result<Value, Value> {
        let Command { operation, fields } = command;
        let now = self.story.now;
        self.transcript.push(format!("{now} {operation} {fields}"));
        let before = self.story.with_context(|context| context.rows.sequence());
        let outcome = self.story.when(operation, fields.clone()).outcome();
        let code = match &outcome {
            Ok(_) => "ok",
            Err(refusal) => text(&refusal["code"]),
        };
        self.transcript.push(format!("    {code}"));
        self.reach(&format!("{operation} {code}"));
        assert!(code != "internal" && code != "invalid_request", "{outcome:?}");
        let skipped = skipped::all(self.story.shared_rows());
        assert!(skipped.is_empty(), "{skipped:?}");

        let mut events = Vec::new();
        for recorded in &self.story.rows().events[before as usize..] {
            events.push((recorded.r#type.clone(), serde_json::to_value(&recorded.data).unwrap()));
        }
        self.books.enter(&events, now);
        if *operation == "put_feature" {
            self.rates.insert(text(&fields["id"]).to_owned(), fields["paid_with"]["rates"].clone());
        }
        outcome
    }

    #[track_caller]
    pub fn given(&mut self, operation: &'static str, fields: Value) -> Value {
        self.send(&Command { operation, fields }).unwrap()
    }

    pub fn reach(&mut self, situation: &str) {
        self.reached.insert(situation.to_owned());
    }
}

/// Shows the seed and the commands of a run that fails.
impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}:\n{}", self.seed, self.transcript.join("\n"));
        }
    }
}
