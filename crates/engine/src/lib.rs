//! Writers, their shares, routing and queries.
//!
//! One task for each stream follows the log and, when the stream is this node's, writes to it. The engine does not
//! know which log it has, or how requests arrive. Each part owns its state, and [`Engine`] is the door to them all.
//!
//! | Module | Holds |
//! |---|---|
//! | `node` | Options, the start, health, metrics and the clock |
//! | `request` | Routing, the one entry for reads, and workflows that span streams |
//! | `stream` | The follower, the writer and flushing |
//! | `cluster` | The share of streams to write, messages between nodes, and freshness |
//! | `outbox` | The delivery of accepted events to other systems |
//! | `secrets` | Keys, and what is encrypted under or derived from them |
//! | `offline` | `verify` and `repair`, which need no running node |

mod cluster;
mod engine;
mod node;
mod offline;
mod outbox;
mod request;
mod secrets;
mod stream;

pub use cluster::{PeerFault, Peers};
pub use engine::Engine;
pub use grantbook_domain::{check_secret, has_right, is_safe_to_repeat};
pub use grantbook_projection::ReadModels;
pub use node::{Config, Following, Health, Metrics, StartError, StreamHealth, system_time};
pub use offline::{repair, verify};
pub use outbox::{Published, Sink};
pub use request::{BatchPlace, Call, Reply, apply_batch_key};
#[cfg(feature = "simulation")]
pub use secrets::seed_random;
pub use secrets::{MasterKey, Sealing, rotation};
pub use stream::Mark;
