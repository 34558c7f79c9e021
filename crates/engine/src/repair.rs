//! What a damaged stream has lost, and the record that takes it past that.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_log::record::{self, Unreadable};
use grantbook_log::repair::{Loss, Survey};
use grantbook_log::{Entry, Fault, Ledger, Log, Verdict, copy};
use grantbook_projection::ReadModels;
use grantbook_schema::stored::{Head, RecordKind};
use grantbook_schema::{Stream, Time};

use crate::stream::decisions_of;

pub struct Diagnosis {
    pub stream: Stream,
    pub is_empty: bool,
    /// What a node's read models had reached, if the log no longer does.
    pub lost_head: Option<Head>,
    /// Tenants with the sequences that later events show to be missing.
    pub gaps: Vec<(String, RangeInclusive<u64>)>,
    /// The furthest that its writers had read the definitions.
    pub definitions_read: u64,
    survey: Survey,
}

/// How far the read models in a directory had read each stream. No server may be using them.
pub fn checkpoints(read_models: &Path, ledger: &Ledger) -> std::io::Result<BTreeMap<Stream, Head>> {
    let store = ReadModels::open(read_models)?.store()?;
    Ok(ledger.streams().filter_map(|stream| Some((stream, store.checkpoint(stream)?.head?))).collect())
}

impl Diagnosis {
    pub async fn of(log: &dyn Log, ledger: &Ledger, stream: Stream, seen: Option<Head>) -> Result<Self, Fault> {
        let (mut survey, mut sequences, mut gaps) = (Survey::new(ledger.chain(stream)), BTreeMap::new(), Vec::new());
        let (mut is_empty, mut repaired_gaps, mut definitions_read) = (true, 0, 0);
        let read = async |entry: &Entry| {
            is_empty = false;
            if let Err(newer @ Unreadable::Newer(_)) = record::unframe(&entry.bytes) {
                return Err(Fault::Refused(format!("{stream} was left untouched: a record is no damage, but {newer}")));
            }
            let verdict = survey.read(entry);
            match &verdict {
                Verdict::Rewind => (sequences, gaps, repaired_gaps) = (BTreeMap::new(), Vec::new(), 0),
                Verdict::Accepted(record, _) if record.kind() == RecordKind::Data => {
                    let (decisions, definitions) = decisions_of(record).map_err(Fault::Refused)?;
                    definitions_read = definitions.max(definitions_read);
                    for (decision, _) in decisions {
                        let before = decision.sequence - decision.events.len() as u64;
                        let last = sequences.insert(decision.tenant.clone(), decision.sequence).unwrap_or(0);
                        gaps.extend((last < before).then_some((decision.tenant, last + 1..=before)));
                    }
                    repaired_gaps = if survey.losses().is_empty() { gaps.len() } else { repaired_gaps };
                }
                _ => {}
            }
            Ok(verdict)
        };
        log.walk(stream, read).await?;
        let lost_head = seen.filter(|head| head.height > survey.head().height);
        Ok(Self { stream, is_empty, lost_head, definitions_read, gaps: gaps.split_off(repaired_gaps), survey })
    }

    pub fn losses(&self) -> &[Loss] {
        self.survey.losses()
    }

    pub fn head(&self) -> &Head {
        self.survey.head()
    }

    pub fn is_damaged(&self) -> bool {
        self.is_empty || self.lost_head.is_some() || !self.losses().is_empty()
    }

    pub fn is_ahead_of(&self, now: Time) -> bool {
        self.head().time > Some(now.plus_seconds(CLOCK_SKEW_SECONDS_MAX))
    }

    /// Appends the repair, which gives the stream this time, and confirms that readers accept it.
    pub async fn repair(&self, log: &dyn Log, ledger: &Ledger, reason: &str, time: Time) -> Result<(), Fault> {
        let seen = self.lost_head.as_ref().map_or(0, |head| head.height);
        log.append(self.stream, self.survey.repair(reason, time, seen), time).await?;
        let head = copy::verified_head(log, ledger, self.stream, |_| ()).await?;
        match head.height / grantbook_log::repair::ERA > self.head().height / grantbook_log::repair::ERA {
            true => Ok(()),
            false => Err(Fault::Refused(format!(
                "a node wrote to {} meanwhile, so the repair is void; stop the nodes and run it again",
                self.stream
            ))),
        }
    }
}
