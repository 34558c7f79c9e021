//! Reads holds.

use std::sync::Arc;

use grantbook_schema::stored::HoldRow;
use grantbook_schema::v1::*;

use super::search::references;
use crate::base::DecisionContext;
use crate::base::paging::Paged;
use crate::base::rows::tables::HOLDS;
use crate::model::{holds, tenants};

pub fn get(context: &DecisionContext<'_>, request: &GetHoldRequest) -> Result<Hold, Problem> {
    holds::get_or_not_found(context, &request.id)
}

pub fn list(context: &DecisionContext<'_>, request: &ListHoldsRequest) -> Result<HoldList, Problem> {
    tenants::get_or_not_found(context)?;
    let view = |row: Arc<HoldRow>| {
        let hold = holds::view(&row, context.now);
        let is_wanted = [HoldStatus::Unspecified, hold.status()].contains(&request.status())
            && (request.reference.is_none() || request.reference == hold.reference);
        if is_wanted { Some(hold) } else { None }
    };
    if let Some(reference) = &request.reference
        && let Some(ids) = references::holds_with(context.rows, reference)
    {
        let find = |id: &str| HOLDS.get(context.rows, id).and_then(view);
        let Paged { items, next_cursor } = references::page(&ids, request.page(), find)?;
        return Ok(HoldList { items, next_cursor });
    }
    let Paged { items, next_cursor } = match request.status() {
        HoldStatus::Open => holds::BY_DEADLINE.page(context.rows, context.now, request.page(), view)?,
        _ => HOLDS.page(context.rows, (), request.page(), view)?,
    };
    Ok(HoldList { items, next_cursor })
}
