//! The log: one contract, its two forms, and the rule that says which records count.
//!
//! This crate moves records and judges their place in a chain. It does not know what an event means.

mod chain;
pub mod copy;
pub mod embedded;
mod erasable;
mod frozen;
pub mod kafka;
mod ledger;
pub mod record;
pub mod repair;
mod safeguards;

use std::collections::BTreeSet;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use grantbook_schema::{Stream, Time};
use tokio::sync::watch;

pub use chain::{Chain, Verdict};
pub use erasable::{Change, Erasable};
pub use frozen::Frozen;
pub use ledger::Ledger;
pub use safeguards::Safeguard;

/// The most partitions that a ledger can have.
pub const PARTITIONS_MAX: u32 = 1024;

/// A stored record. Stored is not accepted: only a [`Chain`] can say that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub offset: u64,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// Nothing was stored. Trying again may work.
    #[error("{0}")]
    Refused(String),
    /// The log could not be reached. An append may have been stored, or may be yet.
    #[error("{0}")]
    Unknown(String),
    /// What was stored is gone or unreadable. Trying again will not help.
    #[error("{0}")]
    Damaged(String),
}

/// Resolves once a record is durable, to its offset if that is known.
pub type Appending = BoxFuture<'static, Result<Option<u64>, Fault>>;

/// Entries in order, without end. After a fault it must be dropped.
pub type Following = BoxStream<'static, Result<Vec<Entry>, Fault>>;

/// Streams of records, each only ever appended to. Every form passes the suite in tests/conformance.rs.
#[async_trait]
pub trait Log: Send + Sync + 'static {
    /// How many partitions the store has, if it fixes that itself.
    fn partitions(&self) -> Option<u32>;

    /// Queues a record at once, whether or not the result is awaited.
    ///
    /// Records that succeed are stored in the order of the calls, each once. One that fails does not stop the next.
    fn append(&self, stream: Stream, record: Bytes, time: Time) -> Appending;

    /// Reads from an offset on. A record is shown only once it is durable, and always at the same offset.
    fn follow(&self, stream: Stream, from: u64) -> Following;

    /// For each stream, the offset after every record whose append had succeeded before this call.
    async fn ends(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault>;

    /// For each stream, the offset of the first record that is still there.
    async fn starts(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault>;

    /// The time by the store's own clock, if it has one.
    async fn time(&self) -> Result<Option<Time>, Fault>;

    /// The keys that are kept beside these streams.
    fn erasable(&self) -> &dyn Erasable;

    /// Asks for a share of the streams to write. The share is a suggestion, and safety never depends on it.
    fn join(&self, partitions: u32) -> Result<Box<dyn Membership>, Fault>;
}

/// A node's place among those that share the writing.
#[async_trait]
pub trait Membership: Send + Sync {
    /// The streams that this node should write. `None` until that has been settled once.
    fn share(&self) -> watch::Receiver<Option<BTreeSet<Stream>>>;

    /// Gives up the share, and says whether another node is there to take it.
    async fn leave(self: Box<Self>) -> bool;
}

impl dyn Log {
    /// The offsets that a stream holds now.
    pub async fn range(&self, stream: Stream) -> Result<Range<u64>, Fault> {
        Ok(self.starts(&[stream]).await?[0]..self.ends(&[stream]).await?[0])
    }

    /// Shows `visit` a whole stream, and all of it again whenever `visit` answers `Rewind`.
    pub async fn walk(
        &self,
        stream: Stream,
        mut visit: impl AsyncFnMut(&Entry) -> Result<Verdict, Fault>,
    ) -> Result<(), Fault> {
        let range = self.range(stream).await?;
        let mut entries = self.read(stream, range.clone());
        while let Some(entry) = entries.try_next().await? {
            if visit(&entry).await? == Verdict::Rewind {
                drop(entries);
                entries = self.read(stream, range.clone());
            }
        }
        Ok(())
    }

    /// The entries at these offsets, which must be below the stream's end.
    pub fn read(&self, stream: Stream, offsets: Range<u64>) -> BoxStream<'static, Result<Entry, Fault>> {
        let end = offsets.end;
        let following = (!offsets.is_empty()).then(|| self.follow(stream, offsets.start));
        let batches = futures::stream::try_unfold(following, move |following| async move {
            let Some(mut following) = following else { return Ok(None) };
            let Some(mut entries) = following.try_next().await? else { return Ok(None) };
            let is_last = entries.last().is_some_and(|last| last.offset + 1 >= end);
            entries.retain(|entry| entry.offset < end);
            Ok(Some((futures::stream::iter(entries).map(Ok), (!is_last).then_some(following))))
        });
        batches.try_flatten().boxed()
    }
}
