//! What each counter of each budget must hold, by the usage that was published.

use std::collections::BTreeMap;

use grantbook_schema::Time;
use serde_json::Value;

use super::amounts::{seconds_of, tenths, text};
use super::terms::{SUBJECTS, WALLET};

/// One window of one counter.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// Its place in the book's list.
    pub budget: usize,
    /// The subject or the group. Empty for the counter that is shared.
    pub key: String,
    pub end: Option<Time>,
}

/// An amount that a line of a hold or a consumption, or a lease, has in a window.
#[derive(Clone)]
pub struct Entry {
    pub source: Source,
    pub window: Window,
    pub amount: u64,
}

/// An id, and the number of a line.
pub type Source = (String, usize);

/// What budgets need to know of one line. Its amounts are in tenths.
pub struct Usage<'a> {
    pub feature: &'a str,
    pub subject: &'a str,
    pub model: &'a str,
    pub quantity: u64,
    pub cost: u64,
}

pub struct CounterBook {
    /// As they were saved, all at `start`.
    pub budgets: Vec<Value>,
    start: Time,
    /// Oldest first.
    entries: Vec<Entry>,
    /// The end of the latest window that a first use opened, by budget and key.
    opened: BTreeMap<(usize, String), Time>,
    /// The windows that the latest command counted more in.
    pub raised: Vec<Window>,
}

impl CounterBook {
    pub fn new(start: Time) -> Self {
        Self { budgets: Vec::new(), start, entries: Vec::new(), opened: BTreeMap::new(), raised: Vec::new() }
    }

    /// Counts a line. As much as its hold had, in `held`, stays in that hold's windows.
    pub fn charge(&mut self, source: &Source, usage: &Usage<'_>, held: &[Entry], instant: Time, now: Time) {
        for budget in 0..self.budgets.len() {
            for key in keys_of(&self.budgets[budget], usage.subject) {
                let mut amount = amount_in(&self.budgets[budget], usage);
                if let Some(entry) = held.iter().find(|entry| entry.window.budget == budget && entry.window.key == key)
                {
                    let part = amount.min(entry.amount);
                    self.entries.push(Entry { source: source.clone(), window: entry.window.clone(), amount: part });
                    amount -= part;
                }
                if amount > 0 {
                    let window = self.open(budget, key, instant, now);
                    self.raised.push(window.clone());
                    self.entries.push(Entry { source: source.clone(), window, amount });
                }
            }
        }
    }

    /// Gives back what was counted last first.
    pub fn refund(&mut self, source: &Source, usage: &Usage<'_>) {
        for (budget, terms) in self.budgets.iter().enumerate() {
            for key in keys_of(terms, usage.subject) {
                let mut amount = amount_in(terms, usage);
                for entry in self.entries.iter_mut().rev() {
                    if entry.source == *source && entry.window.budget == budget && entry.window.key == key {
                        let part = amount.min(entry.amount);
                        entry.amount -= part;
                        amount -= part;
                    }
                }
                assert_eq!(amount, 0, "more of {source:?} went back than was counted");
            }
        }
    }

    /// Takes out the entries of a hold.
    pub fn take(&mut self, hold: &str) -> Vec<Entry> {
        let (taken, kept) = std::mem::take(&mut self.entries).into_iter().partition(|entry| entry.source.0 == hold);
        self.entries = kept;
        taken
    }

    /// Includes what is held.
    pub fn used(&self, window: &Window) -> u64 {
        self.entries.iter().filter(|entry| entry.window == *window).map(|entry| entry.amount).sum()
    }

    /// `None` if the counter is not capped, or its budget is not enforced.
    pub fn limit(&self, window: &Window) -> Option<u64> {
        let terms = &self.budgets[window.budget];
        let own = &terms["overrides"][window.key.as_str()];
        let quantity = if own.is_null() { &terms["quantity"] } else { own };
        if terms["enforce"] == true { Some(tenths(quantity)) } else { None }
    }

    /// The window that usage of an instant would count in, if it is received now.
    pub fn window(&self, budget: usize, key: String, instant: Time, now: Time) -> Window {
        let reset = &self.budgets[budget]["reset"];
        let Some(length) = seconds_of(reset) else { return Window { budget, key, end: None } };
        let end = if reset["anchor"] == "first_use" {
            let running = self.opened.get(&(budget, key.clone())).copied().filter(|end| now < *end);
            running.unwrap_or(now.plus_seconds(length))
        } else {
            let counted_at = if reset["unit"] == "minute" { now } else { instant };
            self.start.plus_seconds((counted_at.seconds_since(self.start) / length + 1) * length)
        };
        Window { budget, key, end: Some(end) }
    }

    fn open(&mut self, budget: usize, key: String, instant: Time, now: Time) -> Window {
        let window = self.window(budget, key, instant, now);
        if let Some(end) = window.end {
            self.opened.insert((budget, window.key.clone()), end);
        }
        window
    }
}

/// The counters of a budget that a subject's requests count in. An empty subject stands for none.
pub fn keys_of(terms: &Value, subject: &str) -> Vec<String> {
    if terms["per"] == "subject" {
        return vec![subject.to_owned()];
    }
    for (name, groups) in SUBJECTS {
        if terms["per"] == "group" && name == subject && !groups.is_empty() {
            return groups.iter().map(|group| group.to_string()).collect();
        }
    }
    vec![String::new()]
}

fn amount_in(terms: &Value, usage: &Usage<'_>) -> u64 {
    if !terms["when"].is_null() && text(&terms["when"]["model"]) != usage.model {
        0
    } else if terms["feature"] == usage.feature {
        usage.quantity
    } else if terms["feature"] == WALLET {
        usage.cost
    } else {
        0
    }
}
