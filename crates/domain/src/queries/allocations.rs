//! Reads allocations.

use std::sync::Arc;

use grantbook_schema::v1::*;

use crate::base::DecisionContext;
use crate::base::paging::Paged;
use crate::base::problems::not_found;
use crate::base::rows::tables::ALLOCATIONS;
use crate::model::{features, tenants};

pub fn get(context: &DecisionContext<'_>, request: &GetAllocationRequest) -> Result<Allocation, Problem> {
    features::get_allocated(context, &request.feature)?;
    let allocation = ALLOCATIONS.get(context.rows, (&request.feature, &request.key));
    allocation.map(Arc::unwrap_or_clone).ok_or_else(|| not_found("allocation", &request.key))
}

pub fn list(context: &DecisionContext<'_>, request: &ListAllocationsRequest) -> Result<AllocationList, Problem> {
    tenants::get_or_not_found(context)?;
    features::get_allocated(context, &request.feature)?;
    let Paged { items, next_cursor } = ALLOCATIONS.plain_page(context.rows, &request.feature, request.page())?;
    Ok(AllocationList { items, next_cursor })
}
