//! The file that records where a ledger's chains ended: saved by `verify`, and kept in every backup.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use data_encoding::HEXLOWER_PERMISSIVE as HEX;
use grantbook_log::Ledger;
use grantbook_log::record::{FORMAT, Unreadable};
use grantbook_schema::Stream;
use grantbook_schema::stored::Head;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Heads {
    format: u32,
    ledger: String,
    /// The definitions first, then the partitions in order.
    streams: Vec<Saved>,
    /// In a backup, a hash of its erasable keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    stream: String,
    height: u64,
    hash: String,
}

impl Heads {
    pub fn of(ledger: &Ledger, heads: impl IntoIterator<Item = Head>) -> Self {
        let saved = |(stream, head): (Stream, Head)| Saved {
            stream: stream.to_string(),
            height: head.height,
            hash: HEX.encode(&head.hash),
        };
        Self {
            format: FORMAT,
            ledger: HEX.encode(&ledger.genesis.ledger),
            streams: ledger.streams().zip(heads).map(saved).collect(),
            keys: None,
        }
    }

    /// Reads a file of heads, unless its format is newer.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let text = crate::files::read_text(path)?;
            let format = serde_json::from_str::<serde_json::Value>(&text)?["format"].as_u64().unwrap_or(0);
            ensure!(format <= FORMAT.into(), "{}", Unreadable::Newer(format.try_into().unwrap_or(u32::MAX)));
            Ok(serde_json::from_str(&text)?)
        };
        read().with_context(|| format!("cannot use the heads in {}", path.display()))
    }

    /// Refuses heads that are not those of this ledger.
    pub fn fitting(self, ledger: &Ledger) -> Result<Self> {
        ensure!(
            self.ledger == HEX.encode(&ledger.genesis.ledger),
            "the saved heads are of the ledger {}, and this is another",
            self.ledger
        );
        ensure!(self.streams.len() == ledger.streams().count(), "the saved heads do not name every stream");
        ensure!(
            self.streams.iter().all(|saved| HEX.decode(saved.hash.as_bytes()).is_ok()),
            "a hash of the saved heads is not hexadecimal"
        );
        Ok(self)
    }

    pub fn of_stream(&self, stream: Stream) -> Head {
        let Saved { height, hash, .. } = &self.streams[stream.index()];
        Head { height: *height, hash: HEX.decode(hash.as_bytes()).unwrap_or_default().into(), ..Head::default() }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("it holds only texts and numbers")
    }
}
