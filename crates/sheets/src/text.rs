//! Text files, as editors save them.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The text of a file in UTF-8 or UTF-16, with plain line ends.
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
