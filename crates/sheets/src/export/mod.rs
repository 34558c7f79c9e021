//! Writes files that a spreadsheet opens as text.

mod codes;
mod licenses;
mod reports;
mod sheet;
mod table;

pub use codes::codes;
pub use reports::{StatementSheet, UsageSheet};
pub use sheet::Sheet;
pub use table::Table;
