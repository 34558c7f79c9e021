//! Moves what open holds have set aside from one license to another, so that their commits and releases follow.
//!
//! The event says how much moves, and names no hold, so its size does not depend on how many are open. The fold takes
//! each move from the holds in the order of their deadlines, and then of their ids. Say that two holds have 40 each on
//! one license, and 50 move. The one that expires first moves whole, and the other moves 10.
//!
//! That order is part of the stored format: every release must move the same holds.

use grantbook_schema::v1::{Draw, Hold, HoldMove, HoldsMoved};
use grantbook_schema::{Quantity, Time};

use super::adjustment::Place;
use super::draws;
use super::periods::FOR_EVER;
use crate::base::Stamp;
use crate::base::rows::tables::{HOLDS, HOLDS_BY_DEADLINE};
use crate::base::rows::{After, Rows, RowsMut};
use crate::model::holds;
use crate::model::licenses::StoredLicense;

/// In one event, so that it fits a record beside the usage of an order's 10,000 lines.
const MOVES_MAX: usize = 1000;

struct Move {
    from: Place,
    to: Place,
    quantity: Quantity,
}

/// In the order that they were made. A later one can move on what an earlier one brought.
#[derive(Default)]
pub struct HoldMoves(Vec<Move>);

impl HoldMoves {
    pub fn has_room(&self) -> bool {
        self.0.len() < MOVES_MAX
    }

    pub fn add(&mut self, from: &Place, to: &Place, quantity: Quantity) {
        if !quantity.is_zero() {
            self.0.push(Move { from: from.clone(), to: to.clone(), quantity });
        }
    }

    /// What is held of a period once these are made.
    pub fn held_after(&self, place: &Place, held_before: Quantity) -> Quantity {
        let key = place.key();
        let moved_in: Quantity = self.0.iter().filter(|each| each.to.key() == key).map(|each| each.quantity).sum();
        let moved_out: Quantity = self.0.iter().filter(|each| each.from.key() == key).map(|each| each.quantity).sum();
        (held_before + moved_in).minus(moved_out)
    }

    /// `None` if nothing moves.
    pub fn into_event(self, feature: &str) -> Option<HoldsMoved> {
        if self.0.is_empty() {
            return None;
        }
        let mut moves = Vec::new();
        for Move { from, to, quantity } in self.0 {
            moves.push(HoldMove {
                license: from.license.id().to_owned(),
                period_start: from.period.map(|period| period.start),
                to: Some(draws::of(&to.license, to.period, quantity)),
            });
        }
        Some(HoldsMoved { feature: feature.to_owned(), moves })
    }
}

/// A meter, and the start of one of its periods.
type PeriodKey = (u64, Time);

/// One of an event's moves, as far as no hold has made it yet.
struct OpenMove {
    from: PeriodKey,
    to: PeriodKey,
    target: Draw,
    rest: Quantity,
}

/// One of a hold's draws.
struct Part {
    /// `None` if a repair has lost its license.
    key: Option<PeriodKey>,
    draw: Draw,
}

/// The holds that an event changes, with their new draws.
pub fn holds_after(rows: &mut dyn RowsMut, stamp: Stamp<'_>, moved: &HoldsMoved) -> Vec<Hold> {
    let mut moves = open_moves(rows, stamp, moved);
    let mut changed = Vec::new();
    for id in open_hold_ids(rows, stamp.time) {
        if moves.is_empty() {
            break;
        }
        let Some(row) = HOLDS.get(rows, &id) else { continue };
        if !holds::features_drawn_by(row.hold()).contains(moved.feature.as_str()) {
            continue;
        }
        let mut parts = parts_of(rows, row.hold());
        let mut has_moved = false;
        for each in &mut moves {
            if parts.iter().any(|part| part.key == Some(each.from)) {
                parts = make_move(parts, each);
                has_moved = true;
            }
        }
        if has_moved {
            let drawn = parts.into_iter().map(|part| part.draw).collect();
            changed.push(Hold { drawn, ..row.hold().clone() });
            moves.retain(|each| !each.rest.is_zero());
        }
    }
    changed
}

fn open_moves(rows: &mut dyn RowsMut, stamp: Stamp<'_>, moved: &HoldsMoved) -> Vec<OpenMove> {
    let mut moves = Vec::new();
    for each in &moved.moves {
        let Some(target) = &each.to else { continue };
        let Some(from) = StoredLicense::find_or_skip(rows, stamp, &each.license) else { continue };
        let Some(to) = StoredLicense::find_or_skip(rows, stamp, &target.license) else { continue };
        moves.push(OpenMove {
            from: key_of(&from, each.period_start),
            to: key_of(&to, target.period_start),
            target: target.clone(),
            rest: target.quantity(),
        });
    }
    moves
}

/// By deadline, and then by id.
fn open_hold_ids(rows: &dyn Rows, now: Time) -> Vec<String> {
    let mut ids = Vec::new();
    HOLDS_BY_DEADLINE.scan(rows, (), After(now), |link| {
        ids.push(link.id.clone());
        true
    });
    ids
}

fn parts_of(rows: &dyn Rows, hold: &Hold) -> Vec<Part> {
    let mut parts = Vec::new();
    for draw in &hold.drawn {
        let key = StoredLicense::find(rows, &draw.license).map(|license| key_of(&license, draw.period_start));
        parts.push(Part { key, draw: draw.clone() });
    }
    parts
}

fn key_of(license: &StoredLicense, period_start: Option<Time>) -> PeriodKey {
    (license.meter(), period_start.unwrap_or(FOR_EVER))
}

/// Makes as much of a move as one hold's parts can. What a part keeps comes before what it moves.
fn make_move(before: Vec<Part>, wanted: &mut OpenMove) -> Vec<Part> {
    let mut after = Vec::new();
    for Part { key, draw } in before {
        let share = if key == Some(wanted.from) { draw.quantity().min(wanted.rest) } else { Quantity::ZERO };
        if share.is_zero() {
            after.push(Part { key, draw });
            continue;
        }
        wanted.rest = wanted.rest.minus(share);
        let kept = draw.quantity().minus(share);
        if !kept.is_zero() {
            after.push(Part { key, draw: Draw { quantity: Some(kept), ..draw.clone() } });
        }
        let moved = Draw { quantity: Some(share), wallet: draw.wallet, line: draw.line, ..wanted.target.clone() };
        after.push(Part { key: Some(wanted.to), draw: moved });
    }
    after
}

#[cfg(test)]
mod tests;
