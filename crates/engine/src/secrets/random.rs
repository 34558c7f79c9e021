//! Unguessable bytes, from the operating system. A simulation draws them from its seed instead.

#[cfg(all(test, feature = "simulation"))]
mod tests;

use aws_lc_rs::rand::{SecureRandom, SystemRandom};

#[cfg(feature = "simulation")]
thread_local! {
    static SEEDED: std::cell::RefCell<Option<blake3::OutputReader>> = const { std::cell::RefCell::new(None) };
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    #[cfg(feature = "simulation")]
    if fill_from_seed(&mut bytes) {
        return bytes;
    }
    SystemRandom::new().fill(&mut bytes).expect("the operating system gives random bytes");
    bytes
}

/// Makes all that this thread draws from now on follow from a seed.
///
/// Random bytes can steer a run. A forwarded command's key goes into a Bloom filter, where it can cause a false
/// positive for another call. That call then reads a file, and so is offloaded.
#[cfg(feature = "simulation")]
pub fn seed_random(seed: u64) {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&seed.to_le_bytes());
    SEEDED.set(Some(hasher.finalize_xof()));
}

/// Returns whether this thread has a seed.
#[cfg(feature = "simulation")]
fn fill_from_seed(bytes: &mut [u8]) -> bool {
    SEEDED.with_borrow_mut(|seeded| {
        let Some(reader) = seeded else { return false };
        reader.fill(bytes);
        true
    })
}
