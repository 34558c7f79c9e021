//! A customer's own books, kept from the events that each command published.

use std::collections::BTreeMap;

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::amounts::{lines_of, tenths, text, time, wallet_and_own};
use super::counter_book::{CounterBook, Entry, Source, Usage};
use super::license_book::LicenseBook;
use super::terms::WALLET;
use crate::story::Dice;

/// What has not been given back of one line of a consumption, in tenths.
#[derive(Clone)]
pub struct ConsumedLine {
    pub id: String,
    /// `None` if it was asked for without lines.
    pub line: Option<u64>,
    pub quantity: u64,
    pub cost: u64,
}

impl ConsumedLine {
    /// A request to give back from one unit to all of it.
    pub fn reversal_of_a_part(&self, dice: &mut Dice) -> Value {
        let mut request = json!({"id": self.id, "quantity": 1 + dice.roll(self.quantity as usize / 10)});
        if let Some(line) = self.line {
            request["line"] = line.into();
        }
        request
    }
}

/// A line of the hold that the latest command settled, with what it had in budgets.
struct SettledLine {
    line: Value,
    entries: Vec<Entry>,
}

pub struct Books {
    pub start: Time,
    pub licenses: LicenseBook,
    pub counters: CounterBook,
    /// As each was last published, oldest first.
    pub holds: Vec<Value>,
    pub leases: Vec<Value>,
    pub lines: Vec<ConsumedLine>,
    /// What was used and not given back, with shortfalls, by feature.
    pub usage: BTreeMap<String, u64>,
    /// By key.
    pub allocations: BTreeMap<String, u64>,
    settled: Vec<SettledLine>,
}

impl Books {
    pub fn new(start: Time) -> Self {
        Self {
            start,
            licenses: LicenseBook::default(),
            counters: CounterBook::new(start),
            holds: Vec::new(),
            leases: Vec::new(),
            lines: Vec::new(),
            usage: BTreeMap::new(),
            allocations: BTreeMap::new(),
            settled: Vec::new(),
        }
    }

    pub fn open_holds(&self, now: Time) -> Vec<&Value> {
        self.holds.iter().filter(|hold| hold["status"] == "open" && time(&hold["expires_at"]) > Some(now)).collect()
    }

    /// Frees what the holds that have expired had in budgets.
    pub fn pass_time(&mut self, now: Time) {
        for hold in &self.holds {
            if time(&hold["expires_at"]) <= Some(now) {
                self.counters.take(text(&hold["id"]));
            }
        }
    }

    /// Enters the events of one command, each with its type.
    pub fn enter(&mut self, events: &[(String, Value)], now: Time) {
        self.settled.clear();
        self.counters.raised.clear();
        for (event_type, event) in events {
            match event_type.as_str() {
                "license_granted" => self.licenses.licenses.push(event.clone()),
                "budget_saved" => self.counters.budgets.push(event.clone()),
                "hold_placed" => self.hold_placed(event, now),
                "hold_extended" => replace(&mut self.holds, event),
                "hold_settled" => self.hold_settled(event),
                "consumed" => self.consumed(event, now),
                "reversed" | "partly_reversed" => self.reversed(event),
                "lease_taken" | "lease_renewed" | "lease_released" => self.lease_changed(event, now),
                "allocation_saved" => {
                    self.allocations.insert(text(&event["key"]).to_owned(), tenths(&event["quantity"]));
                }
                "allocation_removed" => {
                    self.allocations.remove(text(&event["key"]));
                }
                _ => {}
            }
        }
    }

    fn hold_placed(&mut self, hold: &Value, now: Time) {
        for (number, line) in lines_of(hold).iter().enumerate() {
            let usage = Usage { subject: text(&hold["subject"]), ..usage_of(line) };
            self.counters.charge(&(text(&hold["id"]).to_owned(), number), &usage, &[], now, now);
        }
        self.holds.push(hold.clone());
    }

    fn hold_settled(&mut self, hold: &Value) {
        let entries = self.counters.take(text(&hold["id"]));
        for (number, line) in lines_of(hold).iter().enumerate() {
            let entries = entries.iter().filter(|entry| entry.source.1 == number).cloned().collect();
            self.settled.push(SettledLine { line: line.clone(), entries });
        }
        replace(&mut self.holds, hold);
    }

    fn consumed(&mut self, event: &Value, now: Time) {
        let usage = usage_of(event);
        let (wallet, own) = wallet_and_own(&event["drawn"]);
        assert_eq!(usage.cost, wallet, "the cost of {event} is not what its wallet paid");
        assert!(own + tenths(&event["shortfall"]) <= usage.quantity, "{event} draws more than its quantity");

        let taken = self.settled.iter().position(|held| {
            held.line["feature"] == event["feature"] && held.line["dimensions"] == event["dimensions"]
        });
        let held = match taken {
            Some(place) => self.settled.remove(place).entries,
            None => Vec::new(),
        };
        let instant = time(&event["occurred_at"]).unwrap_or(now);
        self.counters.charge(&source_of(event), &usage, &held, instant, now);
        self.licenses.charge(&event["drawn"]);
        self.add_usage(&usage);
        self.lines.push(ConsumedLine {
            id: text(&event["id"]).to_owned(),
            line: event["line"].as_u64(),
            quantity: usage.quantity,
            cost: usage.cost,
        });
    }

    fn reversed(&mut self, event: &Value) {
        let usage = usage_of(event);
        assert_eq!(usage.cost, wallet_and_own(&event["drawn"]).0, "the refund of {event} is not what its wallet got");
        let is_it = |line: &&mut ConsumedLine| event["id"] == line.id && line.line == event["line"].as_u64();
        let line = self.lines.iter_mut().find(is_it).unwrap();
        assert!(usage.quantity <= line.quantity && usage.cost <= line.cost, "{event} gives back more than was left");
        line.quantity -= usage.quantity;
        line.cost -= usage.cost;

        self.counters.refund(&source_of(event), &usage);
        self.licenses.refund(&event["drawn"]);
        self.remove_usage(&usage);
    }

    /// A lease pays for the seconds by which its deadline moves on, and gets back those by which it moves back.
    fn lease_changed(&mut self, event: &Value, now: Time) {
        let known = self.leases.iter().find(|lease| lease["id"] == event["id"]);
        let old_deadline = known.and_then(|lease| time(&lease["expires_at"])).unwrap_or(now);
        let seconds = time(&event["expires_at"]).unwrap().seconds_since(old_deadline);
        let draws = if seconds < 0 { &event["returned"] } else { &event["drawn"] };
        let usage = Usage { quantity: seconds.unsigned_abs() * 10, cost: wallet_and_own(draws).0, ..usage_of(event) };
        if seconds < 0 {
            self.counters.refund(&source_of(event), &usage);
            self.licenses.refund(draws);
            self.remove_usage(&usage);
        } else {
            self.counters.charge(&source_of(event), &usage, &[], now, now);
            self.licenses.charge(draws);
            self.add_usage(&usage);
        }
        self.leases.retain(|lease| lease["id"] != event["id"]);
        self.leases.push(event.clone());
    }

    fn add_usage(&mut self, usage: &Usage<'_>) {
        *self.usage.entry(usage.feature.to_owned()).or_default() += usage.quantity;
        *self.usage.entry(WALLET.to_owned()).or_default() += usage.cost;
    }

    fn remove_usage(&mut self, usage: &Usage<'_>) {
        *self.usage.entry(usage.feature.to_owned()).or_default() -= usage.quantity;
        *self.usage.entry(WALLET.to_owned()).or_default() -= usage.cost;
    }
}

fn usage_of(line: &Value) -> Usage<'_> {
    Usage {
        feature: text(&line["feature"]),
        subject: text(&line["subject"]),
        model: text(&line["dimensions"]["model"]),
        quantity: tenths(&line["quantity"]),
        cost: tenths(&line["cost"]),
    }
}

fn source_of(event: &Value) -> Source {
    (text(&event["id"]).to_owned(), event["line"].as_u64().unwrap_or(0) as usize)
}

fn replace(holds: &mut [Value], changed: &Value) {
    let hold = holds.iter_mut().find(|hold| hold["id"] == changed["id"]).unwrap();
    *hold = changed.clone();
}
