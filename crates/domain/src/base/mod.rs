//! What every rule stands on: its context and result, rows, ids, the calendar and pages.

pub mod calendar;
mod context;
mod decided;
pub mod ids;
pub mod lists;
pub mod paging;
pub mod problems;
pub mod rows;
pub mod skipped;
pub mod spans;

pub use context::{DecisionContext, Neighbours, Settings, Snapshots, Stamp, Vault};
pub use decided::Decided;
