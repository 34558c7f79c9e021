//! Usage over time: how it is kept in rows, and read back exactly for any range.
//!
//! All of it is laid out in UTC, by the quarter of an hour, which every time zone's midnight falls on.
//!
//! | File | Holds |
//! |---|---|
//! | `changes` | What an event does to usage |
//! | `quarters` | The days, hours and quarters that rows are kept by |
//! | `labels` | A subject and dimensions as one run of bytes, and the facets that usage is added up by |
//! | `cells` | Amounts under labels, packed |
//! | `tallies` | The rows that hold one facet of one day or hour |
//! | `recording` | The fold |
//! | `reading` | Covers each step of a report with days, then hours, then events |
//! | `history_reads` | Finds those events |

mod cells;
mod changes;
mod history_reads;
pub mod labels;
mod quarters;
mod reading;
mod recording;
mod tallies;

pub use changes::{amount_of, quantity_of};
pub use quarters::Quarter;
pub use reading::{Visit, read};
pub use recording::record;
