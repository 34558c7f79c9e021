//! Reads the files that people save.

pub mod documents;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use grantbook_sheets::decode;

const TEXT_BYTES_MAX: u64 = 16 << 20;

/// The bytes of a file, or of standard input for `-`.
pub fn read_bytes(path: &Path, bytes_max: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = match path.to_str() {
        Some("-") => std::io::stdin().take(bytes_max + 1).read_to_end(&mut bytes),
        _ => std::fs::File::open(path).and_then(|file| file.take(bytes_max + 1).read_to_end(&mut bytes)),
    };
    read.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= bytes_max, "{} is over {} MiB; split it", path.display(), bytes_max >> 20);
    Ok(bytes)
}

/// The text of a file in UTF-8 or UTF-16, with plain line ends.
pub fn read_text(path: &Path) -> Result<String> {
    decode(&read_bytes(path, TEXT_BYTES_MAX)?).with_context(|| format!("cannot read {}", path.display()))
}
