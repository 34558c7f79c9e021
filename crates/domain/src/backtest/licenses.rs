//! Knows the real licenses that a run does not have, and finds those that it has in their place.

use std::collections::BTreeMap;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Conditions, Event, License};

use super::state::kinds;
use crate::base::DecisionContext;
use crate::base::rows::Rows;
use crate::base::rows::tables::{ORDERS, PROVISIONING};
use crate::model::licenses::StoredLicense;
use crate::model::orders;

/// Those of orders and provisioning lists, granted since the run left the log. It has all others under their real ids.
#[derive(Default)]
pub struct RecordedLicenses(BTreeMap<String, License>);

/// Whether a grant gave it, so that no proposal changes it.
pub fn is_granted_alone(license: &License) -> bool {
    license.order.is_none() && !license.provisioned()
}

impl RecordedLicenses {
    pub fn note(&mut self, events: &[Event]) {
        for kind in kinds(events) {
            if let Kind::LicenseGranted(license) = kind
                && !is_granted_alone(license)
            {
                self.0.insert(license.id.clone(), license.clone());
            }
        }
    }

    pub fn find(&self, rows: &dyn Rows, id: &str) -> Option<License> {
        match self.0.get(id) {
            Some(license) => Some(license.clone()),
            None => Some(StoredLicense::find(rows, id)?.license().clone()),
        }
    }

    pub fn conditions_of(&self, rows: &dyn Rows, id: &str) -> Option<Conditions> {
        match self.0.get(id) {
            Some(license) => license.terms().conditions.clone(),
            None => StoredLicense::find(rows, id)?.terms().conditions.clone(),
        }
    }

    /// The id of the run's license for the same line as a real one. If it has none, the real id.
    pub fn counterpart(&self, context: &DecisionContext<'_>, id: &str) -> String {
        let is_open = StoredLicense::find(context.rows, id).is_some_and(|own| !own.is_closed(context.now));
        if is_open {
            return id.to_owned();
        }
        let Some(real) = self.find(context.rows, id) else { return id.to_owned() };
        let mut candidates = siblings_of(context.rows, &real);
        candidates.retain(|each| {
            let is_of_same_item =
                each.license().product == real.product && each.license().order_item == real.order_item;
            is_of_same_item && each.feature() == real.terms().feature && !each.is_closed(context.now)
        });
        let closest = candidates.iter().min_by_key(|each| {
            (
                each.license().product_item != real.product_item,
                (each.start() > context.now) != (real.starts_at() > context.now),
                each.terms().conditions != real.terms().conditions,
                each.terms() != real.terms(),
            )
        });
        closest.map_or(id, StoredLicense::id).to_owned()
    }
}

/// The run's licenses of the same order, or of the provisioning list.
fn siblings_of(rows: &dyn Rows, real: &License) -> Vec<StoredLicense> {
    if let Some(order) = &real.order
        && let Some(row) = ORDERS.get(rows, order)
    {
        return orders::all_licenses(rows, &row);
    }
    if real.provisioned()
        && let Some(row) = PROVISIONING.get(rows, ())
    {
        return StoredLicense::find_all(rows, &row.provisioning().licenses);
    }
    Vec::new()
}
