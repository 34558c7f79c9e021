//! Projectors and the read models.
//!
//! A stream's state is a stack: the layers that a writer has decided but the log has not yet accepted, the accepted
//! layers that are not yet flushed, and sled. sled is only a cache. Whatever goes wrong with it is noticed, and
//! mended by replaying the log.

mod block_files;
mod compare;
mod directory;
mod flush;
mod history;
mod keys;
mod layer;
mod medium;
mod projection;
mod snapshots;
mod store;
mod view;

pub use directory::ReadModels;
pub use flush::Flush;
pub use layer::Layer;
pub use medium::{Medium, Place, Write};
pub use projection::{Projection, Reader};
pub use snapshots::Snapshot;
pub use store::Store;
pub use view::View;
