//! Exact prices, and what a quantity costs at one. No float touches either.

use std::fmt;
use std::str::FromStr;

use ethnum::U256;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Quantity;
use crate::decimal::{self, DIGITS_MAX, TOO_MANY_DIGITS};
use crate::validate::{Invalid, Validate};

const DECIMALS_MAX: u32 = 12;
const PICOS_PER_UNIT: u128 = 10u128.pow(DECIMALS_MAX);
const PICOS_PER_MICRO: u128 = 1_000_000;

/// A non-negative amount with up to twelve decimals.
#[derive(Clone, Copy, PartialEq, Eq, Hash, prost::Message)]
pub struct Price {
    #[prost(uint64, tag = "1")]
    units: u64,
    #[prost(uint64, tag = "2")]
    picos: u64,
}

impl Price {
    /// What a quantity costs if `per` of it cost this price, rounded up to some decimals. `per` must be above 0.
    ///
    /// 1,500 at 3 per 1,000 cost 4.5 with one decimal, and 5 with none.
    pub fn cost_of(self, quantity: Quantity, per: Quantity, decimals: u32) -> Quantity {
        let step = Quantity::step_micros(decimals);
        let dividend = U256::from(quantity.in_micros()) * self.in_picos();
        let divisor = U256::from(per.in_micros()) * (PICOS_PER_MICRO * step);
        let steps = (dividend + divisor - 1) / divisor;
        quantity_of(steps * step)
    }

    /// How much an amount buys if `per` cost this price, rounded down to some decimals. `None` if the price is 0.
    pub fn bought_by(self, amount: Quantity, per: Quantity, decimals: u32) -> Option<Quantity> {
        let step = Quantity::step_micros(decimals);
        let dividend = U256::from(amount.in_micros()) * per.in_micros() * PICOS_PER_MICRO;
        let steps = dividend.checked_div(U256::from(self.in_picos()) * step)?;
        Some(quantity_of(steps * step))
    }

    fn in_picos(self) -> u128 {
        u128::from(self.units) * PICOS_PER_UNIT + u128::from(self.picos)
    }
}

/// Saturates far above any quantity that fits a feature.
fn quantity_of(micros: U256) -> Quantity {
    Quantity::from_micros(u128::try_from(micros).unwrap_or(u128::MAX))
}

impl From<u64> for Price {
    fn from(units: u64) -> Self {
        Self { units, picos: 0 }
    }
}

impl FromStr for Price {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match decimal::parse(text, DECIMALS_MAX) {
            Ok(picos) => Ok(Self { units: (picos / PICOS_PER_UNIT) as u64, picos: (picos % PICOS_PER_UNIT) as u64 }),
            Err(reason) => Err(format!("the price {text:.40} {reason}")),
        }
    }
}

impl fmt::Display for Price {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        decimal::write(formatter, self.units, self.picos, DECIMALS_MAX)
    }
}

impl Serialize for Price {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        decimal::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Price {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        decimal::deserialize(deserializer)
    }
}

impl Validate for Price {
    fn validate(&mut self) -> Result<(), Invalid> {
        if u128::from(self.picos) >= PICOS_PER_UNIT {
            return Err(Invalid::new("must have picos below 1,000,000,000,000"));
        }
        if self.units >= 10u64.pow(DIGITS_MAX) || self.to_string().parse::<Self>().is_err() {
            return Err(Invalid::new(TOO_MANY_DIGITS));
        }
        Ok(())
    }

    fn canonicalize(&mut self) {}
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn cost(quantity: &str, price: &str, per: &str, decimals: u32) -> String {
        let price: Price = price.parse().unwrap();
        price.cost_of(quantity.parse().unwrap(), per.parse().unwrap(), decimals).to_string()
    }

    #[test]
    fn a_cost_is_rounded_up_once() {
        assert_eq!(cost("1500", "3", "1000", 1), "4.5");
        assert_eq!(cost("1500", "3", "1000", 0), "5");
        assert_eq!(cost("1", "0.000000000001", "1", 6), "0.000001");
        assert_eq!(cost("3", "0.1", "1", 1), "0.3");
        assert_eq!(cost("0", "5", "1", 0), "0");
        assert_eq!(cost("999999999999999", "999999999999999", "999999999999999", 0), "999999999999999");
    }

    #[test]
    fn a_cost_past_all_limits_does_not_fit() {
        let price: Price = "999999999999999".parse().unwrap();
        assert!(!price.cost_of("999999999999999".parse().unwrap(), "0.000001".parse().unwrap(), 0).fits(0));
    }

    #[test]
    fn it_keeps_twelve_decimals_and_refuses_more() {
        let price: Price = serde_json::from_str("1.5e-11").unwrap();
        assert_eq!(serde_json::to_string(&price).unwrap(), "0.000000000015");
        assert!("0.0000000000001".parse::<Price>().unwrap_err().contains("more than 12 decimals"));
        assert!("-1".parse::<Price>().unwrap_err().contains("negative"));
    }

    proptest! {
        #[test]
        fn an_amount_buys_the_most_that_it_pays_for(
            amount in 0u64..1_000_000, price in 1u64..1_000_000, scale in 0u32..=6, per in 1u64..10_000,
        ) {
            let price: Price = format!("{price}e-{scale}").parse().unwrap();
            let (amount, per) = (Quantity::whole(amount), Quantity::whole(per));
            let bought = price.bought_by(amount, per, 0).unwrap();
            prop_assert!(price.cost_of(bought, per, 0) <= amount);
            prop_assert!(price.cost_of(bought + Quantity::whole(1), per, 0) > amount);
        }
    }
}
