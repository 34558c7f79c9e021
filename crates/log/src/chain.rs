//! The acceptance rule. Every reader applies it to the same records, and so agrees on which of them count.

use bytes::Bytes;
use grantbook_schema::Time;
use grantbook_schema::stored::{Claim, Head, Record, RecordKind, Repair};
use prost::Message;

use crate::record::{self, FORMAT, Unreadable};

/// What a record means for its reader.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// It counts. The bytes are its own hash.
    Accepted(Record, Bytes),
    /// It is from a writer that had been deposed, or that had lost an earlier record.
    Void,
    /// It carries nothing to fold, or lies in a stretch that damage or a repair passes over.
    Passed,
    /// Nothing from here on can be trusted until a repair.
    Damaged(String),
    /// It is a repair that changes what came before. Drop all that was read, call `restart`, and read again.
    Rewind,
}

/// The accepted records of one stream, as far as they have been read.
#[derive(Clone, Debug)]
pub struct Chain {
    origin: Bytes,
    head: Head,
    is_damaged: bool,
    /// The head was reached over a bridge, and the damage that the bridge spans has not been left behind.
    is_bridging: bool,
    repairs: Vec<(Bytes, Repair)>,
}

impl Chain {
    pub(crate) fn new(origin: Bytes) -> Self {
        let head = Head { hash: origin.clone(), ..Head::default() };
        Self { origin, head, is_damaged: false, is_bridging: false, repairs: Vec::new() }
    }

    /// Goes on from a head that was reached before.
    pub fn resume(&mut self, head: Head) {
        (self.is_damaged, self.is_bridging) = (false, false);
        self.head = head;
        self.cross_bridge();
    }

    /// Goes back to before the first record, remembering the repairs that it has met.
    pub fn restart(&mut self) {
        self.resume(Head { hash: self.origin.clone(), ..Head::default() });
    }

    /// Accepts nothing more until a repair. For damage that shows outside the records.
    pub fn halt(&mut self) {
        self.is_damaged = true;
    }

    pub fn head(&self) -> &Head {
        &self.head
    }

    /// The claim that would make `writer` the next.
    pub fn claim(&self, writer: u64, address: &str, now: Time) -> Record {
        Record {
            format: FORMAT,
            kind: RecordKind::Claim.into(),
            epoch: self.head.epoch + 1,
            writer,
            known: self.head.height,
            time: Some(now),
            body: Claim { address: address.to_owned() }.encode_to_vec().into(),
            ..Record::default()
        }
    }

    pub fn judge(&mut self, bytes: &Bytes) -> Verdict {
        let (record, hash) = match record::unframe(bytes) {
            Ok(read) => read,
            Err(newer @ Unreadable::Newer(_)) => {
                self.is_bridging = false;
                return self.damaged(newer.to_string());
            }
            Err(corrupt) => return self.damaged(corrupt.to_string()),
        };
        let Head { height, epoch, writer, .. } = self.head;
        match record.kind() {
            RecordKind::Repair => self.judge_repair(record, hash),
            RecordKind::Genesis | RecordKind::Opening => Verdict::Passed,
            _ if self.is_damaged => Verdict::Passed,
            _ if record.known > height => self
                .damaged(format!("its writer had seen {} accepted records, and only {height} are there", record.known)),
            RecordKind::Claim if record.epoch == epoch + 1 => {
                let address = Claim::decode(record.body.clone()).unwrap_or_default().address;
                (self.head.epoch, self.head.writer, self.head.address) = (record.epoch, record.writer, address);
                // A claimant cannot know what its predecessor will still write, so the reader makes this link.
                self.accept(height + 1, link(&self.head.hash, &hash), record, hash)
            }
            RecordKind::Data if (record.epoch, record.writer, record.sequence) == (epoch, writer, height + 1) => {
                match record.previous == self.head.hash {
                    true => self.accept(height + 1, Bytes::copy_from_slice(&hash), record, hash),
                    false => self.damaged("it does not follow from the record before it".to_owned()),
                }
            }
            RecordKind::Data if !crate::Safeguard::Fencing.is_on() => {
                self.accept(height + 1, hash.clone(), record, hash)
            }
            RecordKind::Claim | RecordKind::Data => Verdict::Void,
            RecordKind::Unspecified => self.damaged("it is of an unknown kind".to_owned()),
        }
    }

    fn judge_repair(&mut self, record: Record, hash: Bytes) -> Verdict {
        let Ok(repair) = Repair::decode(record.body.clone()) else { return self.damaged("it is no repair".to_owned()) };
        if record.sequence <= self.head.height {
            return Verdict::Passed;
        }
        let is_known = self.repairs.iter().any(|(known, _)| *known == hash);
        if !is_known && (self.is_damaged || !repair.bridges.is_empty()) {
            self.repairs.push((hash, repair));
            return Verdict::Rewind;
        }
        if self.is_damaged || record.previous != self.head.hash {
            return Verdict::Void;
        }
        self.head = Head { epoch: record.epoch, time: record.time, ..Head::default() };
        self.accept(record.sequence, Bytes::copy_from_slice(&hash), record, hash)
    }

    fn accept(&mut self, height: u64, chained: Bytes, record: Record, hash: Bytes) -> Verdict {
        (self.head.height, self.head.hash, self.is_bridging) = (height, chained, false);
        self.head.time = self.head.time.max(record.time);
        self.cross_bridge();
        Verdict::Accepted(record, hash)
    }

    fn cross_bridge(&mut self) {
        // A later repair may start where an earlier one's bridge ends.
        for bridge in self.repairs.iter().flat_map(|(_, repair)| &repair.bridges) {
            if let Some(to) = bridge.to.as_ref().filter(|_| bridge.from == self.head.hash) {
                self.head = Head { time: self.head.time, ..to.clone() };
                self.is_bridging = true;
            }
        }
    }

    fn damaged(&mut self, why: String) -> Verdict {
        if self.is_bridging || std::mem::replace(&mut self.is_damaged, true) {
            Verdict::Passed
        } else {
            Verdict::Damaged(why)
        }
    }
}

pub(crate) fn link(before: &[u8], next: &[u8]) -> Bytes {
    Bytes::copy_from_slice(blake3::Hasher::new().update(before).update(next).finalize().as_bytes())
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn chain() -> Chain {
        Chain::new(link(b"ledger", b"stream"))
    }

    pub fn claim(chain: &Chain, writer: u64) -> Bytes {
        record::frame(&chain.claim(writer, "here", Time::default())).0
    }

    /// Records that the current writer sends without waiting for any of them.
    pub fn pipelined(chain: &Chain, count: u64) -> Vec<Bytes> {
        let Head { height, epoch, writer, hash: mut previous, .. } = chain.head().clone();
        let next = |sequence| {
            let (kind, known) = (RecordKind::Data.into(), height);
            let data = Record {
                format: FORMAT,
                kind,
                epoch,
                writer,
                sequence,
                known,
                previous: previous.clone(),
                ..Record::default()
            };
            let (bytes, hash) = record::frame(&data);
            previous = hash;
            bytes
        };
        (height + 1..=height + count).map(next).collect()
    }

    /// A claim and some records, each written after the one before was accepted.
    pub fn history(chain: &mut Chain, writer: u64, count: usize) -> Vec<Bytes> {
        (0..=count)
            .map(|index| {
                let bytes = if index == 0 { claim(chain, writer) } else { pipelined(chain, 1).remove(0) };
                assert!(matches!(chain.judge(&bytes), Verdict::Accepted(..)));
                bytes
            })
            .collect()
    }

    fn verdicts(chain: &mut Chain, records: &[&Bytes]) -> String {
        let letter = |verdict| match verdict {
            Verdict::Accepted(..) => 'a',
            Verdict::Void => 'v',
            Verdict::Passed => '-',
            Verdict::Damaged(_) => 'D',
            Verdict::Rewind => 'R',
        };
        records.iter().map(|bytes| letter(chain.judge(bytes))).collect()
    }

    #[test]
    fn one_of_two_racing_claims_wins() {
        let mut chain = chain();
        let (first, second) = (claim(&chain, 1), claim(&chain, 2));
        assert_eq!(verdicts(&mut chain, &[&first, &second]), "av");
        assert_eq!(chain.head().writer, 1);
    }

    #[test]
    fn a_deposed_writer_is_void() {
        let mut chain = chain();
        history(&mut chain, 1, 0);
        let (late, usurper) = (pipelined(&chain, 2), claim(&chain, 2));
        assert_eq!(verdicts(&mut chain, &[&late[0], &usurper, &late[1]]), "aav");
    }

    #[test]
    fn repeats_and_records_past_a_gap_are_void() {
        let mut chain = chain();
        history(&mut chain, 1, 0);
        let sent = pipelined(&chain, 3);
        assert_eq!(verdicts(&mut chain, &[&sent[0], &sent[0], &sent[2]]), "avv");
    }

    #[test]
    fn a_removed_or_reordered_record_is_damage() {
        let log = history(&mut chain(), 1, 3);
        assert_eq!(verdicts(&mut chain(), &[&log[0], &log[2], &log[3]]), "aD-");
        assert_eq!(verdicts(&mut chain(), &[&log[0], &log[2], &log[1]]), "aD-");
        assert_eq!(verdicts(&mut chain(), &[&log[1]]), "D");
    }

    #[test]
    fn any_changed_byte_is_damage() {
        let log = history(&mut chain(), 1, 1);
        for index in 0..log[1].len() {
            let mut changed = log[1].to_vec();
            changed[index] ^= 1;
            assert_eq!(verdicts(&mut chain(), &[&log[0], &changed.into()]), "aD", "byte {index}");
        }
    }

    #[test]
    fn records_of_another_ledger_are_damage() {
        let log = history(&mut Chain::new(link(b"another", b"stream")), 1, 1);
        assert_eq!(verdicts(&mut chain(), &[&log[0], &log[1]]), "aD");
    }

    proptest::proptest! {
        /// Records are changed and hashed again, so that they get past the envelope.
        #[test]
        fn fuzz_a_reader_only_ever_moves_on_by_one(edits in proptest::collection::vec((0..5usize, 0..400usize, 0..=u8::MAX), 0..6), order in proptest::collection::vec(0..5usize, 0..12)) {
            let mut log = history(&mut chain(), 1, 4);
            for (index, place, byte) in edits {
                let mut bytes = log[index].to_vec();
                let body = bytes.len() - 34;
                bytes[place % body] = byte;
                let hash = blake3::hash(&bytes[..body]);
                bytes[body + 2..].copy_from_slice(hash.as_bytes());
                log[index] = bytes.into();
            }
            let (mut reader, mut is_damaged) = (chain(), false);
            for index in (0..5).chain(order) {
                let (before, verdict) = (reader.head().height, reader.judge(&log[index]));
                match verdict {
                    Verdict::Accepted(record, _) if record.kind() == RecordKind::Repair => break,
                    Verdict::Accepted(..) => proptest::prop_assert!(!is_damaged && reader.head().height == before + 1),
                    other => {
                        is_damaged |= matches!(other, Verdict::Damaged(_));
                        proptest::prop_assert_eq!(reader.head().height, before);
                    }
                }
            }
        }
    }

    #[test]
    fn a_newer_format_stops_the_reader_and_says_so() {
        let newer = record::frame(&Record { format: FORMAT + 1, ..Record::default() }).0;
        assert!(matches!(chain().judge(&newer), Verdict::Damaged(why) if why.contains("newer Grantbook")));
    }
}
