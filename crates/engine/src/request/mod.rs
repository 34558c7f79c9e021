//! The way of a call, from the engine's door to its outcome.
//!
//! | Step | File |
//! |---|---|
//! | Is it one step, or work that spans streams? | `executor`, `workflows` |
//! | Which stream is it for? | `routing` |
//! | This node or another, and how often to try? | `delivery` |
//! | On this node, a read or a job for the writer? | `local`, `reads` |
//! | What does the rule get to see? | `rules`, `source` |
//! | Is it a backtest, which this node runs by itself? | `backtests` |

mod answer_budget;
mod api_keys;
mod backtests;
mod batch_part;
mod call;
mod delivery;
mod executor;
mod local;
mod notices;
mod panics;
mod reads;
mod routing;
mod rules;
mod source;
mod turns;
mod workflows;

pub(crate) use answer_budget::AnswerBudget;
pub(crate) use api_keys::ApiKeys;
pub(crate) use backtests::{Backtests, Jobs};
pub(crate) use batch_part::{BatchItem, BatchPart, Fingerprint, ItemKey, anonymous_fingerprint, restore_parts};
pub use batch_part::{BatchPlace, apply_batch_key};
pub(crate) use call::{COMMAND_WAIT, outcome_unknown};
pub use call::{Call, Reply};
pub(crate) use delivery::Delivery;
pub(crate) use executor::Executor;
pub(crate) use local::LocalCalls;
pub(crate) use notices::Notices;
pub(crate) use panics::{catch_panic, rule_failed};
pub(crate) use reads::Reads;
pub(crate) use routing::Router;
pub(crate) use rules::Rules;
pub(crate) use source::Source;
pub(crate) use turns::Turns;
pub(crate) use workflows::Workflows;
