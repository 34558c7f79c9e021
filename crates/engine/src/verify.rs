//! Checks a stream's hash chain, a head that was saved earlier, and read models against a fresh replay.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use grantbook_log::repair::ERA;
use grantbook_log::{Chain, Entry, Fault, Ledger, Log, Verdict, record};
use grantbook_projection::{Flush, Projection, ReadModels, Store};
use grantbook_schema::stored::{Checkpoint, Head, RecordKind, Repair};
use grantbook_schema::{Stream, Time};
use prost::Message;

use crate::stream::decisions_of;

const CACHE_BYTES: u64 = 64 << 20;
const DIRTY_BYTES_MAX: usize = 32 << 20;

/// A copy of a node's read models, and an empty store to replay into.
pub struct Models {
    copy: Arc<Store>,
    fresh: Arc<Store>,
}

impl Models {
    /// `None` if the directory holds none of this release. It is changed, so it must be a copy.
    pub fn open(copy: &Path, scratch: &Path) -> Result<Option<Self>, String> {
        let fresh = ReadModels::open(scratch).and_then(|models| models.store()).map_err(|error| error.to_string())?;
        Ok(ReadModels::inspect(copy)?.map(|copy| Self { copy, fresh }))
    }
}

#[derive(Debug, Default)]
pub struct Report {
    pub head: Head,
    pub events: u64,
    /// When each repair was made, and why.
    pub repairs: Vec<(Time, String)>,
    /// What is wrong with the log.
    pub damage: Option<String>,
    pub has_compared: bool,
    /// How the read models differ from it.
    pub difference: Option<String>,
}

/// A projection that is fed by hand.
struct Replay {
    projection: Arc<Projection>,
    store: Arc<Store>,
    reached: Option<Checkpoint>,
}

impl Replay {
    fn over(store: &Arc<Store>, stream: Stream) -> Self {
        Self {
            projection: Arc::new(Projection::load(store.clone(), stream, CACHE_BYTES)),
            store: store.clone(),
            reached: None,
        }
    }

    fn flush(&self) -> Result<(), Fault> {
        let flush = |checkpoint| Flush::begin(&self.projection, checkpoint).run(Time::MAX).map(drop);
        match self.reached.clone().map(flush) {
            // A store with a fault of its own shows that when it is compared.
            Some(Err(cause)) if self.store.fault().is_none() => {
                Err(Fault::Refused(format!("cannot write the temporary read models: {cause}")))
            }
            _ => Ok(()),
        }
    }
}

/// One reading of a stream from its start.
struct Pass<'a> {
    chain: Chain,
    saved: Option<&'a Head>,
    /// A log with one writer has no gaps and no repeats.
    is_strict: bool,
    report: Report,
    has_met_saved: bool,
    is_saved_cut: bool,
    height: u64,
    next_offset: u64,
    /// The writer and offset of a record that skipped a sequence. After a failed append, that writer is done.
    overtaking: Option<(u64, u64)>,
}

impl Pass<'_> {
    fn judge(&mut self, entry: &Entry, replays: &mut [(Replay, u64)]) -> Result<Verdict, Fault> {
        let (before, verdict) = (self.height, self.chain.judge(&entry.bytes));
        let head = self.chain.head();
        // A repair's bridge skips heights. Heads that were saved before it must not pass over what it gave up.
        self.is_saved_cut |= self.saved.is_some_and(|saved| {
            head.height > before + 1 && saved.height > before + 1 && saved.height / ERA == before / ERA
        });
        self.height = head.height;
        let mut damage = (self.is_strict && entry.offset != self.next_offset)
            .then(|| format!("the record at offset {} is missing", self.next_offset));
        let mut found = |what: &str| {
            _ = damage.get_or_insert_with(|| {
                format!("the record at offset {} is damaged or out of place: {what}", entry.offset)
            })
        };
        match &verdict {
            Verdict::Damaged(why) => found(why),
            Verdict::Accepted(record, _) if record.kind() == RecordKind::Repair => {
                self.report.repairs.push((
                    record.time.unwrap_or_default(),
                    Repair::decode(record.body.clone()).unwrap_or_default().reason,
                ));
                self.report.damage = None;
            }
            Verdict::Accepted(record, hash) if record.kind() == RecordKind::Data => match decisions_of(record) {
                Err(why) => found(&why),
                Ok((decisions, _)) => {
                    self.report.events +=
                        decisions.iter().map(|(decision, _)| decision.events.len() as u64).sum::<u64>();
                    for (replay, _) in replays.iter_mut().filter(|(_, from)| entry.offset >= *from) {
                        replay.projection.fold(record.sequence, decisions.clone());
                        let (head, record) = (Some(head.clone()), Bytes::copy_from_slice(hash));
                        replay.reached =
                            Some(Checkpoint { head, offset: entry.offset, record, ..Checkpoint::default() });
                        if replay.projection.read().unflushed_bytes()[0] > DIRTY_BYTES_MAX {
                            replay.flush()?;
                        }
                    }
                }
            },
            Verdict::Void | Verdict::Passed
                if self.is_strict
                    && let Ok((record, _)) = record::unframe(&entry.bytes) =>
            {
                match record.kind() {
                    RecordKind::Opening if head.height > 0 => found("it belongs at the start"),
                    RecordKind::Data if record.writer == head.writer => {
                        self.overtaking = Some((record.writer, entry.offset))
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        if let (Verdict::Accepted(record, _), Some((writer, offset))) = (&verdict, self.overtaking)
            && record.writer == writer
        {
            damage.get_or_insert_with(|| {
                format!(
                    "the record at offset {offset} is out of place: it was written after the one at offset {}",
                    entry.offset
                )
            });
        }
        if let Some(saved) = self.saved.filter(|saved| saved.height == head.height) {
            self.has_met_saved |= saved.hash == head.hash;
        }
        (self.report.damage, self.next_offset) = (self.report.damage.take().or(damage), entry.offset + 1);
        Ok(verdict)
    }
}

/// The log must not grow meanwhile, and must have been frozen after the read models were copied.
pub async fn stream(
    log: &dyn Log,
    ledger: &Ledger,
    stream: Stream,
    saved: Option<&Head>,
    models: Option<&Models>,
    mut progress: impl FnMut(),
) -> Result<Report, Fault> {
    let range = log.range(stream).await?;
    // The copy goes on from where it is, as its node would. So one that lags, or was cut short, is no fault.
    let checkpoint = models.and_then(|models| models.copy.checkpoint(stream)).filter(|checkpoint| !checkpoint.bare);
    let mut replays: Vec<(Replay, u64)> = match models.zip(checkpoint.as_ref()) {
        Some((models, checkpoint)) => {
            vec![(Replay::over(&models.copy, stream), checkpoint.offset + 1), (Replay::over(&models.fresh, stream), 0)]
        }
        None => Vec::new(),
    };
    let start = |chain| Pass {
        chain,
        saved,
        is_strict: log.partitions().is_none(),
        report: Report::default(),
        has_met_saved: false,
        is_saved_cut: false,
        height: 0,
        next_offset: 0,
        overtaking: None,
    };
    let (mut pass, mut has_met_checkpoint) = (start(ledger.chain(stream)), false);
    let mut entries = log.read(stream, range.clone());
    loop {
        let entry = match entries.try_next().await {
            Ok(Some(entry)) => entry,
            Ok(None) => break,
            Err(Fault::Damaged(why)) => {
                return Ok(Report { damage: pass.report.damage.or(Some(why)), ..Report::default() });
            }
            Err(fault) => return Err(fault),
        };
        progress();
        match pass.judge(&entry, &mut replays)? {
            Verdict::Accepted(_, hash) => {
                has_met_checkpoint |=
                    checkpoint.as_ref().is_some_and(|seen| (seen.offset, &seen.record) == (entry.offset, &hash))
            }
            Verdict::Rewind => {
                // A node rebuilds the read models that it had made before the repair.
                replays.clear();
                if let Some((models, seen)) =
                    models.zip(checkpoint.as_ref()).filter(|(_, seen)| seen.offset >= entry.offset)
                {
                    replays = vec![
                        (Replay::over(&models.copy, stream), seen.offset + 1),
                        (Replay::over(&models.fresh, stream), 0),
                    ];
                    replays[1].0.projection.clear(models.fresh.clone());
                }
                pass.chain.restart();
                pass = start(pass.chain);
                drop(entries);
                entries = log.read(stream, range.clone());
            }
            _ => {}
        }
    }
    let mut report = Report { head: pass.chain.head().clone(), ..pass.report };
    let height = report.head.height;
    report.damage = report.damage.or_else(|| match (saved, &checkpoint) {
        _ if range.is_empty() => Some("it is empty, so it was truncated or recreated".to_owned()),
        _ if range.start > 0 && report.repairs.is_empty() => {
            Some(format!("the records before offset {} were deleted", range.start))
        }
        (Some(saved), _) if saved.height > height => {
            Some(format!("records {} to {} are missing from its end, by the saved head", height + 1, saved.height))
        }
        (Some(_), _) if pass.is_saved_cut => Some("a repair has passed over records that came before the saved head".to_owned()),
        (Some(saved), _) if saved.height > 0 && !pass.has_met_saved => Some(format!(
            "record {} is not the one of the saved head, so the history before it was changed",
            saved.height
        )),
        (_, Some(seen)) if !has_met_checkpoint && !replays.is_empty() => {
            Some(format!("the read models have seen a record at offset {} that it does not hold: its end was removed, or they are another ledger's", seen.offset))
        }
        _ => None,
    });
    if let ([(copy, _), (fresh, _)], None) = (&replays[..], &report.damage) {
        copy.flush().and_then(|()| fresh.flush())?;
        (report.has_compared, report.difference) =
            (true, copy.projection.read().difference_from(&fresh.projection.read()));
    }
    Ok(report)
}
