//! Reads and writes a quantity as text and as JSON: a decimal number, or an ISO 8601 duration.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{DECIMALS_MAX, Quantity};
use crate::decimal::{self, Unreadable};

/// The letters before a duration's `T`, with their seconds. Months and years have no fixed length.
const DATE_UNITS: &[(char, u64)] = &[('W', 604_800), ('D', 86_400)];
const CLOCK_UNITS: &[(char, u64)] = &[('H', 3600), ('M', 60), ('S', 1)];

impl FromStr for Quantity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = match text.strip_prefix('P') {
            Some(duration) => parse_duration(duration),
            None => parse_number(text),
        };
        parsed.map_err(|reason| format!("the quantity {text:.40} {reason}"))
    }
}

fn parse_number(text: &str) -> Result<Quantity, Unreadable> {
    decimal::parse(text, DECIMALS_MAX).map(Quantity::from_micros)
}

/// Parses what follows the `P` of a duration.
fn parse_duration(text: &str) -> Result<Quantity, Unreadable> {
    if text.is_empty() || text.ends_with('T') {
        return Err(Unreadable::NotADuration);
    }
    let (date, clock) = text.split_once('T').unwrap_or((text, ""));
    let total = seconds_in(date, DATE_UNITS)? + seconds_in(clock, CLOCK_UNITS)?;
    if !total.fits(total.decimals()) {
        return Err(Unreadable::TooManyDigits);
    }
    Ok(Quantity { duration: true, ..total })
}

/// Adds up a text such as `1H30M`, whose units must come in the order given.
fn seconds_in(text: &str, units: &[(char, u64)]) -> Result<Quantity, Unreadable> {
    let mut total = Quantity::ZERO;
    let mut rest = text;
    for &(letter, seconds) in units {
        if let Some((count, after)) = rest.split_once(letter) {
            let count = parse_number(count).map_err(|_| Unreadable::NotADuration)?;
            total += count.times(seconds);
            rest = after;
        }
    }
    if !rest.is_empty() {
        return Err(Unreadable::NotADuration);
    }
    Ok(total)
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        decimal::write(formatter, self.units, self.micros.into(), DECIMALS_MAX)
    }
}

impl Serialize for Quantity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.as_whole() {
            Some(units) => serializer.serialize_u64(units),
            None => decimal::serialize(self, serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        decimal::deserialize(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::validate::Validate;

    #[test]
    fn reads_every_spelling_exactly() {
        for (json, expected) in [
            ("30", "30"),
            ("30.0", "30"),
            ("\"30\"", "30"),
            ("3e1", "30"),
            ("1e-06", "0.000001"),
            ("0.10", "0.1"),
            ("0e999", "0"),
            ("999999999999999", "999999999999999"),
            ("999999999.999999", "999999999.999999"),
            ("\"P30D\"", "2592000"),
            ("\"P1W1DT1H1M1.5S\"", "694861.5"),
        ] {
            assert_eq!(serde_json::from_str::<Quantity>(json).unwrap().to_string(), expected, "{json}");
        }
    }

    #[test]
    fn refuses_rather_than_rounds() {
        for (text, cause) in [
            ("-1", "negative"),
            ("1.0000000000000000001", "decimals"),
            ("0.0000001", "decimals"),
            ("1000000000000000", "15 digits"),
            ("9999999999.999999", "15 digits"),
            ("1e400", "15 digits"),
            ("1,5", "not a number"),
            ("", "not a number"),
            ("NaN", "not a number"),
            ("P1M", "not a duration"),
            ("P", "not a duration"),
            ("P1DT", "not a duration"),
        ] {
            assert!(text.parse::<Quantity>().unwrap_err().contains(cause), "{text}");
        }
    }

    proptest! {
        #[test]
        fn fuzz_it_survives_json_and_a_float_parser(digits in 0u64..1_000_000_000_000_000, decimals in 0u32..=6) {
            let quantity: Quantity = format!("{digits}e-{decimals}").parse().unwrap();
            let json = serde_json::to_string(&quantity).unwrap();
            prop_assert_eq!(json.parse::<f64>().unwrap().to_string().parse::<Quantity>().unwrap(), quantity);
        }

        #[test]
        fn fuzz_whatever_parses_is_valid(text in "[0-9eEPTDHMSW.+-]{0,24}") {
            if let Ok(mut quantity) = text.parse::<Quantity>() {
                prop_assert!(quantity.validate().is_ok());
            }
        }
    }
}
