//! Reads licenses.

use std::sync::Arc;

use grantbook_schema::stored::LicenseRow;
use grantbook_schema::v1::*;

use super::search::references;
use crate::base::DecisionContext;
use crate::base::paging::Paged;
use crate::base::rows::tables::LICENSES;
use crate::model::licenses::{self, StoredLicense};
use crate::model::tenants;

pub fn get(context: &DecisionContext<'_>, request: &GetLicenseRequest) -> Result<License, Problem> {
    Ok(StoredLicense::get_or_not_found(context, &request.id)?.view(context.now))
}

pub fn list(context: &DecisionContext<'_>, request: &ListLicensesRequest) -> Result<LicenseList, Problem> {
    tenants::get_or_not_found(context)?;
    let view = |row: Arc<LicenseRow>| {
        let license = StoredLicense::from(row);
        let is_wanted = request.feature.as_ref().is_none_or(|feature| feature == license.feature())
            && request.entitlement.as_ref().is_none_or(|id| *id == license.license().entitlement)
            && (request.reference.is_none() || request.reference == license.license().reference)
            && [LicenseStatus::Unspecified, license.status_at(context.now)].contains(&request.status());
        if is_wanted { Some(license.view(context.now)) } else { None }
    };
    if let Some(reference) = &request.reference
        && let Some(ids) = references::licenses_with(context.rows, reference)
    {
        let find = |id: &str| LICENSES.get(context.rows, id).and_then(view);
        let Paged { items, next_cursor } = references::page(&ids, request.page(), find)?;
        return Ok(LicenseList { items, next_cursor });
    }
    let Paged { items, next_cursor } = match request.status() {
        LicenseStatus::Scheduled | LicenseStatus::Active | LicenseStatus::Suspended => {
            licenses::BY_END.page(context.rows, context.now, request.page(), view)?
        }
        _ => LICENSES.page(context.rows, (), request.page(), view)?,
    };
    Ok(LicenseList { items, next_cursor })
}
