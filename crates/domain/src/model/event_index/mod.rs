//! The index of a tenant's events, which says where in its history a filter can match.
//!
//! It may name too much, and never too little. So whoever uses it tests each event that it leads to.

mod folds;
pub mod layout;
pub mod lookup;
pub mod terms;

pub use folds::{add, keep_through};
