//! How one line was paid for, and what any stretch of it came to.
//!
//! Say that 10 images were paid by 2 included ones and by a wallet at 2.5 credits each, with no decimals: 20 credits.
//! The first 5 come to the 2 included ones and 8 credits, which is 7.5 rounded up. So giving back the last 5 returns 12.

use grantbook_schema::Quantity;
use grantbook_schema::v1::{AppliedRate, BudgetCharge, Draw, Portion};
use smallvec::SmallVec;

use super::rates;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Receipt {
    /// It includes the shortfall, which comes last.
    pub quantity: Quantity,
    /// In the order that they were made.
    pub draws: Vec<Draw>,
    /// Empty unless a wallet paid.
    pub portions: Vec<Portion>,
    pub budget_charges: Vec<BudgetCharge>,
}

/// Amounts by wallet. `None` stands for the feature's own licenses.
#[derive(Default)]
struct Amounts<'a>(SmallVec<[(Option<&'a str>, Quantity); 2]>);

impl<'a> Amounts<'a> {
    fn of(&mut self, wallet: Option<&'a str>) -> &mut Quantity {
        let index = self.0.iter().position(|(known, _)| *known == wallet).unwrap_or_else(|| {
            self.0.push((wallet, Quantity::ZERO));
            self.0.len() - 1
        });
        &mut self.0[index].1
    }

    fn cost(&self) -> Quantity {
        self.0.iter().filter(|(wallet, _)| wallet.is_some()).map(|(_, amount)| *amount).sum()
    }
}

/// How much of the stretch that starts at `start` and is `length` long lies between `from` and `to`.
fn overlap(start: Quantity, length: Quantity, from: Quantity, to: Quantity) -> Quantity {
    (start + length).min(to).minus(start.max(from))
}

impl Receipt {
    /// For a line with no shortfall, whose quantity follows from the rest.
    pub fn paid_in_full(draws: Vec<Draw>, portions: Vec<Portion>, budget_charges: Vec<BudgetCharge>) -> Self {
        let mut receipt = Self { quantity: Quantity::ZERO, draws, portions, budget_charges };
        receipt.quantity = receipt.all_portions().iter().map(Portion::quantity).sum();
        receipt
    }

    /// What wallets paid.
    pub fn cost(&self) -> Quantity {
        self.draws.iter().filter(|draw| draw.wallet.is_some()).map(Draw::quantity).sum()
    }

    /// What the feature's own licenses paid.
    pub fn own_quantity(&self) -> Quantity {
        self.draws.iter().filter(|draw| draw.wallet.is_none()).map(Draw::quantity).sum()
    }

    pub fn shortfall(&self) -> Quantity {
        if self.portions.is_empty() {
            return self.quantity.minus(self.own_quantity());
        }
        self.quantity.minus(self.portions.iter().map(Portion::quantity).sum())
    }

    /// How many units were bought at a rate.
    pub fn bought_at(&self, rate: &AppliedRate) -> Quantity {
        self.portions.iter().filter(|portion| portion.rate.as_ref() == Some(rate)).map(Portion::quantity).sum()
    }

    /// The portions, spelled out even if no wallet paid.
    fn all_portions(&self) -> Vec<Portion> {
        if !self.portions.is_empty() || self.draws.is_empty() {
            return self.portions.clone();
        }
        vec![Portion { quantity: Some(self.own_quantity()), rate: None }]
    }

    /// The stretch between two points of the quantity. It costs what the first `to` cost, less what the first `from` do.
    pub fn between(&self, from: Quantity, to: Quantity) -> Self {
        let portions = self.all_portions();
        let first_from = portions_between(&portions, Quantity::ZERO, from);
        let first_to = portions_between(&portions, Quantity::ZERO, to);
        let mut paid_from = amounts_for(&first_from);
        let mut paid_to = amounts_for(&first_to);

        let mut stretch = Self { quantity: to.minus(from), ..Self::default() };
        let mut passed = Amounts::default();
        for draw in &self.draws {
            let wallet = draw.wallet.as_deref();
            let share = overlap(*passed.of(wallet), draw.quantity(), *paid_from.of(wallet), *paid_to.of(wallet));
            *passed.of(wallet) += draw.quantity();
            if !share.is_zero() {
                stretch.draws.push(Draw { quantity: Some(share), ..draw.clone() });
            }
        }
        for charge in &self.budget_charges {
            let (from, to) = if charge.is_of_cost { (paid_from.cost(), paid_to.cost()) } else { (from, to) };
            let share = overlap(charge.after(), charge.quantity(), from, to);
            if !share.is_zero() {
                stretch.budget_charges.push(BudgetCharge { quantity: Some(share), ..charge.clone() });
            }
        }
        stretch.set_portions(portions_between(&portions, from, to));
        stretch
    }

    /// Keeps them only if a wallet paid any.
    pub fn set_portions(&mut self, portions: impl IntoIterator<Item = Portion>) {
        self.portions.clear();
        for portion in portions.into_iter().filter(|portion| !portion.quantity().is_zero()) {
            match self.portions.last_mut() {
                Some(last) if last.rate == portion.rate => last.quantity = Some(last.quantity() + portion.quantity()),
                _ => self.portions.push(portion),
            }
        }
        if self.portions.iter().all(|portion| portion.rate.is_none()) {
            self.portions.clear();
        }
    }

    /// Adds what was paid next for the same line.
    pub fn append(&mut self, next: Self) {
        self.set_portions([self.all_portions(), next.all_portions()].concat());
        self.quantity += next.quantity;
        self.draws.extend(next.draws);
        for charge in next.budget_charges {
            match self.budget_charges.iter_mut().rfind(|earlier| is_continued_by(earlier, &charge)) {
                Some(earlier) => earlier.quantity = Some(earlier.quantity() + charge.quantity()),
                None => self.budget_charges.push(charge),
            }
        }
    }
}

fn is_continued_by(earlier: &BudgetCharge, next: &BudgetCharge) -> bool {
    let is_same_window =
        earlier.series == next.series && earlier.key == next.key && earlier.window_start == next.window_start;
    is_same_window && earlier.after() + earlier.quantity() == next.after()
}

fn portions_between(portions: &[Portion], from: Quantity, to: Quantity) -> Vec<Portion> {
    let mut stretch = Vec::new();
    let mut passed = Quantity::ZERO;
    for portion in portions {
        let share = overlap(passed, portion.quantity(), from, to);
        passed += portion.quantity();
        if !share.is_zero() {
            stretch.push(Portion { quantity: Some(share), rate: portion.rate.clone() });
        }
    }
    stretch
}

/// What some portions come to. All that was bought at one rate is rounded once.
fn amounts_for(portions: &[Portion]) -> Amounts<'_> {
    let mut amounts = Amounts::default();
    for (index, portion) in portions.iter().enumerate() {
        let Some(rate) = &portion.rate else {
            *amounts.of(None) += portion.quantity();
            continue;
        };
        let earlier = portions[..index].iter().filter(|earlier| earlier.rate == portion.rate);
        let bought_before = earlier.map(Portion::quantity).sum();
        *amounts.of(Some(&rate.wallet)) += rates::cost_of_more(rate, bought_before, portion.quantity());
    }
    amounts
}
