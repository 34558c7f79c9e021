//! Folds events into rows: one event, a stretch of history, or those of a command that is still being decided.

mod events;
mod pending;
mod removal;
mod replay;

pub use events::{apply, evolve};
pub use pending::PendingEvents;
pub use replay::{Until, advance, fold, replay};
