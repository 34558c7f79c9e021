//! Backtests: what tenants really asked for, decided again by the real rules under a proposal.
//!
//! Each tenant has a run of its own, which starts from its rows as they were. While the run records just what the log
//! has, it is *in step*, and whatever is no request to spend is folded as it was recorded. After the first difference
//! those events may name licenses and usage that the run does not have, so their commands are decided again too.
//!
//! | To follow | Read |
//! |---|---|
//! | The definitions at each instant, under the proposal | `proposal`, `timeline` |
//! | One tenant's history | `run` |
//! | A request to spend, from its events | `requests`, `contexts` |
//! | Any other command, from its events | `changes`, `orders`, `licenses` |
//! | The state of a run, and how it stays small | `state`, `rows`, `hindsight` |
//! | The figures | `report`, `tally`, `overage` |

mod changes;
mod contexts;
mod environment;
mod hindsight;
mod licenses;
mod orders;
mod overage;
mod proposal;
mod report;
mod requests;
mod rows;
mod run;
mod state;
mod tally;
mod timeline;

pub use environment::Environment;
pub use hindsight::{Hindsight, ids_with_history};
pub use proposal::Proposal;
pub use report::Report;
pub use run::TenantRun;

#[cfg(test)]
mod overage_tests;
#[cfg(test)]
mod property_tests;
#[cfg(test)]
mod tests;
