//! One line of a request to spend.

use std::sync::Arc;

use grantbook_schema::v1::{AppliedRate, Feature, Line, Problem};
use grantbook_schema::{Quantity, Time};

use crate::base::DecisionContext;
use crate::base::problems::within;
use crate::model::dimensions::{self, Dimensions};
use crate::model::receipts::Receipt;
use crate::model::{features, rates};

/// The wallet that pays for a line, and at which rate.
pub struct Pricing {
    pub wallet: Arc<Feature>,
    pub rate: AppliedRate,
}

pub struct SpendLine<'a> {
    pub feature: Arc<Feature>,
    /// What is still to be paid for.
    pub quantity: Quantity,
    pub dimensions: &'a Dimensions,
    /// `None` for a feature with no wallet, or if no rate matches.
    pub pricing: Option<Pricing>,
    /// Its place among the lines, if the request had any.
    pub index: Option<u32>,
    /// What a hold or a lease has paid for it already. `None` for a line that starts here.
    pub paid_before: Option<Receipt>,
}

impl<'a> SpendLine<'a> {
    /// What a request asks for, if that fits the feature.
    pub fn asked(
        context: &DecisionContext<'_>,
        feature: &str,
        quantity: Quantity,
        given: &'a Dimensions,
        instant: Time,
    ) -> Result<Self, Problem> {
        let feature = features::get_spendable(context, feature)?;
        dimensions::check(&feature, given)?;
        Self::priced(context, feature, quantity, given, instant)
    }

    /// The same for each of a request's lines.
    pub fn all_asked(context: &DecisionContext<'_>, lines: &'a [Line], instant: Time) -> Result<Vec<Self>, Problem> {
        let mut asked = Vec::new();
        for (index, line) in (0..).zip(lines) {
            match Self::asked(context, &line.feature, line.quantity(), &line.dimensions, instant) {
                Ok(line) => asked.push(Self { index: Some(index), ..line }),
                Err(problem) => return Err(within(format!("lines[{index}]"), problem)),
            }
        }
        Ok(asked)
    }

    /// For dimensions that were checked when a hold or a lease was taken.
    pub fn priced(
        context: &DecisionContext<'_>,
        feature: Arc<Feature>,
        quantity: Quantity,
        dimensions: &'a Dimensions,
        instant: Time,
    ) -> Result<Self, Problem> {
        let quantity = features::fit(&feature, "quantity", quantity)?;
        let mut pricing = None;
        if let Some(paid_with) = &feature.paid_with
            && let Some(rate) = rates::choose(paid_with, dimensions, instant)
        {
            let wallet = features::get_or_unknown(context, &paid_with.feature)?;
            pricing = Some(Pricing { rate: rates::applied(rate, &wallet), wallet });
        }
        Ok(Self { feature, quantity, dimensions, pricing, index: None, paid_before: None })
    }

    /// What some credits buy of it. `None` is no limit, in both.
    pub(super) fn bought_by(&self, credits: Option<Quantity>) -> Option<Quantity> {
        let Some(pricing) = &self.pricing else { return Some(Quantity::ZERO) };
        rates::more_bought_by(&pricing.rate, &self.feature, self.bought_before(pricing), credits?)
    }

    /// What the wallet pays for this much of it.
    pub(super) fn cost_of(&self, quantity: Quantity) -> Quantity {
        let Some(pricing) = &self.pricing else { return Quantity::ZERO };
        rates::cost_of_more(&pricing.rate, self.bought_before(pricing), quantity)
    }

    fn bought_before(&self, pricing: &Pricing) -> Quantity {
        self.paid_before.as_ref().map_or(Quantity::ZERO, |receipt| receipt.bought_at(&pricing.rate))
    }
}
