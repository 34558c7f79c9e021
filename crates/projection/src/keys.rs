//! Where each idempotency key was used: sorted runs of hashes in files, each behind a filter in memory.
//!
//! An entry points into its tenant's history, where the decision holds the key itself and the answer.

use std::sync::Arc;

use fastbloom::BloomFilter;
use grantbook_schema::stored::KeyRun;
use grantbook_schema::{Stream, Time};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::store::{HISTORY_FILE, Store, place};

const BLOCK_ENTRIES: usize = 256;
const RUN_ENTRIES_MAX: usize = 1 << 20;
/// Runs of a like size are merged once there are this many.
const MERGE_RUNS: usize = 4;
/// With these, about one lookup in 2,000 reads a block in vain.
const FILTER_BITS_PER_ENTRY: usize = 16;
const FILTER_HASHES: u32 = 8;

/// The hash of a key, and its tenant's sequence.
pub(crate) type Entry = (u64, u64);

pub(crate) fn hash_of(tenant: &str, key: &str) -> u64 {
    xxh3_64_with_seed(key.as_bytes(), xxh3_64(tenant.as_bytes()))
}

pub(crate) struct Run {
    pub about: KeyRun,
    stream: Stream,
    filter: BloomFilter,
    /// Where each block is.
    places: Vec<u64>,
}

impl Run {
    pub fn load(store: &Store, stream: Stream, about: KeyRun) -> Option<Self> {
        store.block(place(stream, about.id, about.index), |index| {
            let mut words = index.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
            let filter = filter(words.by_ref().take(filter_words(about.entries as usize)).collect());
            Some(Self { about, stream, filter, places: words.collect() }).filter(|run| run.places.len() == run.blocks())
        })
    }

    /// Stores these entries as a new run.
    pub fn write(
        store: &Store,
        stream: Stream,
        id: u64,
        newest: Option<Time>,
        mut entries: Vec<Entry>,
    ) -> Result<Self, String> {
        entries.sort_unstable();
        let about = KeyRun { id, entries: entries.len() as u32, newest, index: 0 };
        let mut run = Self { about, stream, filter: filter(vec![0; filter_words(entries.len())]), places: Vec::new() };
        entries.iter().for_each(|(hash, _)| _ = run.filter.insert_hash(*hash));
        let (mut rest, mut at) = (&entries[..], 0);
        for number in 0..run.blocks() {
            let (block, later) = rest.split_at(rest.partition_point(|(hash, _)| run.block_of(*hash) == number));
            run.places.push(at);
            (rest, at) = (
                later,
                store.put_block(
                    place(stream, id, at),
                    &bytes_of(block.iter().flat_map(|(hash, sequence)| [hash, sequence])),
                )?,
            );
        }
        run.about.index = at;
        store.put_block(place(stream, id, at), &bytes_of(run.filter.as_slice().iter().chain(&run.places))).map(|_| run)
    }

    /// The sequences that are stored for a hash.
    pub fn find(&self, store: &Store, hash: u64) -> impl Iterator<Item = u64> + use<> {
        let block = if self.filter.contains_hash(hash) { self.block(store, self.block_of(hash)) } else { Vec::new() };
        block.into_iter().filter(move |(stored, _)| *stored == hash).map(|(_, sequence)| sequence)
    }

    pub fn entries<'a>(&'a self, store: &'a Store) -> impl Iterator<Item = Entry> + 'a {
        (0..self.blocks()).flat_map(|number| self.block(store, number))
    }

    fn block(&self, store: &Store, number: usize) -> Vec<Entry> {
        let entry = |[hash, sequence]: &[[u8; 8]; 2]| (u64::from_le_bytes(*hash), u64::from_le_bytes(*sequence));
        let entries = |bytes: Vec<u8>| Some(bytes.as_chunks().0.as_chunks().0.iter().map(entry).collect());
        store.block(place(self.stream, self.about.id, self.places[number]), entries).unwrap_or_default()
    }

    fn blocks(&self) -> usize {
        (self.about.entries as usize).div_ceil(BLOCK_ENTRIES)
    }

    /// Hashes are spread evenly, so a hash says which block it is in.
    fn block_of(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.blocks() as u128) >> 64) as usize
    }
}

fn bytes_of<'a>(words: impl Iterator<Item = &'a u64>) -> Vec<u8> {
    words.flat_map(|word| word.to_le_bytes()).collect()
}

/// Takes out the newest runs that should be merged with `fresh` new entries.
pub(crate) fn take_mergeable(runs: &mut Vec<Arc<Run>>, fresh: usize) -> Vec<Arc<Run>> {
    let tier = |entries: usize| entries.max(BLOCK_ENTRIES).ilog(MERGE_RUNS);
    let (mut taken, mut total) = (Vec::new(), fresh);
    loop {
        let alike =
            runs.iter().rev().map(|run| run.about.entries as usize).take_while(|entries| tier(*entries) <= tier(total));
        let (count, merged) = (alike.clone().count(), total + alike.sum::<usize>());
        if count + 1 < MERGE_RUNS || merged > RUN_ENTRIES_MAX {
            return taken;
        }
        taken.extend(runs.drain(runs.len() - count..));
        total = merged;
    }
}

/// Removes the stored runs that are not among these.
pub(crate) fn sweep(store: &Store, stream: Stream, runs: &[Arc<Run>]) -> Result<(), String> {
    store.keep_files(stream, |file| file == HISTORY_FILE || runs.iter().any(|run| run.about.id == file))
}

fn filter_words(entries: usize) -> usize {
    (entries * FILTER_BITS_PER_ENTRY).div_ceil(64).max(1)
}

fn filter(words: Vec<u64>) -> BloomFilter {
    BloomFilter::from_vec(words).seed(&0).hashes(FILTER_HASHES)
}
