//! One module for each part of the navigation.

pub mod access;
pub mod catalog;
pub mod hierarchy;
pub mod import;
pub mod overview;
pub mod tenant;
pub mod tenants;
