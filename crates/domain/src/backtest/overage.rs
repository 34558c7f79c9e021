//! The overage that would be billed, which is read from the statements where a run begins and where it ends.
//!
//! Say that a month has 120 used of 100 when the proposal takes effect, so 20 stand. Then 10 more are used.
//!
//! | Proposed | The real statement, and the run's | Left out of both | Reported |
//! |---|---|---|---|
//! | 50 | 30 and 80 | 20 | 10 and 60 |
//! | 300 | 30 and 0 | 0, since the run has none of it left | 30 and 0 |

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::{Quantity, RowOwner, Time};

use super::report::Report;
use super::state::RunState;
use crate::account::statements::figures::Figures;
use crate::account::statements::selection;
use crate::base::DecisionContext;
use crate::base::rows::Rows;
use crate::base::rows::tables::{FEATURES, TENANT};
use crate::commands::orders::handovers;
use crate::model::features;

/// Shows the tenant's real rows after the event with a sequence.
pub type RealRows<'a> = &'a dyn Fn(u64, &mut dyn FnMut(&dyn Rows));

/// Of the statements that have any, by feature and id.
type Overages = BTreeMap<(String, String), Quantity>;

pub struct OverageCount<'a> {
    real_rows: RealRows<'a>,
    /// What stood when the proposal took effect.
    before: Overages,
}

impl<'a> OverageCount<'a> {
    pub fn new(real_rows: RealRows<'a>) -> Self {
        Self { real_rows, before: Overages::new() }
    }

    /// Must come before any migration, while the run's rows are the real ones.
    pub fn begin(&mut self, state: &RunState<'_>) {
        self.before = actual_in(state, &state.rows, state.proposal.start());
    }

    /// Adds both sides to the report. The run has replayed the real events up to `sequence`.
    pub fn end(&self, state: &RunState<'_>, sequence: u64, report: &mut Report) {
        let now = state.proposal.end();
        let mut actual = Overages::new();
        if state.is_in_step() && !state.is_full() {
            actual = actual_in(state, &state.rows, now);
        } else {
            (self.real_rows)(sequence, &mut |rows| actual = actual_in(state, rows, now));
        }
        let proposed = if state.is_full() { actual.clone() } else { state.read(now, overages_in) };

        let keys: BTreeSet<&(String, String)> = actual.keys().chain(proposed.keys()).collect();
        for key in keys {
            let [stood, real, own] =
                [&self.before, &actual, &proposed].map(|all| all.get(key).copied().unwrap_or_default());
            let left_out = stood.min(real).min(own);
            let (feature, _) = key;
            report.actual.add_overage(feature, real.minus(left_out));
            report.proposed.add_overage(feature, own.minus(left_out));
        }
    }
}

/// By the real definitions.
fn actual_in(state: &RunState<'_>, rows: &dyn Rows, now: Time) -> Overages {
    let timeline = &state.proposal.real_timeline;
    let definitions = timeline.edition(timeline.number_at(now));
    overages_in(&state.environment.context(RowOwner::from_key(state.tenant), rows, &definitions, now))
}

/// As any read does, it sees the usage that is due to be carried.
fn overages_in(context: &DecisionContext<'_>) -> Overages {
    match handovers::due(context, usize::MAX) {
        Some(due) => read_statements(&due.pending.context()),
        None => read_statements(context),
    }
}

fn read_statements(context: &DecisionContext<'_>) -> Overages {
    let mut overages = Overages::new();
    let Some(tenant) = TENANT.get(context.rows, ()) else { return overages };
    for id in &tenant.features {
        let Some(feature) = FEATURES.get(context.definitions, id) else { continue };
        if !features::is_spent(&feature) {
            continue;
        }
        let mut figures = Figures::new(context, &feature);
        for period in selection::select_for_overage(context, id) {
            let statement = figures.statement_of(&period);
            let overage = statement.overage();
            if !overage.is_zero() {
                overages.insert((id.clone(), statement.id), overage);
            }
        }
    }
    overages
}
