//! Backtests, as jobs in the memory of the node that was asked. They read its read models, and write nothing.

mod job;
mod jobs;
mod replay;

pub(crate) use jobs::{Backtests, Jobs};
