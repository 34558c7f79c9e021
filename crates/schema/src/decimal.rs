//! Reads and writes exact decimal numbers, as text and as JSON.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::RawValue;

pub const DIGITS_MAX: u32 = 15;
pub const TOO_MANY_DIGITS: &str = "has more than 15 digits";

/// Why a text is refused. It reads as the end of a sentence about that text.
#[derive(Debug)]
pub enum Unreadable {
    NotANumber,
    Negative,
    TooManyDigits,
    TooManyDecimals(u32),
    NotADuration,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotANumber => formatter.write_str("is not a number: write digits, with a point before any decimals"),
            Self::Negative => formatter.write_str("is negative"),
            Self::TooManyDigits => formatter.write_str(TOO_MANY_DIGITS),
            Self::TooManyDecimals(most) => write!(formatter, "has more than {most} decimals"),
            Self::NotADuration => formatter
                .write_str("is not a duration in weeks, days, hours, minutes and seconds, such as P30D or PT90M"),
        }
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A number in units of its last possible decimal. With 6 decimals, 1.5 is 1,500,000.
pub fn parse(text: &str, decimals: u32) -> Result<u128, Unreadable> {
    if text.len() <= DIGITS_MAX as usize && is_digits(text) {
        let units: u64 = text.parse().map_err(|_| Unreadable::NotANumber)?;
        return Ok(u128::from(units) * 10u128.pow(decimals));
    }
    if text.starts_with('-') {
        return Err(Unreadable::Negative);
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| Unreadable::NotANumber)?;
    if !is_digits(whole) || !is_digits(fraction) {
        return Err(Unreadable::NotANumber);
    }
    from_parts(whole, fraction, exponent, decimals)
}

/// `012.340e-1` has the digits 1234 and the power -3, so it is 1.234, or 1,234,000 millionths.
fn from_parts(whole: &str, fraction: &str, exponent: i32, decimals: u32) -> Result<u128, Unreadable> {
    let written = [whole, fraction].concat();
    let trimmed = written.trim_end_matches('0');
    let power = i64::from(exponent) + whole.len() as i64 - trimmed.len() as i64;
    let digits = trimmed.trim_start_matches('0');
    if digits.is_empty() {
        return Ok(0);
    }
    if power < -i64::from(decimals) {
        return Err(Unreadable::TooManyDecimals(decimals));
    }
    if digits.len() as i64 + power.max(0) > i64::from(DIGITS_MAX) {
        return Err(Unreadable::TooManyDigits);
    }
    let digits: u128 = digits.parse().map_err(|_| Unreadable::NotANumber)?;
    Ok(digits * 10u128.pow((power + i64::from(decimals)) as u32))
}

/// `fraction` is in units of the last possible decimal. Zeros at its end are left out.
pub fn write(formatter: &mut fmt::Formatter<'_>, units: u64, fraction: u64, decimals: u32) -> fmt::Result {
    if fraction == 0 {
        return write!(formatter, "{units}");
    }
    let fraction = format!("{fraction:0width$}", width = decimals as usize);
    write!(formatter, "{units}.{}", fraction.trim_end_matches('0'))
}

pub fn serialize<S: Serializer>(number: &impl fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    RawValue::from_string(number.to_string()).map_err(ser::Error::custom)?.serialize(serializer)
}

/// Takes a JSON number, or a string that holds one.
pub fn deserialize<'de, T: FromStr<Err = String>, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    // The literal text, because a parser that reads a number as a float has already rounded it.
    let literal = <&RawValue>::deserialize(deserializer)?.get();
    if !literal.starts_with('"') {
        return literal.parse().map_err(de::Error::custom);
    }
    let text = serde_json::from_str::<String>(literal).map_err(de::Error::custom)?;
    text.trim().parse().map_err(de::Error::custom)
}
