//! Plans: which products are tiers of a group, and which of a tenant's tiers count.

pub mod holdings;
mod set;
mod tiers;

pub use holdings::index_license;
pub use set::{Plans, product_saved};
pub use tiers::Tiers;
