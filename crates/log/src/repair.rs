//! Works out the repair that takes a stream past its damage, keeping every record that can still be read.

use bytes::Bytes;
use grantbook_schema::Time;
use grantbook_schema::stored::{Bridge, Head, Record, RecordKind, Repair};
use prost::Message;

use crate::record::{self, FORMAT};
use crate::{Chain, Entry, Verdict};

/// A repair starts a new era of heights, so that every position handed out before it lies below.
pub const ERA: u64 = 1 << 40;

/// One stretch of a stream that is given up.
#[derive(Debug)]
pub struct Loss {
    pub offset: u64,
    pub cause: String,
    /// The last record before it that counts.
    pub after: Head,
    /// How many accepted records are missing, and the time of the next that counts. `None` if none follows.
    pub resumes: Option<(u64, Time)>,
}

/// Reads a stream as its repair would make readers read it.
pub struct Survey {
    chain: Chain,
    bridges: Vec<Bridge>,
    losses: Vec<Loss>,
    is_lost: bool,
    epoch_max: u64,
    height_max: u64,
}

impl Survey {
    pub fn new(mut chain: Chain) -> Self {
        chain.restart();
        Self { chain, bridges: Vec::new(), losses: Vec::new(), is_lost: false, epoch_max: 0, height_max: 0 }
    }

    /// Reads the next entry. After `Rewind` the survey has started over, and needs the entries from the first.
    pub fn read(&mut self, entry: &Entry) -> Verdict {
        let verdict = match self.chain.judge(&entry.bytes) {
            Verdict::Rewind => {
                *self = Self::new(self.chain.clone());
                return Verdict::Rewind;
            }
            Verdict::Damaged(cause) => {
                self.losses.push(Loss { offset: entry.offset, cause, after: self.chain.head().clone(), resumes: None });
                self.is_lost = true;
                Verdict::Passed
            }
            verdict => verdict,
        };
        let Ok((record, _)) = record::unframe(&entry.bytes) else { return verdict };
        (self.epoch_max, self.height_max) = (self.epoch_max.max(record.epoch), self.height_max.max(record.sequence));
        let head = self.chain.head().clone();
        if !self.is_lost
            || record.kind() != RecordKind::Data
            || record.epoch < head.epoch
            || record.sequence <= head.height
        {
            return verdict;
        }
        let to = Head {
            height: record.sequence - 1,
            hash: record.previous,
            epoch: record.epoch,
            writer: record.writer,
            ..head.clone()
        };
        if let Some(loss) = self.losses.last_mut() {
            loss.resumes = Some((to.height - head.height, record.time.unwrap_or_default()));
        }
        self.bridges.push(Bridge { from: head.hash, to: Some(to.clone()) });
        self.chain.resume(to);
        self.is_lost = false;
        self.chain.judge(&entry.bytes)
    }

    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    pub fn head(&self) -> &Head {
        self.chain.head()
    }

    /// The repair as it is stored. Its era lies above `height_seen`, the highest that any reader is known to have.
    pub fn repair(&self, reason: &str, now: Time, height_seen: u64) -> Bytes {
        let head = self.chain.head();
        let mut bridges = self.bridges.clone();
        // Any bridge makes readers start over, which brings back the keys that a wrong time made them forget.
        if self.is_lost || head.time > Some(now) {
            bridges.push(Bridge { from: head.hash.clone(), to: Some(head.clone()) });
        }
        let repair = Record {
            format: FORMAT,
            kind: RecordKind::Repair.into(),
            epoch: self.epoch_max + 1,
            sequence: (self.height_max.max(height_seen) / ERA + 1) * ERA,
            previous: head.hash.clone(),
            time: Some(now),
            body: Repair { bridges, reason: reason.to_owned() }.encode_to_vec().into(),
            ..Record::default()
        };
        record::frame(&repair).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tests::{chain, history};

    fn repair(log: &mut Vec<Bytes>) -> Survey {
        let (mut survey, mut offset) = (Survey::new(chain()), 0);
        while let Some(bytes) = log.get(offset) {
            let verdict = survey.read(&Entry { offset: offset as u64, bytes: bytes.clone() });
            offset = if verdict == Verdict::Rewind { 0 } else { offset + 1 };
        }
        log.push(survey.repair("test", Time::default(), 0));
        survey
    }

    /// The chain after reading it all, and the sequences of the data records that it accepted.
    fn replay(mut chain: Chain, log: &[Bytes], mut offset: usize) -> (Chain, Vec<u64>) {
        let mut accepted = Vec::new();
        while let Some(bytes) = log.get(offset) {
            offset += 1;
            match chain.judge(bytes) {
                Verdict::Accepted(record, _) if record.kind() == RecordKind::Data => accepted.push(record.sequence),
                Verdict::Rewind => {
                    chain.restart();
                    (offset, accepted) = (0, Vec::new());
                }
                _ => {}
            }
        }
        (chain, accepted)
    }

    #[test]
    fn only_the_damaged_record_is_lost_and_every_reader_agrees() {
        for damaged in 0..5 {
            let mut earlier = chain();
            let mut log = history(&mut earlier, 1, 4);
            log[damaged] = Bytes::from_static(b"rot");
            assert_eq!(repair(&mut log).losses().len(), 1);

            let (fresh, accepted) = replay(chain(), &log, 0);
            assert_eq!(accepted, (2..=5).filter(|sequence| *sequence != damaged as u64 + 1).collect::<Vec<_>>());
            assert_eq!(fresh.head().height, ERA);
            assert_eq!(replay(earlier, &log, 5).0.head(), fresh.head());
        }
    }

    #[test]
    fn a_repaired_stream_can_be_written_and_repaired_again() {
        let mut log = history(&mut chain(), 1, 3);
        log.remove(1);
        assert_eq!(repair(&mut log).losses()[0].resumes.unwrap().0, 1);
        log.extend(history(&mut replay(chain(), &log, 0).0, 2, 3));
        log.remove(5);
        repair(&mut log);
        let (fresh, accepted) = replay(chain(), &log, 0);
        assert_eq!((accepted, fresh.head().height), (vec![3, 4, ERA + 3, ERA + 4], 2 * ERA));
    }
}
