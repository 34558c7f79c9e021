//! Chooses the next command of a workload.

use grantbook_schema::Time;
use serde_json::{Value, json};

use super::amounts::{lines_of, tenths};
use super::books::Books;
use super::terms::{self, ALLOCATED, SPENT, SUBJECTS};
use crate::story::Dice;
use crate::story::items::with;

/// How many of the latest holds, consumptions or leases a command chooses from.
const RECENT: usize = 4;
/// More than any license of a workload has.
const FAR_PAST_A_HOLD: usize = 100_000;

pub struct Command {
    pub operation: &'static str,
    pub fields: Value,
}

pub struct Generator<'a> {
    pub dice: &'a mut Dice,
    pub books: &'a Books,
    pub now: Time,
    pub takes_leases: bool,
}

impl Generator<'_> {
    /// A command about something that does not exist yet becomes a consume.
    pub fn command(&mut self) -> Command {
        let chosen = match self.dice.roll(24) {
            0..=2 => Some(("spend", self.spend())),
            3..=6 => Some(("place_hold", self.hold())),
            7..=9 => self.commit(),
            10 => self.extend_or_release(),
            11..=13 => self.reverse(),
            14 | 15 if self.takes_leases => self.lease(),
            16 => Some(self.allocation()),
            17 => Some(self.grant_or_price()),
            _ => None,
        };
        let (operation, fields) = match chosen {
            Some(chosen) => chosen,
            None => ("consume", self.consume()),
        };
        Command { operation, fields }
    }

    fn line(&mut self) -> Value {
        let feature = self.dice.pick(&SPENT);
        let mut line = json!({"feature": feature, "quantity": self.dice.roll(2 * terms::usual_quantity(feature) + 1)});
        if terms::has_wallet(feature) && !self.dice.one_in(3) {
            line["dimensions"] = json!({"model": self.dice.pick(&["small", "large"])});
        }
        line
    }

    fn lines(&mut self) -> Value {
        let mut lines = Vec::new();
        for _ in 0..1 + self.dice.roll(3) {
            lines.push(self.line());
        }
        json!({"lines": lines})
    }

    fn by_someone(&mut self, mut request: Value) -> Value {
        if !self.dice.one_in(4) {
            request["subject"] = self.dice.pick(&SUBJECTS).0.into();
        }
        request
    }

    fn perhaps_recorded(&mut self, mut request: Value) -> Value {
        if self.dice.one_in(5) {
            request["on_shortfall"] = "record".into();
        }
        request
    }

    fn as_usage(&mut self, request: Value) -> Value {
        let mut request = self.by_someone(request);
        if self.dice.one_in(5) {
            let instant = self.now.plus_seconds(-(self.dice.roll(7200) as i64));
            request["occurred_at"] = json!(instant.max(self.books.start));
        }
        self.perhaps_recorded(request)
    }

    fn consume(&mut self) -> Value {
        let line = self.line();
        self.as_usage(line)
    }

    fn spend(&mut self) -> Value {
        let lines = self.lines();
        self.as_usage(lines)
    }

    fn hold(&mut self) -> Value {
        let mut request = if self.dice.one_in(3) { self.lines() } else { self.line() };
        request["ttl_seconds"] = self.dice.pick(&[300, 3600, 86_400]).into();
        self.by_someone(request)
    }

    fn recent<T: Clone>(&mut self, all: &[T]) -> Option<T> {
        self.dice.pick_if_any(&all[all.len().saturating_sub(RECENT)..])
    }

    /// From nothing to twice what a line holds.
    fn around(&mut self, line: &Value) -> usize {
        self.dice.roll(2 * tenths(&line["quantity"]) as usize / 10 + 2)
    }

    fn commit(&mut self) -> Option<(&'static str, Value)> {
        let books = self.books;
        let hold = self.recent(&books.holds)?;
        let mut request = self.perhaps_recorded(json!({"id": hold["id"]}));
        if self.dice.one_in(4) {
            return Some(("commit_hold", request));
        }
        if hold["lines"].is_null() {
            request["quantity"] = if self.dice.one_in(3) { FAR_PAST_A_HOLD.into() } else { self.around(&hold).into() };
            return Some(("commit_hold", request));
        }
        let mut lines = Vec::new();
        for held in lines_of(&hold) {
            let mut line = json!({"feature": held["feature"], "quantity": self.around(held)});
            if !held["dimensions"].is_null() {
                line["dimensions"] = held["dimensions"].clone();
            }
            lines.push(if self.dice.one_in(5) { self.line() } else { line });
        }
        self.dice.shuffle(&mut lines);
        Some(("commit_hold", with(request, json!({"lines": lines}))))
    }

    fn extend_or_release(&mut self) -> Option<(&'static str, Value)> {
        let books = self.books;
        let hold = self.recent(&books.holds)?;
        if self.dice.one_in(2) {
            return Some(("release_hold", json!({"id": hold["id"]})));
        }
        Some(("extend_hold", json!({"id": hold["id"], "ttl_seconds": self.dice.pick(&[60, 7200])})))
    }

    fn reverse(&mut self) -> Option<(&'static str, Value)> {
        let books = self.books;
        let line = self.recent(&books.lines)?;
        if line.quantity == 0 || self.dice.one_in(3) {
            return Some(("reverse", json!({"id": line.id})));
        }
        Some(("reverse", line.reversal_of_a_part(self.dice)))
    }

    fn lease(&mut self) -> Option<(&'static str, Value)> {
        let books = self.books;
        if books.leases.is_empty() || self.dice.one_in(2) {
            let subject = self.dice.pick(&SUBJECTS).0;
            let dimensions = json!({"model": self.dice.pick(&["small", "large"])});
            return Some(("take_lease", json!({"feature": "render", "subject": subject, "dimensions": dimensions})));
        }
        let lease = books.leases.last()?;
        Some((self.dice.pick(&["renew_lease", "release_lease"]), json!({"id": lease["id"]})))
    }

    fn allocation(&mut self) -> (&'static str, Value) {
        let key = json!({"feature": ALLOCATED, "key": self.dice.pick(&["a", "b", "c"])});
        if self.dice.one_in(4) {
            return ("remove_allocation", key);
        }
        ("put_allocation", with(key, json!({"quantity": 1 + self.dice.roll(6)})))
    }

    fn grant_or_price(&mut self) -> (&'static str, Value) {
        let feature = self.dice.pick(&SPENT);
        if terms::has_wallet(feature) && self.dice.one_in(2) {
            return ("put_feature", terms::priced_feature(self.dice, feature));
        }
        ("grant", terms::license(self.dice, feature, self.now))
    }
}
