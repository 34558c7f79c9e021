//! What each period of each license has paid, by the draws that were published.

use std::collections::BTreeMap;

use grantbook_schema::Time;
use serde_json::Value;

use super::amounts::{list, seconds_of, tenths, text, time};

/// One period of one license, in tenths.
#[derive(Clone, Copy, Default)]
pub struct Period {
    /// Includes what rolled over. The rest of what the period before had left has lapsed.
    pub granted: u64,
    pub used: u64,
    pub held: u64,
}

impl Period {
    pub fn left(&self) -> u64 {
        self.granted.saturating_sub(self.used + self.held)
    }

    pub fn overage(&self) -> u64 {
        self.used.saturating_sub(self.granted)
    }
}

#[derive(Default)]
pub struct LicenseBook {
    /// As they were granted.
    pub licenses: Vec<Value>,
    /// By license and the number of its period.
    used: BTreeMap<(String, i64), u64>,
}

impl LicenseBook {
    pub fn charge(&mut self, draws: &Value) {
        for draw in list(draws) {
            let place = self.place_of(draw);
            *self.used.entry(place).or_default() += tenths(&draw["quantity"]);
        }
    }

    pub fn refund(&mut self, draws: &Value) {
        for draw in list(draws) {
            let place = self.place_of(draw);
            let used = self.used.entry(place).or_default();
            assert!(tenths(&draw["quantity"]) <= *used, "{draw} goes back to a period that did not pay it");
            *used -= tenths(&draw["quantity"]);
        }
    }

    pub fn of_feature(&self, feature: &str) -> Vec<&Value> {
        self.licenses.iter().filter(|license| license["feature"] == feature).collect()
    }

    pub fn in_force(&self, feature: &str, now: Time) -> Vec<&Value> {
        let mut licenses = self.of_feature(feature);
        licenses.retain(|license| time(&license["ends_at"]).is_none_or(|end| now < end));
        licenses
    }

    /// From the first to the present one. A license that never resets has one.
    pub fn periods(&self, license: &Value, open_holds: &[&Value], now: Time) -> Vec<Period> {
        let mut periods = Vec::new();
        let mut rolled_over = 0;
        for number in 0..=period_number(license, now) {
            let place = (text(&license["id"]).to_owned(), number);
            let mut period = Period { granted: tenths(&license["quantity"]) + rolled_over, ..Period::default() };
            period.used = self.used.get(&place).copied().unwrap_or(0);
            for draw in open_holds.iter().flat_map(|hold| list(&hold["drawn"])) {
                if self.place_of(draw) == place {
                    period.held += tenths(&draw["quantity"]);
                }
            }
            rolled_over = period.left().min(tenths(&license["reset"]["rollover_max"]));
            periods.push(period);
        }
        periods
    }

    fn place_of(&self, draw: &Value) -> (String, i64) {
        let license = self.licenses.iter().find(|license| license["id"] == draw["license"]).unwrap();
        let number = time(&draw["period_start"]).map_or(0, |start| period_number(license, start));
        (text(&draw["license"]).to_owned(), number)
    }
}

pub fn period_number(license: &Value, instant: Time) -> i64 {
    let Some(length) = seconds_of(&license["reset"]) else { return 0 };
    instant.seconds_since(time(&license["starts_at"]).unwrap()) / length
}
