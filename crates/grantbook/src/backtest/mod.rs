//! `grantbook backtest`: has a server replay its history under a proposal, and shows what would have been different.

mod command;
mod summary;

pub use command::{Options, run};
