//! Reads the files that people save.

pub mod documents;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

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

pub fn decode(bytes: &[u8]) -> Result<String> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [0, _, ..]) => UTF_16BE,
        (None, [_, 0, ..]) => UTF_16LE,
        _ => UTF_8,
    };
    let (text, is_malformed) = encoding.decode_with_bom_removal(bytes);
    // A legacy code page cannot be told from another, and a guess would put wrong names in the ledger for ever.
    if let Some(place) = text.find(|letter| letter == '\0' || (is_malformed && letter == '\u{fffd}')) {
        bail!(
            "line {} is not {} text; save the file as UTF-8",
            text[..place].matches('\n').count() + 1,
            encoding.name()
        );
    }
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}
