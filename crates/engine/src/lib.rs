//! Writers, ownership, routing and queries.
//!
//! One task for each stream follows the log and, when the stream is this node's, writes to it. The engine does not
//! know which log it has, or how requests arrive.

mod call;
mod clocks;
mod currency;
mod facts;
mod flusher;
mod health;
mod long_reads;
mod metrics;
mod node;
mod notices;
mod outbox;
mod ownership;
mod peers;
mod queries;
pub mod repair;
mod routing;
mod secrets;
mod start;
mod steps;
mod stream;
pub mod verify;

pub use call::{Call, Reply};
pub use grantbook_domain::webhooks::keeper_of;
pub use grantbook_domain::{check_secret, has_right, is_safe_to_repeat};
pub use grantbook_projection::ReadModels;
pub use health::{Health, StreamHealth};
pub use metrics::Metrics;
pub use node::{Config, Engine, Following, system_time};
pub use outbox::{Mark, Published, Sink};
pub use peers::{PeerFault, Peers};
pub use secrets::{MasterKey, Sealing, rotation};
pub use start::StartError;
