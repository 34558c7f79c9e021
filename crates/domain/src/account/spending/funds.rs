//! The accounts and budgets that the lines of one request need.

use std::collections::BTreeMap;
use std::sync::Arc;

use grantbook_schema::Time;
use grantbook_schema::v1::{BudgetPer, Feature, Problem, Subject};
use smallvec::SmallVec;

use super::line::SpendLine;
use crate::account::account::Account;
use crate::account::budgets::BudgetsInForce;
use crate::account::eligibility::AccessRequest;
use crate::account::resident::ResidentAccounts;
use crate::base::DecisionContext;
use crate::base::rows::tables::SUBJECTS;

/// Those of one feature.
pub(super) struct Fund {
    pub account: Arc<Account>,
    pub budgets: Arc<BudgetsInForce>,
    /// The instant whose licenses pay, and whose budgets hold.
    pub instant: Time,
}

#[derive(Default)]
pub struct Funds {
    pub(super) funds: SmallVec<[Fund; 2]>,
    /// Read only if a budget is per group.
    subject: Option<Arc<Subject>>,
}

impl Funds {
    /// With no resident accounts.
    pub fn gather_for_read(
        context: &DecisionContext<'_>,
        request: &AccessRequest<'_>,
        lines: &[SpendLine<'_>],
    ) -> Result<Self, Problem> {
        Self::gather(context, &mut ResidentAccounts::default(), request, lines)
    }

    pub(super) fn gather(
        context: &DecisionContext<'_>,
        accounts: &mut ResidentAccounts,
        request: &AccessRequest<'_>,
        lines: &[SpendLine<'_>],
    ) -> Result<Self, Problem> {
        Self::gather_as_of(context, accounts, request, lines, &BTreeMap::new())
    }

    /// `instants` name the features whose licenses are those of another instant than the request's.
    pub(super) fn gather_as_of(
        context: &DecisionContext<'_>,
        accounts: &mut ResidentAccounts,
        request: &AccessRequest<'_>,
        lines: &[SpendLine<'_>],
        instants: &BTreeMap<String, Time>,
    ) -> Result<Self, Problem> {
        let mut gathered = Self::default();
        for line in lines {
            let wallet = line.pricing.as_ref().map(|pricing| &pricing.wallet);
            for feature in std::iter::once(&line.feature).chain(wallet) {
                if !gathered.has(feature) {
                    let instant = instants.get(&feature.id).copied().unwrap_or(request.instant);
                    let account = accounts.account(context, feature, &AccessRequest { instant, ..*request })?;
                    let budgets = accounts.budgets(context, &feature.id, instant);
                    gathered.funds.push(Fund { account, budgets, instant });
                }
            }
        }
        if let Some(subject) = request.subject
            && gathered.has_budget_per_group()
        {
            gathered.subject = SUBJECTS.get(context.rows, subject);
        }
        Ok(gathered)
    }

    fn has(&self, feature: &Feature) -> bool {
        self.funds.iter().any(|fund| fund.account.feature().id == feature.id)
    }

    fn has_budget_per_group(&self) -> bool {
        let mut budgets = self.funds.iter().flat_map(|fund| &fund.budgets.list);
        budgets.any(|budget| budget.terms().per() == BudgetPer::Group)
    }

    /// Those of the request's subject.
    pub(super) fn groups(&self) -> &[String] {
        self.subject.as_ref().map_or(&[], |subject| &subject.groups)
    }
}
