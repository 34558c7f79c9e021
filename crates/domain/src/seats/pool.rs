//! Counts the seats of a meter that are in use, at a cost that does not grow with their number.
//!
//! A reservation takes a seat. A lease takes one only if its subject has no reservation there.

use std::sync::Arc;

use grantbook_schema::stored::{Holder, Seat};
use grantbook_schema::{Quantity, Time};

use crate::licenses::Lot;
use crate::rows::tables::{FLOATING, HOLDERS, POOLS, RESERVATIONS};
use crate::rows::{Rows, RowsMut};

pub fn holder(state: &dyn Rows, subject: &str) -> Arc<Holder> {
    HOLDERS.get(state, subject).unwrap_or_default()
}

pub fn in_use(state: &dyn Rows, lot: &Lot, instant: Time) -> Quantity {
    let pool = POOLS.get(state, lot.meter()).unwrap_or_default();
    let expired = if pool.next_expiry.is_some_and(|next| next <= instant) {
        expired(state, lot.meter(), instant).0.len()
    } else {
        0
    };
    Quantity::whole(pool.reserved + pool.floating.saturating_sub(expired as u64))
}

/// Whether a subject's seat is among those that a license has room for: reservations first, then the oldest leases.
pub fn has_room_for(state: &dyn Rows, lot: &Lot, subject: &str, now: Time) -> bool {
    let Some(limit) = lot.limit().filter(|limit| lot.terms().enforce() && in_use(state, lot, now) > *limit) else {
        return true;
    };
    let (holder, meter, mut ahead) = (holder(state, subject), lot.meter(), 0);
    if let Some(own) = holder.reservations.iter().find(|row| row.meter == meter) {
        RESERVATIONS.scan(state, meter, (), |row| {
            ahead += u64::from(row.ordinal < own.ordinal);
            true
        });
    } else {
        let own = holder
            .leases
            .iter()
            .find(|seat| seat.meter == meter && seat.expires_at > Some(now))
            .map_or(u64::MAX, |seat| seat.ordinal);
        ahead = POOLS.get(state, meter).unwrap_or_default().reserved;
        FLOATING.scan(state, meter, now, |seat| {
            ahead += u64::from(seat.expires_at > Some(now) && seat.ordinal < own);
            true
        });
    }
    Quantity::whole(ahead) < limit
}

/// Changes what a subject has, and keeps the counts in step.
pub fn change(state: &mut dyn RowsMut, subject: &str, now: Time, change: impl FnOnce(&mut Holder)) {
    let before = holder(state, subject);
    let mut after = Holder::clone(&before);
    change(&mut after);
    after.leases.retain(|seat| seat.expires_at > Some(now));

    let floating = |holder: &Holder| -> Vec<Seat> {
        holder
            .leases
            .iter()
            .filter(|seat| holder.reservations.iter().all(|row| row.meter != seat.meter))
            .cloned()
            .collect()
    };
    let (old, new) = (floating(&before), floating(&after));
    old.iter().filter(|seat| !new.contains(seat)).for_each(|seat| vacate(state, seat));
    for seat in new.into_iter().filter(|seat| !old.contains(seat)) {
        sweep(state, seat.meter, now);
        POOLS.update(state, seat.meter, |pool| {
            (pool.floating, pool.next_expiry) =
                (pool.floating + 1, pool.next_expiry.into_iter().chain(seat.expires_at).min());
        });
        FLOATING.put(state, key(&seat), seat);
    }
    for row in before.reservations.iter().filter(|row| !after.reservations.contains(row)) {
        POOLS.update(state, row.meter, |pool| pool.reserved = pool.reserved.saturating_sub(1));
        RESERVATIONS.remove(state, (row.meter, subject));
    }
    for row in after.reservations.iter().filter(|row| !before.reservations.contains(row)) {
        POOLS.update(state, row.meter, |pool| pool.reserved += 1);
        RESERVATIONS.put(state, (row.meter, subject), row.clone());
    }
    if after == Holder::default() { HOLDERS.remove(state, subject) } else { HOLDERS.put(state, subject, after) }
}

fn key(seat: &Seat) -> (u64, Time, u64) {
    (seat.meter, seat.expires_at.unwrap_or_default(), seat.ordinal)
}

/// A sweep may have got there first.
fn vacate(state: &mut dyn RowsMut, seat: &Seat) {
    if FLOATING.get(state, key(seat)).is_some() {
        FLOATING.remove(state, key(seat));
        POOLS.update(state, seat.meter, |pool| pool.floating = pool.floating.saturating_sub(1));
    }
}

fn sweep(state: &mut dyn RowsMut, meter: u64, now: Time) {
    if POOLS.get(state, meter).is_some_and(|pool| pool.next_expiry.is_some_and(|next| next <= now)) {
        let (seats, next_expiry) = expired(state, meter, now);
        seats.iter().for_each(|seat| vacate(state, seat));
        POOLS.update(state, meter, |pool| pool.next_expiry = next_expiry);
    }
}

/// The floating seats that have expired at an instant, and when the next does.
fn expired(state: &dyn Rows, meter: u64, instant: Time) -> (Vec<Arc<Seat>>, Option<Time>) {
    let (mut seats, mut next) = (Vec::new(), None);
    FLOATING.scan(state, meter, (), |seat| {
        next = seat.expires_at.filter(|expiry| *expiry > instant);
        seats.extend(next.is_none().then_some(seat));
        next.is_none()
    });
    (seats, next)
}
