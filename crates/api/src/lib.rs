//! How requests reach the engine: HTTP and the Kafka topics, and who may ask for what.
//!
//! This crate holds no business rule, and knows nothing of the read models.

mod cloud_events;
mod feeds;
pub mod http;
mod peers;
mod service;
pub mod topics;
mod webhooks;

pub use peers::{HttpPeers, NoPeers};
pub use service::{Envelope, Service, authorize};
pub use webhooks::Webhooks;
