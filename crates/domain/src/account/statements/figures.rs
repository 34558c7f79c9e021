//! Works out the statement of one period.

use grantbook_schema::v1::{Combine, Feature, Statement};
use grantbook_schema::{Quantity, Time};

use super::largest::Rivals;
use super::selection::Selected;
use super::{finality, lineage, overage};
use crate::account::held::OpenHolds;
use crate::account::rollover::Timeline;
use crate::account::{meters, periods};
use crate::base::DecisionContext;
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// What the statements of one page share.
pub struct Figures<'a> {
    context: &'a DecisionContext<'a>,
    feature: &'a Feature,
    plans: Plans,
    holds: OpenHolds,
    /// Those of the statement before, which the next often has too.
    rivals: Option<Rivals>,
}

impl<'a> Figures<'a> {
    pub fn new(context: &'a DecisionContext<'a>, feature: &'a Feature) -> Self {
        let holds = OpenHolds::load(context.rows, &feature.id, context.now);
        Self { context, feature, plans: Plans::of(context.definitions), holds, rivals: None }
    }

    pub fn statement_of(&mut self, selected: &Selected) -> Statement {
        let context = self.context;
        let Selected { key, period, lineage } = selected;
        let span = lineage::span_of(*period, key.start);
        let license = lineage.holder_in(&span, context.now);
        let closes_at = lineage.closes_at(&span);
        let stored_under = periods::start_of(*period);
        let row = meters::period_row(context.rows, license, stored_under);

        let last_instant = context.now.min(closes_at.plus_seconds(-1)).max(key.start);
        let mut granted = self.granted_by(license, last_instant);
        let mut excess = overage::of(&row, license, granted);
        if self.feature.combine() == Combine::Max {
            let rivals = self.rivals_at(last_instant);
            excess = rivals.overage_of(&row, license, granted);
            if rivals.has_larger_than(license) {
                granted = Quantity::ZERO;
            }
        }

        let end = period.map_or(closes_at, |period| period.end);
        let is_final = finality::is_past_late_usage(context, closes_at)
            && !finality::is_unsettled(context.rows, &self.holds, license, stored_under, context.now);
        Statement {
            id: format!("{}-{}", key.meter, period.map_or(0, |period| period.start.millis())),
            license: license.id().to_owned(),
            period_start: Some(key.start),
            period_end: if end < Time::MAX { Some(end) } else { None },
            granted: Some(granted),
            used: Some(row.drawn()),
            overage: Some(excess.min(row.drawn())),
            r#final: is_final,
            adjusted: if_any(finality::adjusted(context, key.meter, &row)),
            carried_in: if_any(row.used().minus(row.drawn())),
            carried_out: if_any(row.drawn().minus(row.used())),
            unlimited: license.limit().is_none(),
        }
    }

    fn granted_by(&self, license: &StoredLicense, instant: Time) -> Quantity {
        match Timeline::up_to(self.context.rows, &self.plans, license, instant, &self.holds) {
            Some(timeline) => timeline.balance().granted,
            None => license.terms().quantity(),
        }
    }

    fn rivals_at(&mut self, instant: Time) -> &Rivals {
        let rivals = match self.rivals.take() {
            Some(known) if known.instant == instant => known,
            _ => Rivals::at(self.context, &self.feature.id, &self.plans, &self.holds, instant),
        };
        self.rivals.insert(rivals)
    }
}

fn if_any(quantity: Quantity) -> Option<Quantity> {
    if quantity.is_zero() { None } else { Some(quantity) }
}
