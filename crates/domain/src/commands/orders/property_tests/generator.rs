//! Generates a sequence of commands from a seed.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Months;
use grantbook_schema::Time;
use serde_json::{Value, json};

use super::answers::{DAY, HOUR, list};
use super::cases::{Case, Step};
use super::products::{self, PRODUCTS};
use crate::story::Dice;

pub fn generate(seed: u64) -> Case {
    let mut generator = Generator::new(seed);
    generator.open();
    for _ in 0..generator.dice.pick(&[2, 5, 8, 12]) {
        generator.wait(&[0, 0, 0, 1, 5, 24, 24, 72, 168, 360]);
        generator.command();
    }
    generator.wait(&[1, 5, 24, 120]);
    generator.consume();
    generator.consume();
    let before = std::mem::take(&mut generator.steps);
    let moment = generator.now;

    generator.now = moment.plus_seconds(HOUR);
    for _ in 0..10 {
        generator.wait(&[0, 0, 0, 1, 5, 24, 72, 168, 480, 1080]);
        generator.command();
    }
    Case { before, moment, after: generator.steps, dice: generator.dice }
}

/// Remembers what it has asked for, but never what came of it. So some of its commands are refused.
struct Generator {
    dice: Dice,
    start: Time,
    now: Time,
    catalog: Vec<Value>,
    steps: Vec<Step>,
    next_place: usize,
    /// The items that were last given to each order.
    orders: BTreeMap<&'static str, Vec<Value>>,
    suspended: BTreeSet<&'static str>,
    scheduled: BTreeSet<&'static str>,
    holds: Vec<Step>,
    consumptions: Vec<Step>,
}

impl Generator {
    fn new(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let start: Time =
            dice.pick(&["2027-01-01T00:00:00Z", "2027-01-10T09:00:00Z", "2027-01-31T00:00:00Z"]).parse().unwrap();
        let catalog = products::catalog(&mut dice);
        Self {
            dice,
            start,
            now: start,
            catalog,
            steps: Vec::new(),
            next_place: 0,
            orders: BTreeMap::new(),
            suspended: BTreeSet::new(),
            scheduled: BTreeSet::new(),
            holds: Vec::new(),
            consumptions: Vec::new(),
        }
    }

    fn open(&mut self) {
        for product in self.catalog.clone() {
            self.send("put_product", product);
        }
        let time_zone = self.dice.pick(&["UTC", "UTC", "Europe/Berlin"]);
        self.send("put_tenant", json!({"time_zone": time_zone}));
        self.place_order();
        self.consume();
    }

    /// Waits for one of these numbers of hours or, at times, for the instant at which the first order's month ends.
    fn wait(&mut self, hours: &[i64]) {
        if self.dice.one_in(16) {
            let mut month_ends = (1..).map(|count| Time::of(&(self.start.utc() + Months::new(count))));
            self.now = month_ends.find(|end| *end > self.now).unwrap();
        } else {
            self.now = self.now.plus_seconds(self.dice.pick(hours) * HOUR);
        }
    }

    fn command(&mut self) {
        if !self.suspended.is_empty() && self.dice.one_in(3) {
            return self.resume();
        }
        if !self.holds.is_empty() && self.dice.one_in(4) {
            return self.settle();
        }
        let id = self.order_id();
        match self.dice.roll(36) {
            0..=8 => self.consume(),
            9..=11 => self.place_hold(),
            12 | 13 => self.reverse(),
            14 | 15 => self.place_order(),
            16..=20 => self.amend(id),
            21..=23 => self.migrate(id),
            24 => self.revise(id),
            25 | 26 => self.send("renew_order", json!({"id": id})),
            27 => self.send("renew_order", json!({"id": id, "unit": "month", "count": 1})),
            28 => {
                let effective = self.dice.pick(&["now", "period_end", "period_end"]);
                self.change("cancel_order", id, effective, json!({}));
            }
            29 | 30 => {
                self.suspended.insert(id);
                self.send("suspend_order", json!({"id": id}));
            }
            31 | 32 => {
                let id = self.scheduled.pop_first().unwrap_or(id);
                self.send("withdraw_pending", json!({"id": id}));
            }
            _ => self.report(),
        }
    }

    fn push(&mut self, mut step: Step) -> Step {
        step.place = Some(self.next_place);
        self.next_place += 1;
        self.steps.push(step.clone());
        step
    }

    fn send(&mut self, operation: &'static str, fields: Value) {
        self.push(Step::new(self.now, operation, fields));
    }

    fn order_id(&mut self) -> &'static str {
        let mut ids: Vec<&'static str> = self.orders.keys().copied().collect();
        ids.push("o1");
        self.dice.pick(&ids)
    }

    /// The first version of one of an order's products.
    fn product_in(&mut self, order: &str) -> Value {
        let item = self.dice.pick(&self.orders[order]);
        self.catalog.iter().find(|product| product["id"] == item["product"]).unwrap().clone()
    }

    fn place_order(&mut self) {
        let id = ["o1", "o2", "o3"].into_iter().find(|id| !self.orders.contains_key(id));
        let Some(id) = id else { return };
        let mut items = items(&mut self.dice);
        if self.dice.one_in(8) {
            items.push(json!({"product": items[0]["product"], "external_id": "second"}));
        }
        self.send("place_order", json!({"id": id, "items": items}));
        self.orders.insert(id, items);
    }

    fn change(&mut self, operation: &'static str, id: &'static str, effective: &str, mut fields: Value) {
        if effective != "now" {
            self.scheduled.insert(id);
        }
        fields["id"] = id.into();
        fields["effective"] = effective.into();
        self.send(operation, fields);
    }

    /// Gives an order other items, or keeps its first and changes the rest.
    fn new_items(&mut self, id: &'static str) -> Vec<Value> {
        let mut items = items(&mut self.dice);
        if let Some(old) = self.orders.get(id)
            && self.dice.one_in(2)
        {
            items.retain(|item| item["product"] != old[0]["product"]);
            items.insert(0, json!({"product": old[0]["product"], "quantity": self.dice.pick(&[1, 1, 2])}));
        }
        self.orders.insert(id, items.clone());
        items
    }

    fn amend(&mut self, id: &'static str) {
        let mut items = self.new_items(id);
        if self.dice.one_in(10) {
            items[0]["product_version"] = 1.into();
        }
        let effective = effective(&mut self.dice);
        self.change("amend_order", id, effective, json!({"items": items}));
    }

    fn revise(&mut self, id: &str) {
        let first = self.product_in(id);
        let product = products::revised(&first, self.next_place, &mut self.dice);
        self.send("put_product", product);
    }

    fn migrate(&mut self, id: &'static str) {
        self.revise(id);
        let product = self.steps[self.steps.len() - 1].fields["id"].clone();
        let effective = effective(&mut self.dice);
        self.change("migrate_order", id, effective, json!({"product": product}));
    }

    fn resume(&mut self) {
        let id = self.suspended.pop_first();
        let extend = self.dice.one_in(2);
        self.send("resume_order", json!({"id": id, "extend": extend}));
    }

    fn report(&mut self) {
        let keeps_items = self.orders.contains_key("s") && self.dice.one_in(2);
        let items = if keeps_items { self.orders["s"].clone() } else { self.new_items("s") };
        let status =
            self.dice.pick(&["trialing", "active", "active", "active", "past_due", "past_due", "paused", "ended"]);
        let version = if self.dice.one_in(8) { 1 } else { self.next_place };
        let mut report = json!({"id": "s", "version": version, "status": status, "items": items});
        if self.dice.one_in(3) {
            report["anchor"] = self.now.plus_seconds(-self.dice.pick(&[0_i64, 3, 40]) * DAY).to_string().into();
        }
        if self.dice.one_in(4) {
            report["ends_at"] = self.now.plus_seconds(self.dice.pick(&[5_i64, 45]) * DAY).to_string().into();
        }
        self.send("put_subscription", report);
    }

    /// A consume that a line of one of the orders could pay for.
    fn spend(&mut self) -> Step {
        let id = self.order_id();
        let product = self.product_in(id);
        let line = self.dice.pick(list(&product["items"]));
        let target = products::target_for(&line, &mut self.dice);
        let quantity = self.dice.pick(&[json!(3), json!(7), json!(15), json!(15), json!(45), json!("all")]);
        Step::consume(self.now, &target, quantity)
    }

    fn consume(&mut self) {
        let mut step = self.spend();
        if self.dice.one_in(5) {
            let hours: i64 = self.dice.pick(&[1, 6, 23]);
            step.fields["occurred_at"] = self.now.plus_seconds(-hours * HOUR).to_string().into();
        }
        let step = self.push(step);
        self.consumptions.push(step);
    }

    fn place_hold(&mut self) {
        let mut step = self.spend();
        step.operation = "place_hold";
        step.fields["ttl_seconds"] = self.dice.pick(&[5 * HOUR, 10 * DAY, 60 * DAY, 60 * DAY]).into();
        let step = self.push(step);
        self.holds.push(step);
    }

    /// A step on the hold or consumption that another made.
    fn follow_up(&self, made: Step, operation: &'static str) -> Step {
        Step { target: made.target, ..Step::new(self.now, operation, json!({"id": made.place})) }
    }

    fn settle(&mut self) {
        let hold = self.holds.remove(0);
        if self.dice.one_in(3) {
            self.push(self.follow_up(hold, "release_hold"));
            return;
        }
        let mut commit = self.follow_up(hold, "commit_hold");
        if self.dice.one_in(3) {
            commit.fields["quantity"] = 2.into();
        }
        let commit = self.push(commit);
        self.consumptions.push(commit);
    }

    fn reverse(&mut self) {
        let consumption = self.dice.pick(&self.consumptions);
        self.push(self.follow_up(consumption, "reverse"));
    }
}

/// One to three different products, as an order's items.
pub fn items(dice: &mut Dice) -> Vec<Value> {
    let mut ids = PRODUCTS;
    dice.shuffle(&mut ids);
    let mut items = Vec::new();
    for id in ids.into_iter().take(dice.pick(&[1, 1, 2, 2, 3])) {
        items.push(json!({"product": id, "quantity": dice.pick(&[1, 1, 2])}));
    }
    items
}

pub fn effective(dice: &mut Dice) -> &'static str {
    dice.pick(&["now", "now", "now", "next_period", "period_end", "renewal"])
}
