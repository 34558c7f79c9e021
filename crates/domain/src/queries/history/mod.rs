//! A tenant's events in plain words, each with the balance that it left.

mod entries;
mod sentences;

pub use entries::tell;
