//! Finds the ledger in a log, or creates it.

use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::try_join_all;
use grantbook_schema::stored::{Genesis, Record, RecordKind};
use grantbook_schema::{Stream, Time};
use prost::Message;

use crate::chain::link;
use crate::record::{self, FORMAT};
use crate::{Chain, Fault, Log};

/// What was fixed when a ledger was created.
#[derive(Clone, Debug, PartialEq)]
pub struct Ledger {
    pub genesis: Genesis,
    hash: Bytes,
}

impl Ledger {
    /// The ledger that the log holds, if it holds one.
    pub async fn find(log: &dyn Log) -> Result<Option<Self>, Fault> {
        let damaged = |why: &str| {
            Fault::Damaged(format!("the first record of the definitions cannot be used: {why}. Nothing was changed"))
        };
        let range = log.range(Stream::DEFINITIONS).await?;
        let Some(first) = log.read(Stream::DEFINITIONS, range.clone()).try_next().await? else {
            return if range.end == 0 { Ok(None) } else { Err(damaged("it was deleted; restore a backup")) };
        };
        let (record, hash) = record::unframe(&first.bytes).map_err(|why| damaged(&why.to_string()))?;
        let genesis = (record.kind() == RecordKind::Genesis).then(|| Genesis::decode(record.body).ok()).flatten();
        let genesis = genesis.ok_or_else(|| damaged("the stream's beginning was deleted; restore a backup"))?;
        match log.partitions() {
            Some(count) if count != genesis.partitions => Err(Fault::Damaged(format!(
                "the ledger was created with {} partitions and its log topic has {count}; that number can never change",
                genesis.partitions
            ))),
            _ => Ok(Some(Self { genesis, hash })),
        }
    }

    /// The ledger that the log holds. An empty log is given this one. Of several creators, the first wins.
    pub async fn open(log: &dyn Log, wanted: Genesis, now: Time) -> Result<Self, Fault> {
        if let Some(ledger) = Self::find(log).await? {
            return Ok(ledger);
        }
        let genesis = Genesis { partitions: log.partitions().unwrap_or(wanted.partitions), ..wanted };
        let partitions: Vec<Stream> = Stream::all(genesis.partitions).skip(1).collect();
        if !are_unused(log, &partitions).await? {
            return Self::find(log).await?.ok_or_else(|| {
                let cause =
                    "the definitions are empty, but the partitions hold a ledger: its topic was deleted or recreated";
                Fault::Damaged(format!("{cause}; restore a backup, or use another topic prefix"))
            });
        }
        let append = |stream: Stream, kind: RecordKind, body: Vec<u8>| {
            let record =
                Record { format: FORMAT, kind: kind.into(), time: Some(now), body: body.into(), ..Record::default() };
            log.append(stream, record::frame(&record).0, now)
        };
        try_join_all(partitions.iter().map(|stream| append(*stream, RecordKind::Opening, Vec::new()))).await?;
        append(Stream::DEFINITIONS, RecordKind::Genesis, genesis.encode_to_vec()).await?;
        Self::find(log).await?.ok_or_else(|| Fault::Unknown("the new ledger could not be read back".to_owned()))
    }

    pub fn streams(&self) -> impl Iterator<Item = Stream> + Clone + use<> {
        Stream::all(self.genesis.partitions)
    }

    /// All streams but the definitions.
    pub fn partitions(&self) -> impl Iterator<Item = Stream> + Clone + use<> {
        self.streams().skip(1)
    }

    /// A stream's chain, before its first record.
    pub fn chain(&self, stream: Stream) -> Chain {
        Chain::new(link(&self.hash, &(stream.index() as u32).to_be_bytes()))
    }
}

async fn are_unused(log: &dyn Log, partitions: &[Stream]) -> Result<bool, Fault> {
    let (starts, ends) = (log.starts(partitions).await?, log.ends(partitions).await?);
    for ((stream, start), end) in partitions.iter().zip(starts).zip(ends) {
        let mut entries = log.read(*stream, start..end);
        while let Some(entry) = entries.try_next().await? {
            if !record::unframe(&entry.bytes).is_ok_and(|(record, _)| record.kind() == RecordKind::Opening) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
