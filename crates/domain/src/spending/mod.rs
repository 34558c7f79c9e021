//! Using what licenses give: consuming, checking and balances.

pub mod balances;
pub mod check;
pub mod consume;
pub mod meter;
pub mod survey;
