//! The master keys, the erasable keys that they seal, and what is sealed under or derived from those.

mod keyring;
mod master_key;
pub mod rotation;
mod sealing;
mod vault;

pub(crate) use keyring::Keyring;
pub use master_key::MasterKey;
pub(crate) use master_key::random;
pub use sealing::Sealing;
pub(crate) use sealing::needs_sealing;
