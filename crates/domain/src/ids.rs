//! The ids that the ledger makes. Each holds the sequence of the event that made its thing.
//!
//! So they need no randomness, sort by age, and with their tag tell one tenant's from another's.

/// Crockford's base 32, which leaves out the letters that look like digits.
pub const DIGITS: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const TAG_DIGITS: usize = 4;
const SEQUENCE_DIGITS_MIN: u32 = 7;

pub fn make(kind: &str, tenant: &str, sequence: u64) -> String {
    let mut id = String::with_capacity(20);
    id.extend([kind, "_"]);
    let tag = tenant.bytes().fold(0x811c_9dc5u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    id.extend(digits(u128::from(tag ^ (tag >> 20)), TAG_DIGITS as u32));
    id.extend(digits(sequence.into(), (u64::BITS - sequence.leading_zeros()).div_ceil(5).max(SEQUENCE_DIGITS_MIN)));
    id
}

pub fn sequence_of(id: &str) -> Option<u64> {
    number(id.split_once('_')?.1.get(TAG_DIGITS..)?.bytes())?.try_into().ok()
}

/// The last `count` digits of a number.
pub fn digits(number: u128, count: u32) -> impl Iterator<Item = char> {
    (0..count).rev().map(move |place| char::from(DIGITS[(number >> (5 * place)) as usize % 32]))
}

pub fn number(mut digits: impl Iterator<Item = u8>) -> Option<u128> {
    digits.try_fold(0u128, |number, digit| {
        number.checked_mul(32)?.checked_add(DIGITS.iter().position(|known| *known == digit)? as u128)
    })
}
