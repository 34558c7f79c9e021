//! Folds what keys hold of an allocated feature, and keeps their sum in its account.

use grantbook_schema::Quantity;
use grantbook_schema::v1::Allocation;

use super::listings;
use crate::base::rows::tables::{ACCOUNTS, ALLOCATIONS};
use crate::base::rows::{Rows, RowsMut};

/// What all keys hold.
pub fn total(rows: &dyn Rows, feature: &str) -> Quantity {
    ACCOUNTS.get(rows, feature).map_or(Quantity::ZERO, |account| account.allocated())
}

pub fn saved(rows: &mut dyn RowsMut, allocation: &Allocation) {
    change_total(rows, allocation, allocation.quantity());
    ALLOCATIONS.put(rows, (&allocation.feature, &allocation.key), allocation.clone());
}

pub fn removed(rows: &mut dyn RowsMut, allocation: &Allocation) {
    change_total(rows, allocation, Quantity::ZERO);
    ALLOCATIONS.remove(rows, (&allocation.feature, &allocation.key));
}

fn change_total(rows: &mut dyn RowsMut, allocation: &Allocation, held_now: Quantity) {
    let old = ALLOCATIONS.get(rows, (&allocation.feature, &allocation.key));
    let held_before = old.map_or(Quantity::ZERO, |old| old.quantity());
    let mut account = listings::take_row(rows, &allocation.feature);
    account.allocated = Some((account.allocated() + held_now).minus(held_before));
    ACCOUNTS.put(rows, &allocation.feature, account);
}
