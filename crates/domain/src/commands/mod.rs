//! The rules that decide events. Each makes every check, and writes nothing.

pub mod agreements;
pub mod allocations;
pub mod apply;
pub mod billing;
pub mod budgets;
pub mod claims;
pub mod clock;
pub mod codes;
pub mod entitlements;
pub mod erasure;
pub mod features;
pub mod format;
pub mod granting;
pub mod grants;
pub mod hierarchy;
pub mod holds;
pub mod keys;
pub mod leases;
pub mod licenses;
mod new_tenants;
pub mod notices;
pub mod orders;
pub mod products;
pub mod removal;
mod renewals;
pub mod reservations;
pub mod reversals;
pub mod rules;
pub mod signing_keys;
pub mod spending;
pub mod subjects;
pub mod tenants;
pub mod webhooks;

#[cfg(test)]
mod spending_tests;
