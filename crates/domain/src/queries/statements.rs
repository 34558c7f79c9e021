//! Statements: each period of a feature's licenses, for a billing system to invoice from.

use grantbook_schema::Time;
use grantbook_schema::v1::*;

use crate::account::statements::figures::Figures;
use crate::account::statements::selection::{self, StatementKey};
use crate::base::DecisionContext;
use crate::base::paging::{given_cursor, page_limit};
use crate::base::problems::invalid;
use crate::base::rows::{cursor_of, ids_in};
use crate::model::{features, tenants};

pub fn list(context: &DecisionContext<'_>, request: &ListStatementsRequest) -> Result<StatementList, Problem> {
    tenants::get_or_not_found(context)?;
    let feature = features::get_or_not_found(context, &request.feature)?;
    if !features::is_spent(&feature) {
        return Err(invalid(format!("{}; only metered and time have statements", features::describe_kind(&feature))));
    }
    let from = request.from.unwrap_or(Time::MIN);
    let to = request.to.unwrap_or(Time::MAX);
    if from >= to {
        return Err(invalid("from must be before to"));
    }
    let mut first = StatementKey { start: from, meter: 0 };
    if given_cursor(request.page()).is_some() {
        first = first.max(key_in(request.page())?);
    }

    let limit = page_limit(request.page());
    let selected = selection::select(context, &feature.id, first, to, limit + 1);
    let mut figures = Figures::new(context, &feature);
    let mut items = Vec::new();
    for period in selected.iter().take(limit) {
        items.push(figures.statement_of(period));
    }
    let next_cursor = selected.get(limit).map(|next| cursor_at(next.key));
    Ok(StatementList { items, next_cursor })
}

/// A cursor names the first statement of its page.
fn cursor_at(key: StatementKey) -> String {
    cursor_of((key.start.to_string(), key.meter.to_string()))
}

fn key_in(page: &Page) -> Result<StatementKey, Problem> {
    let [start, meter] = ids_in(page)?;
    match (start.parse(), meter.parse()) {
        (Ok(start), Ok(meter)) => Ok(StatementKey { start, meter }),
        _ => Err(invalid("cursor must be the next_cursor of an earlier page of this list")),
    }
}

#[cfg(test)]
mod tests;
