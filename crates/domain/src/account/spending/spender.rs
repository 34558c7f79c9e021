//! Pays for one line after another, each from what those before it have left. It writes nothing.
//!
//! Consumes, holds, commits, leases of time and checks all pass here, which is why they cannot disagree.

use grantbook_schema::v1::{BudgetPer, OnShortfall, Portion, Problem, event};
use grantbook_schema::{Quantity, Time};
use smallvec::SmallVec;

use super::funds::Funds;
use super::line::SpendLine;
use super::payer::{Drawn, Payer};
use super::refusals;
use super::split::{Available, Split, at_most, least, sum};
use crate::account::budgets::Counter;
use crate::account::eligibility::AccessRequest;
use crate::account::thresholds;
use crate::base::{DecisionContext, calendar};
use crate::model::dimensions;
use crate::model::receipts::Receipt;

/// How often the lines of one request may count in a counter. Each time takes room in its events.
const MATCHES_MAX: usize = 2000;

pub struct Spender<'a> {
    context: &'a DecisionContext<'a>,
    subject: Option<&'a str>,
    groups: &'a [String],
    pub(super) payers: SmallVec<[Payer<'a>; 2]>,
    /// Those that any line has matched.
    pub(super) counters: Vec<Counter<'a>>,
    matches: usize,
}

/// The payers and the counters of one line, by their places in the spender.
pub struct Sources {
    own: usize,
    wallet: Option<usize>,
    own_counters: SmallVec<[usize; 4]>,
    wallet_counters: SmallVec<[usize; 4]>,
}

/// What paying for a line did.
pub struct Paid {
    pub receipt: Receipt,
    /// In the feature's own units, whoever's overage it is.
    pub overage: Quantity,
    /// Set if a budget refuses it. The whole request must then be refused, for this unless licenses refuse another line.
    pub over_budget: Option<Problem>,
}

impl<'a> Spender<'a> {
    pub fn new(
        context: &'a DecisionContext<'a>,
        funds: &'a Funds,
        request: &AccessRequest<'a>,
    ) -> Result<Self, Problem> {
        let mut payers = SmallVec::new();
        for fund in &funds.funds {
            payers.push(Payer::new(context, fund, request)?);
        }
        Ok(Self { context, subject: request.subject, groups: funds.groups(), payers, counters: Vec::new(), matches: 0 })
    }

    /// The line must be one of those that the funds were gathered for.
    pub fn sources_of(&mut self, line: &SpendLine<'_>) -> Result<Sources, Problem> {
        let place_of = |id: &str| self.payers.iter().position(|payer| payer.feature().id == id);
        let own = place_of(&line.feature.id).expect("funds are gathered for every line");
        let wallet = line.pricing.as_ref().and_then(|pricing| place_of(&pricing.wallet.id));
        let mut sources =
            Sources { own, wallet, own_counters: self.counters_for(own, line)?, wallet_counters: SmallVec::new() };
        if let Some(wallet) = wallet {
            sources.wallet_counters = self.counters_for(wallet, line)?;
        }
        Ok(sources)
    }

    fn counters_for(&mut self, payer: usize, line: &SpendLine<'_>) -> Result<SmallVec<[usize; 4]>, Problem> {
        let Payer { budgets, instant, .. } = self.payers[payer];
        let mut places = SmallVec::new();
        for budget in budgets.iter().filter(|budget| dimensions::matches(&budget.terms().when, line.dimensions)) {
            let keys = self.keys_for(budget.terms().per());
            self.matches += keys.len();
            if self.matches > MATCHES_MAX {
                return Err(refusals::too_many_counters(MATCHES_MAX));
            }
            // A budget's counters lie side by side, in the order of their keys.
            let known = self.counters.iter().position(|known| known.budget.series == budget.series);
            let first = known.unwrap_or(self.counters.len());
            places.extend(first..first + keys.len());
            if known.is_none() {
                self.counters.extend(keys.into_iter().map(|key| Counter::read(self.context, budget, key, instant)));
            }
        }
        Ok(places)
    }

    fn keys_for(&self, per: BudgetPer) -> SmallVec<[&'a str; 4]> {
        match per {
            BudgetPer::Subject => [self.subject.unwrap_or_default()].into_iter().collect(),
            BudgetPer::Group if !self.groups.is_empty() => self.groups.iter().map(String::as_str).collect(),
            _ => [""].into_iter().collect(),
        }
    }

    pub fn own(&self, sources: &Sources) -> &Payer<'a> {
        &self.payers[sources.own]
    }

    pub fn wallet(&self, sources: &Sources) -> Option<&Payer<'a>> {
        Some(&self.payers[sources.wallet?])
    }

    /// The wallet, if the tenant has a license for it that serves the request.
    fn paying_wallet(&self, sources: &Sources) -> Option<&Payer<'a>> {
        self.wallet(sources).filter(|wallet| wallet.quote.is_entitled())
    }

    /// Those on the line's feature, and then those on its wallet.
    pub fn counters(&self, sources: &Sources) -> impl Iterator<Item = &Counter<'a>> {
        sources.own_counters.iter().chain(&sources.wallet_counters).map(|place| &self.counters[*place])
    }

    /// The counter that lets least through. `None` if none of them refuses anything.
    fn tightest(&self, places: &[usize]) -> Option<&Counter<'a>> {
        let enforced = places.iter().map(|place| &self.counters[*place]).filter(|counter| counter.room().is_some());
        enforced.min_by_key(|counter| counter.room())
    }

    fn room(&self, places: &[usize]) -> Option<Quantity> {
        self.tightest(places)?.room()
    }

    /// The most that the line could have now without overage, by its licenses, its wallet and its budgets.
    pub fn remaining(&self, line: &SpendLine<'_>, sources: &Sources) -> Option<Quantity> {
        let funded = self.funded(line, sources, self.room(&sources.wallet_counters));
        least(funded, self.room(&sources.own_counters))
    }

    /// The same by its licenses and its wallet, if no more than this many credits may be spent.
    pub(super) fn funded(
        &self,
        line: &SpendLine<'_>,
        sources: &Sources,
        credits_max: Option<Quantity>,
    ) -> Option<Quantity> {
        let own = self.own(sources).left();
        let Some(wallet) = self.paying_wallet(sources) else { return own };
        let in_all = sum(own, line.bought_by(least(wallet.left(), credits_max)))?;
        Some(in_all.min(Quantity::largest(line.feature.decimals)))
    }

    /// The next reset of whatever has least left.
    pub fn resets_at(&self, line: &SpendLine<'_>, sources: &Sources) -> Option<Time> {
        let remaining = self.remaining(line, sources);
        if remaining == self.funded(line, sources, None) {
            return self.licenses_reset_at(sources);
        }
        let is_own_budget = remaining == self.room(&sources.own_counters);
        self.tightest(if is_own_budget { &sources.own_counters } else { &sources.wallet_counters })?.resets_at()
    }

    pub(super) fn licenses_reset_at(&self, sources: &Sources) -> Option<Time> {
        let of_wallet = self.wallet(sources).and_then(|wallet| wallet.quote.resets_at());
        calendar::earliest(self.own(sources).quote.resets_at(), of_wallet)
    }

    /// What the wallet would pay for the line. If it cannot be paid: for all that its own licenses do not cover.
    pub fn cost(&self, line: &SpendLine<'_>, sources: &Sources) -> Quantity {
        let split = self.split(line, sources, OnShortfall::Refuse);
        line.cost_of(split.bought() + split.shortfall)
    }

    fn split(&self, line: &SpendLine<'_>, sources: &Sources, on_shortfall: OnShortfall) -> Split {
        let own = self.own(sources);
        let mut available = Available {
            own: own.left(),
            own_overage: own.overage_room(),
            wallet: Some(Quantity::ZERO),
            wallet_with_overage: Some(Quantity::ZERO),
            overage_stops_at: None,
        };
        // Work that has happened is never refused, so its budgets can only stop its overage.
        let mut credits_max = None;
        if on_shortfall == OnShortfall::Record {
            available.overage_stops_at = self.room(&sources.own_counters);
            credits_max = self.room(&sources.wallet_counters);
        }
        if let Some(wallet) = self.paying_wallet(sources) {
            available.wallet = line.bought_by(wallet.left());
            available.wallet_with_overage =
                line.bought_by(least(sum(wallet.left(), wallet.overage_room()), credits_max));
        }
        Split::of(line.quantity, &available)
    }

    /// The error is a refusal by licenses, which draws and counts nothing.
    pub fn pay(&mut self, line: &SpendLine<'_>, sources: &Sources, on_shortfall: OnShortfall) -> Result<Paid, Problem> {
        let split = self.split(line, sources, on_shortfall);
        let cost = line.cost_of(split.bought());
        let mut over_budget = None;
        if on_shortfall != OnShortfall::Record {
            self.check_funded(line, sources, &split)?;
            over_budget = self.check_budgets(line, sources, cost).err();
        }
        self.check_digits(sources, &split, cost)?;
        let mut receipt = self.draw(line, sources, &split, cost)?;
        self.count(line, sources, &mut receipt);
        Ok(Paid { receipt, overage: split.own_overage + split.wallet_overage, over_budget })
    }

    fn check_funded(&self, line: &SpendLine<'_>, sources: &Sources, split: &Split) -> Result<(), Problem> {
        let is_entitled = self.own(sources).quote.is_entitled() || self.paying_wallet(sources).is_some();
        if is_entitled && split.shortfall.is_zero() {
            return Ok(());
        }
        let funded = self.funded(line, sources, None).unwrap_or_default();
        let problem = refusals::unfunded(line, self.own(sources), self.wallet(sources), funded);
        Err(refusals::with_shortage(problem, line, self.remaining(line, sources), self.licenses_reset_at(sources)))
    }

    fn check_budgets(&self, line: &SpendLine<'_>, sources: &Sources, cost: Quantity) -> Result<(), Problem> {
        let mut refusing = Vec::new();
        for (places, amount) in [(&sources.own_counters, line.quantity), (&sources.wallet_counters, cost)] {
            for counter in places.iter().map(|place| &self.counters[*place]) {
                if counter.room().is_some_and(|room| amount > room) {
                    refusing.push((counter, amount));
                }
            }
        }
        // Coming back before the last of them has reset would be no use.
        match refusing.into_iter().max_by_key(|(counter, _)| counter.resets_at().unwrap_or(Time::MAX)) {
            Some((counter, amount)) => Err(refusals::over_budget(line, counter, amount, self.remaining(line, sources))),
            None => Ok(()),
        }
    }

    fn check_digits(&self, sources: &Sources, split: &Split, cost: Quantity) -> Result<(), Problem> {
        let own = self.own(sources);
        own.quote.check_digits(own.drawn() + split.own + split.own_overage)?;
        match self.wallet(sources) {
            Some(wallet) => wallet.quote.check_digits(wallet.drawn() + cost),
            None => Ok(()),
        }
    }

    fn draw(
        &mut self,
        line: &SpendLine<'_>,
        sources: &Sources,
        split: &Split,
        cost: Quantity,
    ) -> Result<Receipt, Problem> {
        let own = self.payers[sources.own].draw(self.context, split.own, split.own_overage)?;
        let mut receipt = Receipt { quantity: line.quantity, draws: own.within, ..Receipt::default() };
        let mut paid = Drawn::default();
        if let (Some(wallet), Some(pricing)) = (sources.wallet, &line.pricing)
            && !split.bought().is_zero()
        {
            let wallet = &mut self.payers[wallet];
            let within = at_most(cost, wallet.left());
            paid = wallet.draw(self.context, within, cost.minus(within))?;
            for draw in paid.within.iter_mut().chain(&mut paid.overage) {
                draw.wallet = Some(pricing.wallet.id.clone());
            }
            let portion = |quantity: Quantity, is_bought: bool| {
                let rate = if is_bought && !quantity.is_zero() { Some(pricing.rate.clone()) } else { None };
                Portion { quantity: Some(quantity), rate }
            };
            receipt.set_portions([
                portion(split.own, false),
                portion(split.wallet, true),
                portion(split.own_overage, false),
                portion(split.wallet_overage, true),
            ]);
        }
        receipt.draws.extend(paid.within);
        receipt.draws.extend(own.overage);
        receipt.draws.extend(paid.overage);
        Ok(receipt)
    }

    /// Counts the whole quantity in the feature's budgets, and what was paid in the wallet's.
    fn count(&mut self, line: &SpendLine<'_>, sources: &Sources, receipt: &mut Receipt) {
        let before = line.paid_before.as_ref();
        if !receipt.quantity.is_zero() {
            let after = before.map_or(Quantity::ZERO, |before| before.quantity);
            for place in &sources.own_counters {
                receipt.budget_charges.push(self.counters[*place].charge(receipt.quantity, after, false));
            }
        }
        let cost = receipt.cost();
        if !cost.is_zero() {
            let after = before.map_or(Quantity::ZERO, Receipt::cost);
            for place in &sources.wallet_counters {
                receipt.budget_charges.push(self.counters[*place].charge(cost, after, true));
            }
        }
    }

    /// The thresholds of licenses that the lines so far have passed.
    pub(super) fn license_notices(&self) -> Vec<event::Kind> {
        let mut notices = Vec::new();
        for payer in self.payers.iter().filter(|payer| !payer.drawn().is_zero()) {
            notices.extend(thresholds::passed(self.context, &payer.quote, payer.drawn()));
        }
        notices
    }

    /// The same of budgets.
    pub(super) fn budget_notices(&self) -> Vec<event::Kind> {
        let mut notices = Vec::new();
        for payer in &self.payers {
            let feature = payer.feature();
            for counter in self.counters.iter().filter(|counter| counter.budget.terms().feature == feature.id) {
                counter.add_notices(thresholds::percents(feature), &mut notices);
            }
        }
        notices
    }
}
