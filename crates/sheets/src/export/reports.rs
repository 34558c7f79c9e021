//! Writes usage and statements as rows. They are for reading, and no import takes them.

use grantbook_schema::v1::{Statement, Usage, UsageStep};
use grantbook_schema::{Quantity, Time};

use super::sheet::{Cell, Sheet};

const USAGE_COLUMNS: [&str; 6] = ["tenant", "feature", "unit", "from", "to", "used"];
const GROUP_COLUMNS: [&str; 2] = ["group", "rest"];
const STATEMENT_COLUMNS: [&str; 14] = [
    "tenant",
    "feature",
    "id",
    "license",
    "period_start",
    "period_end",
    "granted",
    "used",
    "overage",
    "final",
    "adjusted",
    "carried_in",
    "carried_out",
    "unlimited",
];

/// A row for each step that has usage. If it is grouped, that is so for each group, and no row has their sum.
pub struct UsageSheet {
    sheet: Sheet,
    is_grouped: bool,
}

impl UsageSheet {
    pub fn new(is_grouped: bool) -> Self {
        let mut columns = USAGE_COLUMNS.to_vec();
        if is_grouped {
            columns.extend(GROUP_COLUMNS);
        }
        Self { sheet: Sheet::with_header(columns), is_grouped }
    }

    pub fn add(&mut self, tenant: &str, usage: &Usage) {
        if !self.is_grouped {
            for step in with_usage(&usage.items) {
                self.sheet.push(usage_row(tenant, usage, step));
            }
            return;
        }
        for group in &usage.groups {
            for step in with_usage(&group.items) {
                let mut row = usage_row(tenant, usage, step);
                row.extend([text(group.key()), flag(group.rest())]);
                self.sheet.push(row);
            }
        }
    }

    pub fn into_sheet(self) -> Sheet {
        self.sheet
    }
}

fn with_usage(steps: &[UsageStep]) -> impl Iterator<Item = &UsageStep> {
    steps.iter().filter(|step| !step.used().is_zero())
}

fn usage_row(tenant: &str, usage: &Usage, step: &UsageStep) -> Vec<Cell> {
    vec![text(tenant), text(&usage.feature), text(usage.unit()), time(step.from), time(step.to), quantity(step.used)]
}

/// A row for each statement.
pub struct StatementSheet(Sheet);

impl Default for StatementSheet {
    fn default() -> Self {
        Self(Sheet::with_header(STATEMENT_COLUMNS))
    }
}

impl StatementSheet {
    pub fn add(&mut self, tenant: &str, feature: &str, statement: &Statement) {
        self.0.push(vec![
            text(tenant),
            text(feature),
            text(&statement.id),
            text(&statement.license),
            time(statement.period_start),
            time(statement.period_end),
            quantity(statement.granted),
            quantity(statement.used),
            quantity(statement.overage),
            flag(statement.r#final),
            quantity(statement.adjusted),
            quantity(statement.carried_in),
            quantity(statement.carried_out),
            flag(statement.unlimited),
        ]);
    }

    pub fn into_sheet(self) -> Sheet {
        self.0
    }
}

fn text(text: &str) -> Cell {
    Cell::Text(text.to_owned())
}

fn flag(flag: bool) -> Cell {
    Cell::Plain(flag.to_string())
}

fn time(time: Option<Time>) -> Cell {
    Cell::Plain(time.map_or(String::new(), |time| time.to_string()))
}

fn quantity(quantity: Option<Quantity>) -> Cell {
    quantity.map_or(Cell::Plain(String::new()), Cell::Quantity)
}
