//! The master keys, the erasable keys that they encrypt, and what is encrypted under or derived from those.
//!
//! To seal is to encrypt with authentication, and to open is to decrypt.

mod derived_answers;
mod erasing;
mod key_store;
mod keyring;
mod master_key;
mod master_keys;
mod personal_keys;
mod random;
pub mod rotation;
mod sealed_text;
mod sealing;
mod service;
mod store_access;
mod stripe_signature;
mod unsealing;
mod vault;

pub(crate) use keyring::Keyring;
pub use master_key::MasterKey;
pub(crate) use random::random;
#[cfg(feature = "simulation")]
pub use random::seed_random;
pub use sealing::Sealing;
pub(crate) use sealing::needs_sealing;
pub(crate) use service::Secrets;
pub(crate) use stripe_signature::{check_stripe_header, check_stripe_signature};
