//! Exact amounts. No float touches one, from the text it is parsed from to the text it is written as.

mod text;

use std::cmp::Ordering;
use std::iter::Sum;
use std::ops::{Add, AddAssign};

use crate::decimal::{DIGITS_MAX, TOO_MANY_DIGITS};
use crate::validate::{Invalid, Validate};

const DECIMALS_MAX: u32 = 6;
const MILLION: u128 = 1_000_000;
/// The most that the fields can hold, in millionths.
const MICROS_MAX: u128 = u64::MAX as u128 * MILLION + (MILLION - 1);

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
        if self.micros == 0 { Some(self.units) } else { None }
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
        let Some(percent) = (self.in_micros() * 100).checked_div(total.in_micros()) else {
            return 0;
        };
        u32::try_from(percent).unwrap_or(u32::MAX)
    }

    pub fn plus(self, other: Self) -> Self {
        Self::from_micros(self.in_micros() + other.in_micros())
    }

    /// What is left after taking `other` away, and never less than zero.
    pub fn minus(self, other: Self) -> Self {
        Self::from_micros(self.in_micros().saturating_sub(other.in_micros()))
    }

    /// The sum, or None if its whole part is more than a `u64` holds.
    #[doc(hidden)]
    pub fn checked_plus(self, other: Self) -> Option<Self> {
        let micros = self.in_micros() + other.in_micros();
        if micros > MICROS_MAX {
            return None;
        }
        Some(Self::from_micros(micros))
    }

    /// What is left after taking `other` away, or None if that would be less than zero.
    #[doc(hidden)]
    pub fn checked_minus(self, other: Self) -> Option<Self> {
        self.in_micros().checked_sub(other.in_micros()).map(Self::from_micros)
    }

    pub fn times(self, count: u64) -> Self {
        Self::from_micros(self.in_micros().saturating_mul(count.into()))
    }

    /// The largest amount that fits with this many decimals.
    #[doc(hidden)]
    pub fn largest(decimals: u32) -> Self {
        let step = Self::step_micros(decimals);
        Self::from_micros((10u128.pow(DIGITS_MAX) - 1) * step)
    }

    /// The least amount above 0 that has this many decimals, in millionths.
    pub(crate) fn step_micros(decimals: u32) -> u128 {
        10u128.pow(DECIMALS_MAX - decimals.min(DECIMALS_MAX))
    }

    /// The amount in millionths.
    #[doc(hidden)]
    pub fn in_micros(self) -> u128 {
        u128::from(self.units) * MILLION + u128::from(self.micros)
    }

    /// Saturates far above anything that `fits`, so an overflow is always seen by that check.
    #[doc(hidden)]
    pub fn from_micros(micros: u128) -> Self {
        // Nearly every amount fits in 64 bits, where division is much cheaper.
        if let Ok(small) = u64::try_from(micros) {
            return Self { units: small / MILLION as u64, micros: (small % MILLION as u64) as u32, duration: false };
        }
        let units = u64::try_from(micros / MILLION).unwrap_or(u64::MAX);
        Self { units, micros: (micros % MILLION) as u32, duration: false }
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
        if u128::from(self.micros) >= MILLION {
            return Err(Invalid::new("must have micros below 1,000,000"));
        }
        if !self.fits(self.decimals()) {
            return Err(Invalid::new(TOO_MANY_DIGITS));
        }
        Ok(())
    }

    fn canonicalize(&mut self) {
        *self = self.plain();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quantity(text: &str) -> Quantity {
        text.parse().unwrap()
    }

    #[test]
    fn a_checked_sum_ends_where_the_units_do() {
        assert_eq!(quantity("0.6").checked_plus(quantity("0.7")), Some(quantity("1.3")));

        let largest = Quantity::whole(u64::MAX).checked_plus(quantity("0.999999")).unwrap();
        assert_eq!(largest.floor(), u64::MAX);
        assert_eq!(largest.checked_plus(quantity("0.000001")), None);
    }

    #[test]
    fn a_checked_difference_ends_at_zero() {
        assert_eq!(quantity("1.3").checked_minus(quantity("0.7")), Some(quantity("0.6")));
        assert_eq!(quantity("1.3").checked_minus(quantity("1.3")), Some(Quantity::ZERO));
        assert_eq!(quantity("1.3").checked_minus(quantity("1.300001")), None);
    }
}
