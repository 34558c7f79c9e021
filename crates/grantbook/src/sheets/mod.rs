//! Imports and exports subjects, licenses and orders, as CSV or xlsx.

pub mod export;
pub mod import;
