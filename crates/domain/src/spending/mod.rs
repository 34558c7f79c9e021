//! Using what licenses give: consuming, checking and balances.

pub mod balances;
pub mod check;
pub mod consume;
pub mod holds;
pub mod meter;
pub mod reversals;
pub mod survey;
pub mod thresholds;
pub mod usage;
