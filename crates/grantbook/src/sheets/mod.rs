//! Imports and exports subjects, licenses and orders, as CSV or xlsx.

mod cells;
mod columns;
pub mod export;
pub mod import;
mod items;
mod reading;

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    Subjects,
    Licenses,
    Orders,
}
