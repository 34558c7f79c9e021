//! The usage that a ledger is loaded with: months of rounds, in each of which every subject consumes once.

#[cfg(test)]
mod tests;

use std::fmt::Write;
use std::ops::Range;

use grantbook_schema::Time;

pub const TENANT: &str = "t0";
pub const SUBJECTS: u64 = 1000;
pub const DAYS: u64 = 30;
/// A round is at the start of a quarter of an hour.
pub const QUARTERS: u64 = DAYS * QUARTERS_IN_DAY;
const QUARTERS_IN_DAY: u64 = 96;
const QUARTER_SECONDS: u64 = 900;

pub const RARE_REFERENCE: &str = "rare";
/// How many consumes of a month have it, if any do.
pub const RARE_CONSUMES: u64 = 5;
/// One subject in this many gives its consumes references of their own.
const SUBJECTS_PER_REFERENCE: u64 = 100;

/// A month of 30 days, over which its rounds are spread evenly.
#[derive(Clone, Copy)]
pub struct Month {
    start: Time,
    rounds: u64,
    has_rare_reference: bool,
}

pub fn quantity_of(subject: u64) -> u64 {
    1 + subject % 7
}

impl Month {
    pub fn new(start: Time, rounds: u64) -> Self {
        Self { start, rounds, has_rare_reference: false }
    }

    pub fn with_rare_reference(self) -> Self {
        Self { has_rare_reference: true, ..self }
    }

    pub fn start(self) -> Time {
        self.start
    }

    pub fn end(self) -> Time {
        self.start_of(QUARTERS)
    }

    pub fn start_of(self, quarter: u64) -> Time {
        self.start.plus_seconds((quarter * QUARTER_SECONDS) as i64)
    }

    pub fn consumes(self) -> u64 {
        self.rounds * SUBJECTS
    }

    /// What all its consumes add up to.
    pub fn total(self) -> u64 {
        self.rounds * (0..SUBJECTS).map(quantity_of).sum::<u64>()
    }

    pub fn rounds_in_quarter(self, quarter: u64) -> Range<u64> {
        self.rounds_before(quarter)..self.rounds_before(quarter + 1)
    }

    pub fn used_on_day(self, subject: u64, day: u64) -> u64 {
        let rounds = self.rounds_before((day + 1) * QUARTERS_IN_DAY) - self.rounds_before(day * QUARTERS_IN_DAY);
        rounds * quantity_of(subject)
    }

    fn rounds_before(self, quarter: u64) -> u64 {
        quarter * self.rounds / QUARTERS
    }

    /// The body of a batch.
    pub fn batch(self, round: u64) -> String {
        let mut body = r#"{"items":["#.to_owned();
        for subject in 0..SUBJECTS {
            if subject > 0 {
                body.push(',');
            }
            let quantity = quantity_of(subject);
            let _ = write!(body, r#"{{"tenant":"{TENANT}","consume":{{"feature":"tokens","quantity":{quantity},"#);
            if let Some(reference) = self.reference(round, subject) {
                let _ = write!(body, r#""reference":"{reference}","#);
            }
            let _ = write!(body, r#""subject":"user-{subject}"}}}}"#);
        }
        body.push_str("]}");
        body
    }

    fn reference(self, round: u64, subject: u64) -> Option<String> {
        if !subject.is_multiple_of(SUBJECTS_PER_REFERENCE) {
            return None;
        }
        if subject == 0 && self.is_rare(round) {
            return Some(RARE_REFERENCE.to_owned());
        }
        Some(format!("job-{}-{round}-{subject}", self.start.seconds()))
    }

    /// The rare rounds lie evenly apart, so a scan cannot stop early.
    fn is_rare(self, round: u64) -> bool {
        self.has_rare_reference && (1..=RARE_CONSUMES).any(|part| round + 1 == part * self.rounds / RARE_CONSUMES)
    }
}
