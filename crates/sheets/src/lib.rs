//! Subjects, licenses and orders as CSV or xlsx: files become batches, and lists become files.
//!
//! This crate knows columns and spellings. It opens no connection, and holds no business rule. An import has four
//! stages: `files` finds the cells, `table` finds the header and the rows, `values` reads each column in one way, and
//! `import` sends the commands. At each, what is not understood is refused, and what is assumed or left out is noted.

mod cell;
mod columns;
mod definitions;
mod export;
mod files;
#[cfg(test)]
mod fixtures;
#[cfg(test)]
mod fuzz;
mod import;
mod ledger;
mod options;
mod report;
mod table;
mod text;
mod values;

pub use columns::Kind;
pub use definitions::Definitions;
pub use export::{Sheet, StatementSheet, Table, UsageSheet, codes};
pub use import::{FILE_BYTES_MAX, Import};
pub use ledger::Ledger;
pub use options::How;
pub use report::{Note, Report};
pub use text::decode;
