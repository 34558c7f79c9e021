//! Lists a tenant's events as they were recorded.

use grantbook_schema::v1::{EventList, ListEventsRequest, Page, Problem};

use super::search::filter::Filter;
use crate::base::DecisionContext;
use crate::base::paging::{Paged, page_limit, sequence_before};
use crate::base::problems::not_found;
use crate::model::removed_tenants;

pub fn list(context: &DecisionContext<'_>, request: &ListEventsRequest) -> Result<EventList, Problem> {
    let filter = Filter::new(context, request.filter())?;
    let after = start(context, request.page(), request.after)?;
    let Paged { items, next_cursor } = filter.page(after, page_limit(request.page()));
    Ok(EventList { items, next_cursor })
}

/// The sequence that a page follows, which is past all that is hidden from the caller.
pub(super) fn start(context: &DecisionContext<'_>, page: &Page, after: u64) -> Result<u64, Problem> {
    if context.rows.sequence() == 0 {
        return Err(not_found("tenant", context.tenant()));
    }
    let last_hidden = removed_tenants::last_hidden_sequence(context.rows, context.tenant(), context.caller);
    Ok(sequence_before(page, after)?.max(last_hidden))
}

#[cfg(test)]
mod tests;
