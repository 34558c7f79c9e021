//! Random workloads come out of a backtest as they went in: under no proposal, and under one that only renames.

use serde_json::{Value, json};

use super::tests::{backtest_from, of_feature};
use crate::base::rows::Rows;
use crate::story::items::{monthly, order_items, term, under, with};
use crate::story::{Dice, Story};

const SEEDS: u64 = 40;
const STEPS: usize = 150;

struct Workload {
    story: Story,
    dice: Dice,
    holds: Vec<Value>,
    consumptions: Vec<Value>,
    leases: Vec<Value>,
    reports: u64,
}

fn products() -> Vec<Value> {
    let credits = |quantity: u64| json!({"feature": "credits", "quantity": quantity, "reset": {"unit": "week"}});
    let seats = json!({"feature": "cad", "quantity": 2});
    let render = json!({"feature": "render", "quantity": 2000, "reset": {"unit": "day"}});
    let projects = json!({"feature": "projects", "quantity": 5});
    let soft = with(monthly(30), json!({"enforce": false, "overage_max": 20}));
    let budget =
        json!({"id": "fair", "feature": "credits", "per": "subject", "quantity": 70, "reset": {"unit": "day"}});
    vec![
        json!({"id": "small", "items": [monthly(60), credits(150), seats, render, projects], "budgets": [budget]}),
        json!({"id": "large", "items": [soft, under(monthly(40), "eu"), credits(400), seats, projects]}),
        json!({"id": "pack", "items": [term(with(monthly(25), json!({"reset": {"unit": "day"}})), 2, "week")]}),
    ]
}

fn tokens(cost: &str) -> Value {
    let rates = json!([{"cost": cost}, {"cost": "2.5", "when": {"model": "large"}}]);
    let paid_with = json!({"feature": "credits", "rates": rates});
    json!({"id": "tokens", "kind": "metered", "unit": "tokens", "dimensions": ["model"], "paid_with": paid_with})
}

impl Workload {
    fn new(seed: u64) -> Self {
        let mut story = Story::new();
        story.double_checks = false;
        story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
        story.given("put_feature", json!({"id": "projects", "kind": "allocated", "unit": "projects"}));
        story.given("put_feature", tokens("1"));
        story.given("apply", json!({"products": products()}));
        story.order(&["small"]);
        story.order_as("extra", &["pack"]);
        story.wait("PT1H");
        Self {
            story,
            dice: Dice::new(seed),
            holds: Vec::new(),
            consumptions: Vec::new(),
            leases: Vec::new(),
            reports: 0,
        }
    }

    /// The id in the answer, unless it is refused.
    fn ask(&mut self, operation: &str, fields: Value) -> Option<Value> {
        self.story.when(operation, fields).result().ok().map(|answer| answer["id"].clone())
    }

    fn line(&mut self) -> Value {
        let quantity = self.dice.roll(25);
        if self.dice.one_in(2) {
            return json!({"feature": "calls", "quantity": quantity});
        }
        json!({"feature": "tokens", "quantity": quantity, "dimensions": {"model": self.dice.pick(&["small", "large"])}})
    }

    fn lines(&mut self) -> Value {
        json!({"lines": [self.line(), self.line()]})
    }

    fn subject(&mut self) -> &'static str {
        self.dice.pick(&["ana", "bo", "cy"])
    }

    fn with_asker(&mut self, fields: Value) -> Value {
        let context = if self.dice.one_in(3) { json!({"string": "eu"}) } else { Value::Null };
        with(fields, json!({"subject": self.subject(), "context": context}))
    }

    fn on_shortfall(&mut self) -> Value {
        json!({"on_shortfall": if self.dice.one_in(5) { "record" } else { "refuse" }})
    }

    fn step(&mut self) {
        match self.dice.roll(12) {
            0..=2 => self.consume(),
            3 => self.hold(),
            4 => self.settle(),
            5 => self.reverse(),
            6 => self.lease(),
            7 => self.allocate(),
            8 => self.change_order(),
            9 => self.administer(),
            _ => self.story.wait(self.dice.pick(&["PT40S", "PT5M", "PT7H", "P3D"])),
        }
    }

    fn consume(&mut self) {
        let (operation, fields) = if self.dice.one_in(3) { ("spend", self.lines()) } else { ("consume", self.line()) };
        let mut fields = with(self.with_asker(fields), self.on_shortfall());
        if self.dice.one_in(6) {
            fields["occurred_at"] = self.story.now.plus_seconds(-1800).to_string().into();
        }
        let id = self.ask(operation, fields);
        self.consumptions.extend(id);
    }

    fn hold(&mut self) {
        let fields = if self.dice.one_in(3) { self.lines() } else { self.line() };
        let fields = with(self.with_asker(fields), json!({"ttl_seconds": self.dice.pick(&[300, 500_000])}));
        let id = self.ask("place_hold", fields);
        self.holds.extend(id);
    }

    fn settle(&mut self) {
        let Some(id) = self.dice.pick_if_any(latest(&self.holds)) else { return };
        let (operation, fields) = match self.dice.roll(5) {
            0 => ("release_hold", json!({})),
            1 => ("extend_hold", json!({"ttl_seconds": 40_000})),
            2 => ("commit_hold", self.lines()),
            3 => ("commit_hold", json!({"quantity": self.dice.roll(40)})),
            _ => ("commit_hold", self.on_shortfall()),
        };
        let made = self.ask(operation, with(fields, json!({"id": id})));
        if operation == "commit_hold" {
            self.consumptions.extend(made);
        }
    }

    fn reverse(&mut self) {
        let Some(id) = self.dice.pick_if_any(latest(&self.consumptions)) else { return };
        let part =
            self.dice.pick(&[json!({}), json!({"quantity": 2}), json!({"line": 1}), json!({"line": 0, "quantity": 1})]);
        self.ask("reverse", with(part, json!({"id": id})));
    }

    fn lease(&mut self) {
        if self.dice.one_in(2)
            && let Some(id) = self.dice.pick_if_any(latest(&self.leases))
        {
            let operation = self.dice.pick(&["renew_lease", "release_lease"]);
            self.ask(operation, json!({"id": id}));
            return;
        }
        let fields = json!({"feature": self.dice.pick(&["cad", "render"]), "subject": self.subject()});
        let id = self.ask("take_lease", fields);
        self.leases.extend(id);
    }

    fn allocate(&mut self) {
        let fields = json!({"feature": "projects", "key": self.dice.pick(&["a", "b", "c"])});
        if self.dice.one_in(4) {
            self.ask("remove_allocation", fields);
        } else {
            let quantity = 1 + self.dice.roll(4);
            self.ask("put_allocation", with(fields, json!({"quantity": quantity})));
        }
    }

    fn change_order(&mut self) {
        let items = order_items(&[self.dice.pick(&["small", "large", "2 x small"])]);
        let effective = self.dice.pick(&["now", "next_period", "period_end"]);
        self.reports += 1;
        let status = self.dice.pick(&["active", "paused", "past_due"]);
        let report = json!({"id": "sub", "version": self.reports, "status": status, "items": items});
        let (operation, fields) = match self.dice.roll(9) {
            0..=2 => ("amend_order", json!({"id": "po", "items": items, "effective": effective})),
            3 => ("withdraw_pending", json!({"id": "po"})),
            4 => ("renew_order", json!({"id": "extra", "count": 1 + self.dice.roll(2)})),
            5 => ("suspend_order", json!({"id": "extra"})),
            6 => ("resume_order", json!({"id": "extra", "extend": self.dice.one_in(2)})),
            7 => ("cancel_order", json!({"id": "extra", "effective": "period_end"})),
            _ => ("put_subscription", report),
        };
        self.ask(operation, fields);
    }

    fn administer(&mut self) {
        match self.dice.roll(4) {
            0 => self.ask("grant", json!({"feature": "credits", "quantity": 50})),
            1 => self.ask("put_budget", json!({"id": "cap", "feature": "calls", "per": "subject", "quantity": 45})),
            2 => self.ask("remove_budget", json!({"id": "cap"})),
            _ => {
                self.story.wait("PT1M");
                let cost = self.dice.pick(&["0.3", "1", "2"]);
                self.ask("put_feature", tokens(cost))
            }
        };
    }

    fn run(&mut self, steps: usize) {
        for _ in 0..steps {
            self.step();
        }
    }
}

fn latest(ids: &[Value]) -> &[Value] {
    &ids[ids.len().saturating_sub(4)..]
}

#[track_caller]
fn assert_no_difference(result: &Value, seed: u64) {
    assert!(result["requests"].as_u64() > Some(10), "seed {seed}: {result}");
    assert_eq!(result["unreplayed"], json!([]), "seed {seed}");
    assert_eq!([&result["newly_refused"], &result["newly_allowed"]], [&json!(0), &json!(0)], "seed {seed}: {result}");
    for refusals in result["refusals"].as_array().unwrap() {
        assert_eq!(refusals["difference"], 0, "seed {seed}: {refusals}");
    }
    for feature in result["features"].as_array().unwrap() {
        for figure in ["used", "overage", "bought_on_overage", "credits", "shortfall"] {
            assert_eq!(feature[figure]["difference"], 0, "seed {seed}: {feature}");
        }
    }
}

#[test]
fn an_empty_proposal_reproduces_the_log_from_any_snapshot() {
    for seed in 0..SEEDS {
        let mut workload = Workload::new(seed);
        workload.run(STEPS / 3);
        let snapshot_events = workload.dice.roll(workload.story.rows().sequence() as usize) as u64;
        workload.story.wait("PT1S");
        let from = workload.story.now;
        workload.run(STEPS);

        let result = backtest_from(&workload.story, snapshot_events, json!({"from": from})).unwrap();
        assert_no_difference(&result, seed);
    }
}

/// Every order is migrated at the start, so the run has other licenses, and decides each change of an order again.
#[test]
fn a_proposal_that_only_renames_products_changes_nothing() {
    let renamed: Vec<Value> = products().into_iter().map(|product| with(product, json!({"name": "New"}))).collect();
    for seed in 0..SEEDS {
        let mut workload = Workload::new(seed);
        let from = workload.story.now;
        workload.run(STEPS);

        let result =
            backtest_from(&workload.story, 0, json!({"from": from, "proposal": {"products": renamed}})).unwrap();
        assert_no_difference(&result, seed);

        let statements = workload.story.given("list_statements", json!({"feature": "calls", "limit": 1000}));
        let mut billed: u64 = 0;
        for statement in statements["items"].as_array().unwrap() {
            billed += statement["overage"].as_u64().unwrap();
        }
        assert_eq!(of_feature(&result, "calls")["overage"]["actual"], billed, "seed {seed}");
    }
}
