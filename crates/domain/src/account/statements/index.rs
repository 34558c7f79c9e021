//! Finds the licenses that a page of statements is made from, without reading those of the pages before it.

use std::collections::BTreeSet;

use grantbook_schema::Time;
use grantbook_schema::stored::Link;

use crate::base::rows::tables::{LASTING_LICENSES, RESETTING_LICENSES};
use crate::base::rows::{Rows, RowsMut};
use crate::model::licenses::StoredLicense;

/// More than usage can be dated ahead, and so past an end that a license is given afterwards.
const AHEAD_SECONDS_MAX: i64 = 3600;

/// Lists a license that was granted, or whose window may have changed.
pub fn update(rows: &mut dyn RowsMut, license: &StoredLicense, before: Option<&StoredLicense>, now: Time) {
    if license.terms().reset.is_some() {
        update_resetting(rows, license, before, now);
    } else {
        update_lasting(rows, license, before);
    }
}

fn update_lasting(rows: &mut dyn RowsMut, license: &StoredLicense, before: Option<&StoredLicense>) {
    let numbers = (license.meter(), license.row().ordinal);
    if let Some(before) = before {
        if before.start() == license.start() {
            return;
        }
        LASTING_LICENSES.remove(rows, (license.feature(), before.start(), numbers));
    }
    LASTING_LICENSES.put(rows, (license.feature(), license.start(), numbers), link_to(license));
}

fn update_resetting(rows: &mut dyn RowsMut, license: &StoredLicense, before: Option<&StoredLicense>, now: Time) {
    let end = license.end().unwrap_or(Time::MAX);
    if let Some(before) = before {
        if before.end() == license.end() {
            return;
        }
        RESETTING_LICENSES.remove(rows, (license.feature(), before.end().unwrap_or(Time::MAX), license.id()));
        // An end that is set in the past can have usage after it.
        if end < now {
            RESETTING_LICENSES.put(rows, (license.feature(), now, license.id()), link_to(license));
        }
    }
    RESETTING_LICENSES.put(rows, (license.feature(), end, license.id()), link_to(license));
}

fn link_to(license: &StoredLicense) -> Link {
    Link { id: license.id().to_owned() }
}

/// Some of the licenses that never reset, by start, meter and ordinal, from these on.
pub fn lasting(rows: &dyn Rows, feature: &str, from: (Time, u64, u64), count: usize) -> Vec<StoredLicense> {
    let mut ids = Vec::new();
    LASTING_LICENSES.scan(rows, feature, from, |link| {
        ids.push(link.id.clone());
        ids.len() < count
    });
    StoredLicense::find_all(rows, &ids)
}

/// The licenses that reset and can have a period from an instant on, by meter and ordinal.
pub fn resetting(rows: &dyn Rows, feature: &str, from: Time) -> Vec<StoredLicense> {
    let mut ids = BTreeSet::new();
    RESETTING_LICENSES.scan(rows, feature, from.plus_seconds(-AHEAD_SECONDS_MAX), |link| {
        ids.insert(link.id.clone());
        true
    });
    let mut licenses: Vec<StoredLicense> = ids.iter().filter_map(|id| StoredLicense::find(rows, id)).collect();
    licenses.sort_by_key(|license| (license.meter(), license.row().ordinal));
    licenses
}
