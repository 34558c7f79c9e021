//! The id of the order that gives a tenant the default product of a group of plans.

/// It is public, and stored in the log, so it never changes.
const PREFIX: &str = "default-";

pub fn default_order_id(group: &str) -> String {
    format!("{PREFIX}{group}")
}

pub fn is_default_order_id(id: &str) -> bool {
    id.starts_with(PREFIX)
}
