//! Moves what open holds have set aside from one license to another, so that their commits and releases follow.

use std::collections::BTreeMap;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Draw, Hold};
use grantbook_schema::{Quantity, Time};

use super::adjustment::Place;
use super::draws;
use super::periods::FOR_EVER;
use crate::base::DecisionContext;
use crate::base::rows::After;
use crate::base::rows::tables::{HOLDS, HOLDS_BY_DEADLINE};
use crate::model::holds;
use crate::model::licenses::StoredLicense;

struct Move {
    from: (u64, Time),
    to: Place,
    quantity: Quantity,
}

/// In the order that they were made. A later one can move on what an earlier one brought.
#[derive(Default)]
pub struct HoldMoves(Vec<Move>);

impl HoldMoves {
    pub fn add(&mut self, from: &Place, to: &Place, quantity: Quantity) {
        if !quantity.is_zero() {
            self.0.push(Move { from: from.key(), to: to.clone(), quantity });
        }
    }

    /// What is held of a period once these are made.
    pub fn held_after(&self, place: &Place, held_before: Quantity) -> Quantity {
        let moved_in: Quantity =
            self.0.iter().filter(|each| each.to.key() == place.key()).map(|each| each.quantity).sum();
        let moved_out: Quantity = self.0.iter().filter(|each| each.from == place.key()).map(|each| each.quantity).sum();
        (held_before + moved_in).minus(moved_out)
    }

    pub fn into_events(self, context: &DecisionContext<'_>, feature: &str) -> Vec<Kind> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let mut holds = open_holds(context, feature);
        let mut moved: BTreeMap<String, Hold> = BTreeMap::new();
        for mut each in self.0 {
            for hold in &mut holds {
                if move_part(context, hold, &mut each) {
                    moved.insert(hold.id.clone(), hold.clone());
                }
            }
        }
        moved.into_values().map(Kind::HoldMoved).collect()
    }
}

fn open_holds(context: &DecisionContext<'_>, feature: &str) -> Vec<Hold> {
    let mut ids = Vec::new();
    HOLDS_BY_DEADLINE.scan(context.rows, (), After(context.now), |link| {
        ids.push(link.id.clone());
        true
    });
    let rows = ids.iter().filter_map(|id| HOLDS.get(context.rows, id));
    rows.filter(|row| holds::features_drawn_by(row.hold()).contains(feature)).map(|row| row.hold().clone()).collect()
}

/// Makes as much of a move as one hold can. Returns whether that was anything.
fn move_part(context: &DecisionContext<'_>, hold: &mut Hold, wanted: &mut Move) -> bool {
    let quantity_before = wanted.quantity;
    let mut drawn = Vec::new();
    for draw in std::mem::take(&mut hold.drawn) {
        let meter = StoredLicense::find(context.rows, &draw.license).map(|license| license.meter());
        let is_on_source = meter.map(|meter| (meter, draw.period_start.unwrap_or(FOR_EVER))) == Some(wanted.from);
        let share = if is_on_source { draw.quantity().min(wanted.quantity) } else { Quantity::ZERO };
        wanted.quantity = wanted.quantity.minus(share);
        if share < draw.quantity() {
            drawn.push(Draw { quantity: Some(draw.quantity().minus(share)), ..draw.clone() });
        }
        if !share.is_zero() {
            drawn.push(Draw {
                wallet: draw.wallet,
                line: draw.line,
                ..draws::of(&wanted.to.license, wanted.to.period, share)
            });
        }
    }
    hold.drawn = drawn;
    wanted.quantity != quantity_before
}
