//! One account, with what the lines of a request have drawn of it so far.

use grantbook_schema::v1::{Draw, Feature, Problem};
use grantbook_schema::{Quantity, Time};

use super::funds::Fund;
use crate::account::account::Account;
use crate::account::budgets::BudgetInForce;
use crate::account::draws;
use crate::account::eligibility::AccessRequest;
use crate::account::group::Payment;
use crate::account::quote::Quote;
use crate::base::DecisionContext;

pub struct Payer<'a> {
    pub account: &'a Account,
    /// It stays as it was before the request.
    pub quote: Quote<'a>,
    pub(super) budgets: &'a [BudgetInForce],
    pub(super) instant: Time,
    within: Quantity,
    overage: Quantity,
}

/// What one line draws of one account.
#[derive(Default)]
pub(super) struct Drawn {
    pub within: Vec<Draw>,
    pub overage: Vec<Draw>,
}

impl<'a> Payer<'a> {
    pub(super) fn new(
        context: &DecisionContext<'_>,
        fund: &'a Fund,
        request: &AccessRequest<'_>,
    ) -> Result<Self, Problem> {
        let quote = fund.account.quote(context, &AccessRequest { instant: fund.instant, ..*request })?;
        Ok(Self {
            account: &fund.account,
            quote,
            budgets: &fund.budgets.list,
            instant: fund.instant,
            within: Quantity::ZERO,
            overage: Quantity::ZERO,
        })
    }

    pub fn feature(&self) -> &'a Feature {
        self.account.feature()
    }

    /// `None` when a license is unlimited.
    pub(super) fn left(&self) -> Option<Quantity> {
        Some(self.quote.remaining()?.minus(self.within))
    }

    /// How far it may still run past its total. `None` if there is no cap on that.
    pub(super) fn overage_room(&self) -> Option<Quantity> {
        Some(self.quote.overage_room()?.minus(self.overage))
    }

    pub(super) fn drawn(&self) -> Quantity {
        self.within + self.overage
    }

    /// Goes on from where the earlier lines stopped. The whole is checked against the rows each time.
    pub(super) fn draw(
        &mut self,
        context: &DecisionContext<'_>,
        within: Quantity,
        overage: Quantity,
    ) -> Result<Drawn, Problem> {
        if within.is_zero() && overage.is_zero() {
            return Ok(Drawn::default());
        }
        let plan =
            self.account.plan(context, &self.quote, self.instant, self.within + within, self.overage + overage)?;
        let drawn =
            Drawn { within: draws_after(&plan.within, self.within), overage: draws_after(&plan.excess, self.overage) };
        drop(plan);
        self.within += within;
        self.overage += overage;
        Ok(drawn)
    }
}

/// The draws for some payments, less their first part.
fn draws_after(payments: &[Payment<'_>], mut skipped: Quantity) -> Vec<Draw> {
    let mut draws = Vec::new();
    for payment in payments {
        let share = payment.quantity.minus(skipped);
        skipped = skipped.minus(payment.quantity);
        if !share.is_zero() {
            draws.push(draws::of(&payment.position.license, payment.position.balance.period, share));
        }
    }
    draws
}
