//! What each key of a report has used in each step, while that is being added up.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;

use grantbook_schema::v1::{Problem, UsageShare};
use smallvec::SmallVec;

use crate::account::usage::{amount_of, quantity_of};
use crate::base::problems::invalid;

/// How many keys get a group of their own.
const KEYS_MAX: usize = 1000;
/// How many pairs of a key and a step are held in memory.
const AMOUNTS_MAX: usize = 1_000_000;
/// The key of all those that are not among the largest. No id is empty.
pub const REST: &[u8] = b"";

/// One key's amounts, sorted by step. It has none for a step in which it used nothing.
#[derive(Default)]
pub struct Amounts(SmallVec<[(usize, i128); 1]>);

impl Amounts {
    pub fn by_step(&self) -> &[(usize, i128)] {
        &self.0
    }

    fn total(&self) -> i128 {
        self.0.iter().map(|(_, amount)| amount).sum()
    }

    /// Returns whether the step is new to it.
    fn add(&mut self, step: usize, amount: i128) -> bool {
        let found = self.0.binary_search_by_key(&step, |(known, _)| *known);
        match found {
            Ok(position) => self.0[position].1 += amount,
            Err(position) => self.0.insert(position, (step, amount)),
        }
        found.is_err()
    }
}

#[derive(Default)]
pub struct KeySums {
    by_key: BTreeMap<Vec<u8>, Amounts>,
    /// Of all keys together.
    amount_count: usize,
    /// Whether a key that it does not have goes to the rest.
    has_fixed_keys: bool,
}

impl KeySums {
    /// Does nothing once it is full.
    pub fn add(&mut self, key: &[u8], step: usize, amount: i128) {
        if self.is_full() {
            return;
        }
        let is_new = match self.by_key.get_mut(key) {
            Some(amounts) => amounts.add(step, amount),
            None => {
                let kept_under = if self.has_fixed_keys { REST } else { key };
                self.by_key.entry(kept_under.to_vec()).or_default().add(step, amount)
            }
        };
        self.amount_count += usize::from(is_new);
    }

    pub fn is_full(&self) -> bool {
        self.amount_count > AMOUNTS_MAX
    }

    /// Refuses the report if it filled up, and so may have left something out.
    pub fn check_complete(&self) -> Result<(), Problem> {
        if self.is_full() {
            return Err(invalid(format!(
                "over {AMOUNTS_MAX} pairs of a key and a step have usage; use a longer step, a shorter range \
                 or a filter"
            )));
        }
        Ok(())
    }

    /// Drops the keys whose usage was all given back, and moves those after the largest 1,000 into the rest.
    ///
    /// Of keys that have used the same, those that sort first stay.
    pub fn keep_largest(&mut self) -> Result<(), Problem> {
        self.check_complete()?;
        let mut rest = self.by_key.remove(REST).unwrap_or_default();
        let mut ranked: Vec<(Vec<u8>, Amounts)> = mem::take(&mut self.by_key).into_iter().collect();
        ranked.retain(|(_, amounts)| amounts.total() > 0);
        ranked.sort_by_cached_key(|(_, amounts)| Reverse(amounts.total()));
        for (key, amounts) in ranked {
            if self.by_key.len() < KEYS_MAX {
                self.by_key.insert(key, amounts);
                continue;
            }
            for &(step, amount) in amounts.by_step() {
                rest.add(step, amount);
            }
        }
        if rest.total() > 0 {
            self.by_key.insert(REST.to_vec(), rest);
        }
        self.amount_count = self.by_key.values().map(|amounts| amounts.by_step().len()).sum();
        Ok(())
    }

    /// Forgets every amount. From now on any other key goes to the rest.
    pub fn restart_with_these_keys(&mut self) {
        for amounts in self.by_key.values_mut() {
            *amounts = Amounts::default();
        }
        self.amount_count = 0;
        self.has_fixed_keys = true;
    }

    pub fn into_keys(self) -> BTreeMap<Vec<u8>, Amounts> {
        self.by_key
    }

    pub fn into_shares(self) -> Vec<UsageShare> {
        let mut shares = Vec::new();
        for (key, amounts) in self.by_key {
            let mut share = UsageShare { key: String::from_utf8_lossy(&key).into_owned(), ..UsageShare::default() };
            for &(step, amount) in amounts.by_step() {
                share.steps.push(step as u32);
                share.used.push(quantity_of(amount));
            }
            shares.push(share);
        }
        shares
    }

    pub fn add_shares(&mut self, shares: &[UsageShare]) {
        for share in shares {
            for (step, used) in share.steps.iter().zip(&share.used) {
                self.add(share.key.as_bytes(), *step as usize, amount_of(*used));
            }
        }
    }
}

#[cfg(test)]
mod tests;
