//! Where each idempotency key was used: sorted runs of hashes in sled, each behind a filter in memory.
//!
//! An entry points into its tenant's history, where the decision holds the key itself and the answer.

use std::sync::Arc;

use fastbloom::BloomFilter;
use grantbook_schema::stored::KeyRun;
use grantbook_schema::{Stream, Time};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::store::{Address, Batch, Shelf, Store, address};

const BLOCK_ENTRIES: usize = 256;
const RUN_ENTRIES_MAX: usize = 1 << 20;
/// Runs of a like size are merged once there are this many.
const MERGE_RUNS: usize = 4;
/// With these, about one lookup in 2,000 reads a block in vain.
const FILTER_BITS_PER_ENTRY: usize = 16;
const FILTER_HASHES: u32 = 8;
const FILTER_PIECE_WORDS: usize = 1024;
const BATCH_ENTRIES_MAX: usize = 32;

const BLOCKS: u8 = 0;
const FILTER: u8 = 1;

/// The hash of a key, and its tenant's sequence.
pub(crate) type Entry = (u64, u64);

pub(crate) fn hash_of(tenant: &str, key: &str) -> u64 {
    xxh3_64_with_seed(key.as_bytes(), xxh3_64(tenant.as_bytes()))
}

pub(crate) struct Run {
    pub about: KeyRun,
    stream: Stream,
    filter: BloomFilter,
}

impl Run {
    pub fn load(store: &Store, stream: Stream, about: KeyRun) -> Option<Self> {
        let prefix = address(stream, Shelf::Keys, &[&about.id.to_be_bytes(), &[FILTER]]);
        let mut words = Vec::new();
        store.scan(&prefix, &prefix, |_, piece| {
            words.extend(piece.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)));
            true
        });
        match words.len() == filter_words(about.entries as usize) {
            true => Some(Self { about, stream, filter: filter(words) }),
            false => store.lost("a filter of idempotency keys is missing"),
        }
    }

    /// Stores these entries as a new run.
    pub fn write(
        store: &Store,
        stream: Stream,
        id: u64,
        newest: Option<Time>,
        mut entries: Vec<Entry>,
    ) -> Result<Self, String> {
        entries.sort();
        let about = KeyRun { id, entries: entries.len() as u32, newest };
        let mut run = Self { about, stream, filter: filter(vec![0; filter_words(entries.len())]) };
        // Every block is written, even an empty one, so that a missing block is known to be lost.
        let mut blocks = vec![Vec::new(); run.blocks() as usize];
        for (hash, sequence) in entries {
            run.filter.insert_hash(hash);
            blocks[run.block_of(hash) as usize]
                .extend_from_slice([hash.to_le_bytes(), sequence.to_le_bytes()].as_flattened());
        }
        let pieces = run
            .filter
            .as_slice()
            .chunks(FILTER_PIECE_WORDS)
            .map(|words| words.iter().flat_map(|word| word.to_le_bytes()).collect());
        let blocks = (0..).zip(blocks).map(|(number, block)| (run.address(BLOCKS, number), block));
        let mut batch = Batch::default();
        for (address, value) in
            blocks.chain((0..).zip(pieces).map(|(number, piece)| (run.address(FILTER, number), piece)))
        {
            batch.set(&address, Some(value));
            if batch.count == BATCH_ENTRIES_MAX {
                store.write(std::mem::take(&mut batch))?;
            }
        }
        store.write(batch).map(|()| run)
    }

    /// The sequences that are stored for a hash.
    pub fn find(&self, store: &Store, hash: u64) -> impl Iterator<Item = u64> + use<> {
        let block = if self.filter.contains_hash(hash) { self.block(store, self.block_of(hash)) } else { Vec::new() };
        block.into_iter().filter(move |(stored, _)| *stored == hash).map(|(_, sequence)| sequence)
    }

    pub fn entries<'a>(&'a self, store: &'a Store) -> impl Iterator<Item = Entry> + 'a {
        (0..self.blocks()).flat_map(|number| self.block(store, number))
    }

    fn block(&self, store: &Store, number: u32) -> Vec<Entry> {
        let entry = |[hash, sequence]: &[[u8; 8]; 2]| (u64::from_le_bytes(*hash), u64::from_le_bytes(*sequence));
        let block = store.get(&self.address(BLOCKS, number), |bytes| {
            Some(bytes.as_chunks().0.as_chunks().0.iter().map(entry).collect())
        });
        block.or_else(|| store.lost("a block of idempotency keys is missing")).unwrap_or_default()
    }

    fn blocks(&self) -> u32 {
        self.about.entries.div_ceil(BLOCK_ENTRIES as u32)
    }

    /// Hashes are spread evenly, so a hash says which block it is in.
    fn block_of(&self, hash: u64) -> u32 {
        ((u128::from(hash) * u128::from(self.blocks())) >> 64) as u32
    }

    fn address(&self, part: u8, number: u32) -> Address {
        address(self.stream, Shelf::Keys, &[&self.about.id.to_be_bytes(), &[part], &number.to_be_bytes()])
    }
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
    let (shelf, mut next) = (address(stream, Shelf::Keys, &[]), 0u64);
    let run_address = |id: u64| address(stream, Shelf::Keys, &[&id.to_be_bytes()]);
    while let Some(found) = store.first_key(&run_address(next)) {
        let Some(id) =
            found.strip_prefix(&shelf[..]).and_then(|rest| rest.first_chunk()).map(|id| u64::from_be_bytes(*id))
        else {
            break;
        };
        if runs.iter().all(|run| run.about.id != id) {
            store.clear(&run_address(id))?;
        }
        next = id + 1;
    }
    Ok(())
}

fn filter_words(entries: usize) -> usize {
    (entries * FILTER_BITS_PER_ENTRY).div_ceil(64).max(1)
}

fn filter(words: Vec<u64>) -> BloomFilter {
    BloomFilter::from_vec(words).seed(&0).hashes(FILTER_HASHES)
}
