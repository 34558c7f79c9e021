//! Subjects, licenses and orders as CSV or xlsx: files become batches, and lists become files.
//!
//! This crate knows columns and spellings. It sends nothing itself, and holds no business rule.

mod cells;
mod columns;
#[cfg(test)]
mod fuzz;
mod import;
mod items;
mod reading;
mod text;
mod writing;

pub use import::{FILE_BYTES_MAX, How, Import, Note, Report};
pub use text::decode;
pub use writing::{Table, codes};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    Subjects,
    Licenses,
    Orders,
}
