//! The business rules, as two plain functions.
//!
//! [`decide`] does all the checking and says what happened. [`evolve`] folds that into rows, and cannot fail.
//! Neither does I/O, reads a clock or draws a random number: all of that arrives in a [`DecisionContext`].
//!
//! The modules are layers. Each uses only those above it, and `tests/layers.rs` holds them to that.
//!
//! | Layer | Holds |
//! |---|---|
//! | `base` | The context, rows, ids, the calendar and pages |
//! | `model` | Features, products, tenants, orders and the rest: their lookups, views and folds |
//! | `account` | All that changes a balance: licenses, periods, holds, seats, budgets and allocations |
//! | `evolve` | Which fold each event goes to |
//! | `commands` | The rules that decide events |
//! | `queries` | The rules that only answer |
//! | `decide`, `retries`, `workflows` | What the engine calls |
//! | `backtest` | Replays a history through `decide`, under proposed definitions |

mod account;
pub mod backtest;
mod base;
mod commands;
mod decide;
mod evolve;
mod model;
mod queries;
mod retries;
#[cfg(test)]
mod story;
pub mod workflows;

pub use account::ResidentAccounts;
pub use base::skipped::all as skipped_events;
pub use base::{Decided, DecisionContext, Neighbours, Settings, Snapshots, Stamp, Vault, rows};
pub use decide::decide;
pub use evolve::{Until, evolve, replay};
pub use model::codes::{normalize as normalize_code, spell as spell_codes};
pub use model::features::are_all_known;
pub use model::format::ledger_format;
pub use model::hierarchy::audit::impact_of;
pub use model::hierarchy::devices::is_prefilled;
pub use model::hierarchy::nodes::is_move;
pub use model::hierarchy::scope::admit;
pub use model::keys::{authenticate, check_secret, has_admin_key, has_right, live_keys_of};
pub use model::notices::due as due_notices;
pub use model::signing_keys::master_key_of;
pub use model::{billing, erasure, webhooks};
pub use queries::merge::{fix_instant, merge_pages};
pub use retries::{
    implied_answer, is_answer_implied, is_of_earlier_tenant, is_refusal_kept_without_event, is_safe_to_repeat,
    refusal_event,
};
