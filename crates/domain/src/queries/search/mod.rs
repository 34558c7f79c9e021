//! Finds the events that a filter asks for, without reading the rest of a tenant's history.

pub mod candidates;
pub mod filter;
pub mod references;
pub mod time_range;

#[cfg(test)]
mod property_tests;
#[cfg(test)]
mod tests;
