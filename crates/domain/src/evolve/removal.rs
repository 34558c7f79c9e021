//! Folds the removal of a tenant, which reaches every table.

use grantbook_schema::stored::RemovedTenant;
use grantbook_schema::v1::Tenant;

use crate::account::thresholds;
use crate::base::Stamp;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::{self, ERASURES, LICENSES, ORDERS, REMOVED_TENANTS, SKIPPED, TENANT, TENANTS};
use crate::model::licenses::StoredLicense;
use crate::model::{event_index, notices, orders, tenants, unknown_tenants};

pub fn tenant_removed(rows: &mut dyn RowsMut, stamp: Stamp<'_>) {
    let id = stamp.tenant();
    let tenant = tenants::find(rows);
    leave_shared_rows(rows, stamp);
    clear_own_rows(rows, id);
    // An id that was only ever refused had nothing that a later tenant must be kept from.
    if let Some(tenant) = tenant {
        let tenant = Tenant { name: None, ..tenant };
        let removal = RemovedTenant { tenant: Some(tenant), sequence: stamp.sequence, removed_at: Some(stamp.time) };
        REMOVED_TENANTS.put(rows, id, removal.clone());
        REMOVED_TENANTS.share(rows, id, removal);
    }
}

/// Takes the tenant out of its partition's lists and indexes. Only its own rows say under which keys it is there.
fn leave_shared_rows(rows: &mut dyn RowsMut, stamp: Stamp<'_>) {
    let id = stamp.tenant();
    unknown_tenants::unlist(rows, id);
    for license in LICENSES.all(rows, ()) {
        notices::cancel(rows, stamp, &StoredLicense::from(license));
    }
    for order in ORDERS.all(rows, ()) {
        orders::remove_from_index(rows, id, &order);
    }
    if let Some(row) = TENANT.get(rows, ()) {
        TENANTS.unshare(rows, id);
        for feature in &row.features {
            thresholds::unlist(rows, id, feature);
        }
    }
}

/// What is known of the history stays, as the history does: its index and erasures, an earlier removal, and what was
/// skipped.
fn clear_own_rows(rows: &mut dyn RowsMut, id: &str) {
    let erasures = ERASURES.all(rows, ());
    let removal = REMOVED_TENANTS.get(rows, id);
    let skipped = SKIPPED.get(rows, id);
    event_index::keep_through(rows, tables::clear_all);
    for erasure in erasures {
        ERASURES.put(rows, (erasure.tenant, erasure.subject), *erasure);
    }
    if let Some(removal) = removal {
        REMOVED_TENANTS.put(rows, id, removal.as_ref().clone());
    }
    if let Some(skipped) = skipped {
        SKIPPED.put(rows, id, skipped.as_ref().clone());
    }
}
