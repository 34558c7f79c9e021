//! Folds the events that grant and change a license, and keeps its listing and its notices in step.

use grantbook_schema::Time;
use grantbook_schema::stored::{LicenseRow, Pause, Shift};
use grantbook_schema::v1::*;

use super::listings;
use super::periods::SHIFTS_KEPT;
use super::statements::index;
use crate::base::Stamp;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::LICENSES;
use crate::model::licenses::{self, StoredLicense};
use crate::model::{notices, plans, tenants};

/// Only late usage and idle periods look back at a pause, so the oldest can go.
const PAUSES_KEPT: usize = 64;

pub fn granted(rows: &mut dyn RowsMut, stamp: Stamp<'_>, license: &License) {
    let ordinal = stamp.sequence;
    let mut row = LicenseRow { license: Some(license.clone()), ordinal, meter: ordinal, ..LicenseRow::default() };
    if let Some(id) = &license.replaces
        && let Some(predecessor) = StoredLicense::find_or_skip(rows, stamp, id)
    {
        row.meter = predecessor.meter();
        row.shifts = predecessor.row().shifts.clone();
        row.was_renewed = predecessor.row().was_renewed && predecessor.license().ends_at == license.ends_at;
        row.is_used_up = predecessor.row().is_used_up;
        row.used_up_after = predecessor.row().used_up_after;
        LICENSES.update(rows, id, |row| row.successor = Some(license.id.clone()));
    }
    licenses::BY_END.update(rows, &license.id, |stored| *stored = row);
    if let Some(stored) = StoredLicense::find(rows, &license.id) {
        listings::add(rows, &stored, stamp.time);
        notices::schedule(rows, stamp, &stored);
        plans::index_license(rows, &stored, None);
        index::update(rows, &stored, None, stamp.time);
    }
    tenants::add_feature(rows, &license.terms().feature);
}

pub fn ended(rows: &mut dyn RowsMut, stamp: Stamp<'_>, ended: &LicenseEnded) {
    change(rows, stamp, &ended.license, |row| {
        let license = license_in(row);
        license.status = ended.status;
        license.ended_at = ended.ended_at;
    });
}

/// The end that a command had set for later is called off, and with it any successor.
pub fn restored(rows: &mut dyn RowsMut, stamp: Stamp<'_>, restored: &LicenseChanged) {
    change(rows, stamp, &restored.license, |row| {
        if license_in(row).status() == LicenseStatus::Replaced {
            row.successor = None;
        }
        let license = license_in(row);
        license.set_status(LicenseStatus::Active);
        license.ended_at = None;
    });
}

pub fn suspended(rows: &mut dyn RowsMut, stamp: Stamp<'_>, suspended: &LicenseChanged) {
    let pause = Pause { from: Some(stamp.time), ..Pause::default() };
    change(rows, stamp, &suspended.license, |row| add_pause(&mut row.pauses, pause));
}

pub fn resumed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, resumed: &LicenseChanged) {
    change(rows, stamp, &resumed.license, |row| {
        for pause in row.pauses.iter_mut().filter(|pause| pause.until.is_none()) {
            pause.until = Some(stamp.time);
            pause.was_unpaid = resumed.was_unpaid;
        }
    });
}

pub fn moved(rows: &mut dyn RowsMut, stamp: Stamp<'_>, moved: &LicenseMoved) {
    change(rows, stamp, &moved.license, |row| license_in(row).entitlement.clone_from(&moved.entitlement));
}

pub fn renewed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, renewed: &LicenseRenewed) {
    change(rows, stamp, &renewed.license, |row| {
        let license = license_in(row);
        license.ends_at = renewed.ends_at;
        license.grace_ends_at = renewed.grace_ends_at;
        row.was_renewed = true;
        add_lapse(row, renewed.lapsed_at, stamp.time, renewed.was_unpaid);
        add_shift(row, renewed.shift);
    });
}

pub fn rescheduled(rows: &mut dyn RowsMut, stamp: Stamp<'_>, rescheduled: &LicenseRescheduled) {
    change(rows, stamp, &rescheduled.license, |row| {
        add_shift(row, rescheduled.shift);
        add_lapse(row, rescheduled.lapsed_at, stamp.time, true);
        let license = license_in(row);
        license.starts_at = rescheduled.starts_at;
        license.ends_at = rescheduled.ends_at;
        license.grace_ends_at = rescheduled.grace_ends_at;
    });
}

fn change(rows: &mut dyn RowsMut, stamp: Stamp<'_>, id: &str, edit: impl FnOnce(&mut LicenseRow)) {
    let Some(before) = StoredLicense::find_or_skip(rows, stamp, id) else { return };
    licenses::BY_END.update(rows, id, edit);
    let Some(after) = StoredLicense::find(rows, id) else { return };
    if after.end() != before.end() {
        listings::relist(rows, &after, before.end(), stamp.time);
        plans::index_license(rows, &after, Some(&before));
    }
    index::update(rows, &after, Some(&before), stamp.time);
    if times_of(&after) != times_of(&before) {
        notices::schedule(rows, stamp, &after);
    }
}

/// Those that notices tell of.
fn times_of(license: &StoredLicense) -> [Option<Time>; 3] {
    let will_be_told = |time: &Time| license.license().ended_at.is_none_or(|ended_at| *time < ended_at);
    [license.license().starts_at, license.license().ends_at.filter(will_be_told), license.end()]
}

fn license_in(row: &mut LicenseRow) -> &mut License {
    row.license.get_or_insert_default()
}

fn add_lapse(row: &mut LicenseRow, lapsed_at: Option<Time>, now: Time, was_unpaid: bool) {
    if lapsed_at.is_some() {
        add_pause(&mut row.pauses, Pause { from: lapsed_at, until: Some(now), lapsed: true, was_unpaid });
    }
}

fn add_pause(pauses: &mut Vec<Pause>, pause: Pause) {
    pauses.push(pause);
    if pauses.len() > PAUSES_KEPT
        && let Some(oldest) = pauses.iter().position(|pause| pause.until.is_some())
    {
        pauses.remove(oldest);
    }
}

/// It takes the place of any that starts with it or later.
fn add_shift(row: &mut LicenseRow, shift: Option<PeriodShift>) {
    let Some(shift) = shift else { return };
    let license = license_in(row);
    let mut anchor_before = std::mem::replace(&mut license.anchored_at, shift.anchored_at).or(license.starts_at);
    while let Some(overtaken) = row.shifts.pop_if(|last| last.shift().period_start >= shift.period_start) {
        anchor_before = overtaken.anchor_before;
    }
    row.shifts.push(Shift { shift: Some(shift), anchor_before });
    if row.shifts.len() > SHIFTS_KEPT {
        row.shifts.remove(0);
    }
}
