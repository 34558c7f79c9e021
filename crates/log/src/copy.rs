//! Copies a ledger and its erasable keys from one log to another, byte for byte, so that every hash stays the same.

use std::collections::VecDeque;
use std::time::Duration;

use futures::TryStreamExt;
use grantbook_schema::stored::Head;
use grantbook_schema::{Stream, Time};

use crate::{Appending, Entry, Fault, Ledger, Log, Verdict};

const UNCONFIRMED_BYTES_MAX: usize = 4 << 20;
const CONFIRM_WAIT: Duration = Duration::from_secs(30);

/// The head of a stream, if all of it is sound.
pub async fn verified_head(
    log: &dyn Log,
    ledger: &Ledger,
    stream: Stream,
    mut progress: impl FnMut(&Entry),
) -> Result<Head, Fault> {
    let (mut chain, mut damage) = (ledger.chain(stream), None);
    let judge = async |entry: &Entry| {
        progress(entry);
        let verdict = chain.judge(&entry.bytes);
        match &verdict {
            Verdict::Damaged(why) => damage = Some(format!("{stream} is damaged at offset {}: {why}", entry.offset)),
            Verdict::Rewind => {
                chain.restart();
                damage = None;
            }
            _ => {}
        }
        Ok(verdict)
    };
    log.walk(stream, judge).await?;
    damage.map_or_else(|| Ok(chain.head().clone()), |damage| Err(Fault::Damaged(damage)))
}

/// Copies what the target still lacks. The target must not store a record after one that failed.
///
/// The definitions go last: until they are there, no node will serve the target.
pub async fn copy(
    source: &dyn Log,
    target: &dyn Log,
    ledger: &Ledger,
    now: Time,
    mut progress: impl FnMut(u64),
) -> Result<(), Fault> {
    let other = |what: String| Fault::Refused(format!("the target {what}; use an empty one"));
    if Ledger::find(target).await?.is_some_and(|found| found != *ledger) {
        return Err(other("holds another ledger".to_owned()));
    }
    let mut heads = Vec::new();
    for stream in ledger.partitions().chain([Stream::DEFINITIONS]) {
        let from =
            copied(source, target, stream).await?.ok_or_else(|| other(format!("has other records in {stream}")))?;
        heads.push((stream, from, verified_head(source, ledger, stream, |_| ()).await?));
    }
    // Read after the source's ends, so none is missing. A key that the target has erased stays erased.
    let (mut keys, present) = (source.erasable().all().await?, target.erasable().all().await?);
    keys.retain(|id, value| present.get(id).is_none_or(|theirs| !theirs.is_empty() && theirs != value));
    target.erasable().write(keys.into_iter().collect()).await?;
    for (stream, from, head) in heads {
        let end = source.range(stream).await?.end;
        progress(from);

        let (mut entries, mut unconfirmed, mut bytes) = (source.read(stream, from..end), VecDeque::new(), 0);
        while let Some(entry) = entries.try_next().await? {
            bytes += entry.bytes.len();
            unconfirmed.push_back((entry.bytes.len(), target.append(stream, entry.bytes, now)));
            while bytes > UNCONFIRMED_BYTES_MAX
                && let Some((size, appending)) = unconfirmed.pop_front()
            {
                confirmed(appending).await?;
                bytes -= size;
            }
            progress(1);
        }
        for (_, appending) in unconfirmed {
            confirmed(appending).await?;
        }
        if verified_head(target, ledger, stream, |_| ()).await? != head {
            return Err(other(format!("was written to while {stream} was copied")));
        }
    }
    Ok(())
}

/// The offset of the first record that the target lacks, or `None` if it holds something else.
async fn copied(source: &dyn Log, target: &dyn Log, stream: Stream) -> Result<Option<u64>, Fault> {
    let (mut originals, mut copies) =
        (source.read(stream, source.range(stream).await?), target.read(stream, target.range(stream).await?));
    let (mut next, mut from) = (originals.try_next().await?, 0);
    // A copy that was killed can still land records after the next one has begun. Such repeats are void.
    let mut recent: VecDeque<blake3::Hash> = VecDeque::new();
    while let Some(copy) = copies.try_next().await? {
        match next.take_if(|original| original.bytes == copy.bytes) {
            Some(original) => {
                (from, next) = (original.offset + 1, originals.try_next().await?);
                recent.push_front(blake3::hash(&copy.bytes));
                recent.truncate(UNCONFIRMED_BYTES_MAX / 64);
            }
            None if recent.contains(&blake3::hash(&copy.bytes)) => {}
            None => return Ok(None),
        }
    }
    Ok(Some(from))
}

async fn confirmed(appending: Appending) -> Result<(), Fault> {
    let waited = tokio::time::timeout(CONFIRM_WAIT, appending).await;
    waited.map_err(|_| Fault::Unknown("the target stopped confirming records".to_owned()))?.map(drop)
}
