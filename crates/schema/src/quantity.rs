//! Exact amounts. No float touches one, from the text it is parsed from to the text it is written as.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::RawValue;

use crate::validate::{Invalid, Validate};

const DIGITS_MAX: u32 = 15;
const DECIMALS_MAX: u32 = 6;
const MILLION: u128 = 1_000_000;

/// A non-negative amount with up to six decimals.
#[derive(Clone, Copy, prost::Message)]
pub struct Quantity {
    #[prost(uint64, tag = "1")]
    units: u64,
    #[prost(uint32, tag = "2")]
    micros: u32,
    #[prost(bool, tag = "3")]
    duration: bool,
}

impl Quantity {
    pub const ZERO: Self = Self::whole(0);

    pub const fn whole(units: u64) -> Self {
        Self { units, micros: 0, duration: false }
    }

    pub fn is_zero(self) -> bool {
        self == Self::ZERO
    }

    /// The amount, if it has no fraction.
    pub fn as_whole(self) -> Option<u64> {
        (self.micros == 0).then_some(self.units)
    }

    /// The amount without its fraction.
    pub fn floor(self) -> u64 {
        self.units
    }

    /// Whether it was written as a duration, such as `P30D`.
    pub fn is_duration(self) -> bool {
        self.duration
    }

    /// The same amount, forgetting how it was written.
    #[doc(hidden)]
    pub fn plain(self) -> Self {
        Self { duration: false, ..self }
    }

    /// How many decimals it takes to write.
    pub fn decimals(self) -> u32 {
        (0..DECIMALS_MAX)
            .find(|places| self.micros.is_multiple_of(10u32.pow(DECIMALS_MAX - places)))
            .unwrap_or(DECIMALS_MAX)
    }

    /// Whether it has at most 15 digits when written with this many decimals.
    #[doc(hidden)]
    pub fn fits(self, decimals: u32) -> bool {
        self.units < 10u64.pow(DIGITS_MAX - decimals.min(DECIMALS_MAX))
    }

    /// How many percent of a total it is, rounded down. Of nothing, it is 0.
    #[doc(hidden)]
    pub fn percent_of(self, total: Self) -> u32 {
        let micros = |quantity: Self| u128::from(quantity.units) * 1_000_000 + u128::from(quantity.micros);
        (micros(self) * 100).checked_div(micros(total)).map_or(0, |percent| percent.try_into().unwrap_or(u32::MAX))
    }

    pub fn plus(self, other: Self) -> Self {
        Self::from_micros(self.in_micros() + other.in_micros())
    }

    /// What is left after taking `other` away, and never less than zero.
    pub fn minus(self, other: Self) -> Self {
        Self::from_micros(self.in_micros().saturating_sub(other.in_micros()))
    }

    pub fn times(self, count: u64) -> Self {
        Self::from_micros(self.in_micros().saturating_mul(count.into()))
    }

    fn in_micros(self) -> u128 {
        u128::from(self.units) * MILLION + u128::from(self.micros)
    }

    /// Saturates far above anything that `fits`, so an overflow is always seen by that check.
    fn from_micros(micros: u128) -> Self {
        let (units, micros) = match u64::try_from(micros) {
            Ok(small) => (small / MILLION as u64, (small % MILLION as u64) as u32),
            Err(_) => (u64::try_from(micros / MILLION).unwrap_or(u64::MAX), (micros % MILLION) as u32),
        };
        Self { units, micros, duration: false }
    }

    fn parse_number(text: &str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "is not a number: write digits, with a point before any decimals";
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        if text.len() < 16 && is_digits(text) {
            return text.parse().map(Self::whole).map_err(|_| MALFORMED);
        }
        if text.starts_with('-') {
            return Err("is negative");
        }
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
        let exponent: i32 = exponent.parse().map_err(|_| MALFORMED)?;
        if !is_digits(whole) || !is_digits(fraction) {
            return Err(MALFORMED);
        }
        let written = [whole, fraction].concat();
        let trimmed = written.trim_end_matches('0');
        let power = i64::from(exponent) + whole.len() as i64 - trimmed.len() as i64;
        let digits = trimmed.trim_start_matches('0');
        if digits.is_empty() {
            Ok(Self::ZERO)
        } else if power < -i64::from(DECIMALS_MAX) {
            Err("has more than 6 decimals")
        } else if digits.len() as i64 + power.max(0) > i64::from(DIGITS_MAX) {
            Err("has more than 15 digits")
        } else {
            let digits: u128 = digits.parse().map_err(|_| MALFORMED)?;
            Ok(Self::from_micros(digits * 10u128.pow((power + i64::from(DECIMALS_MAX)) as u32)))
        }
    }

    /// Parses what follows the `P` of an ISO 8601 duration. Months and years have no fixed length.
    fn parse_duration(text: &str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "is not a duration in weeks, days, hours, minutes and seconds, such as P30D or PT90M";
        let (days, clock) = text.split_once('T').unwrap_or((text, ""));
        let mut total = Self::ZERO;
        for (mut rest, units) in
            [(days, &[('W', 604_800), ('D', 86_400)][..]), (clock, &[('H', 3600), ('M', 60), ('S', 1)])]
        {
            for &(letter, seconds) in units {
                if let Some((count, after)) = rest.split_once(letter) {
                    total += Self::parse_number(count).map_err(|_| MALFORMED)?.times(seconds);
                    rest = after;
                }
            }
            if !rest.is_empty() {
                return Err(MALFORMED);
            }
        }
        match () {
            () if text.is_empty() || text.ends_with('T') => Err(MALFORMED),
            () if !total.fits(total.decimals()) => Err("has more than 15 digits"),
            () => Ok(Self { duration: true, ..total }),
        }
    }
}

impl FromStr for Quantity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = text.strip_prefix('P').map_or_else(|| Self::parse_number(text), Self::parse_duration);
        parsed.map_err(|reason| format!("the quantity {text:.40} {reason}"))
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.micros {
            0 => write!(formatter, "{}", self.units),
            micros => write!(formatter, "{}.{}", self.units, format!("{micros:06}").trim_end_matches('0')),
        }
    }
}

impl From<u64> for Quantity {
    fn from(units: u64) -> Self {
        Self::whole(units)
    }
}

impl PartialEq for Quantity {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Quantity {}

impl std::hash::Hash for Quantity {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (self.units, self.micros).hash(state);
    }
}

impl PartialOrd for Quantity {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Quantity {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.units, self.micros).cmp(&(other.units, other.micros))
    }
}

impl Add for Quantity {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.plus(other)
    }
}

impl AddAssign for Quantity {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Quantity {
    fn sum<I: Iterator<Item = Self>>(quantities: I) -> Self {
        quantities.fold(Self::ZERO, Add::add)
    }
}

impl Validate for Quantity {
    fn validate(&mut self) -> Result<(), Invalid> {
        match () {
            () if u128::from(self.micros) >= MILLION => Err(Invalid::new("must have micros below 1,000,000")),
            () if !self.fits(self.decimals()) => Err(Invalid::new("has more than 15 digits")),
            () => Ok(()),
        }
    }

    fn canonicalize(&mut self) {
        *self = self.plain();
    }
}

impl Serialize for Quantity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.as_whole() {
            Some(units) => serializer.serialize_u64(units),
            None => RawValue::from_string(self.to_string()).map_err(ser::Error::custom)?.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The literal text, because a parser that reads a number as a float has already rounded it.
        let literal = <&RawValue>::deserialize(deserializer)?.get();
        let parsed = match literal.starts_with('"') {
            true => serde_json::from_str::<String>(literal).map_err(de::Error::custom)?.trim().parse(),
            false => literal.parse(),
        };
        parsed.map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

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
