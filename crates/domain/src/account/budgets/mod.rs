//! Budgets: caps on what a tenant, or each of its subjects or groups, may spend.
//!
//! | File | Says |
//! |---|---|
//! | `in_force.rs` | Which budgets hold at an instant, saved or from products |
//! | `counters.rs` | What one counter has used in the window of a request |
//! | `changes.rs` | What events do to counters |
//! | `store.rs`, `pages.rs` | Where counters are kept, and when one is forgotten |

pub mod changes;
mod counters;
mod in_force;
mod pages;
mod store;

pub use counters::Counter;
pub use in_force::{BudgetInForce, BudgetsInForce};
