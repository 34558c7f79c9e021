//! What all tenants have in common: features, products and keys.

pub mod apply;
pub mod clock;
pub mod features;
pub mod keys;
pub mod products;
