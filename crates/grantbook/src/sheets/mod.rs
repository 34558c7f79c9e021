//! Imports and exports subjects, licenses and orders as CSV or xlsx, and exports usage and statements.

pub mod export;
pub mod import;
mod reports;
