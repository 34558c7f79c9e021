//! Read models in memory. After a crash any prefix of the writes may be what is left.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use grantbook_projection::{Medium, Place, Write};
use parking_lot::Mutex;

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    writes: Vec<Vec<Write>>,
}

impl Disk {
    pub fn writes(&self) -> usize {
        self.0.lock().writes.len()
    }

    /// Another disk, which has only the first writes of this one.
    pub fn after(&self, count: usize) -> Self {
        let disk = Self::default();
        self.0.lock().writes.iter().take(count).for_each(|writes| disk.apply(writes.clone()));
        disk
    }

    fn apply(&self, writes: Vec<Write>) {
        let mut contents = self.0.lock();
        for (key, value) in writes.iter().cloned() {
            match value {
                Some(value) => contents.entries.insert(key, value),
                None => contents.entries.remove(&key),
            };
        }
        contents.writes.push(writes);
    }

    fn first(&self, from: Bound<&[u8]>) -> Option<(Vec<u8>, Vec<u8>)> {
        self.0
            .lock()
            .entries
            .range::<[u8], _>((from, Bound::Unbounded))
            .next()
            .map(|(key, value)| (key.clone(), value.clone()))
    }
}

/// Blocks lie among the entries, after all that their stream has of those.
const BLOCKS: u8 = u8::MAX;

fn key_of(Place { stream, file, at }: Place) -> Vec<u8> {
    [&stream.to_be_bytes()[..], &[BLOCKS], &file.to_be_bytes(), &at.to_be_bytes()].concat()
}

impl Medium for Disk {
    fn get(&self, key: &[u8], read: &mut dyn FnMut(&[u8])) -> Result<(), String> {
        let value = self.0.lock().entries.get(key).cloned();
        value.iter().for_each(|value| read(value));
        Ok(())
    }

    fn scan(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), String> {
        let mut next = self.first(Bound::Included(from));
        while let Some((key, _)) = next.filter(|(key, value)| key[2] == BLOCKS || visit(key, value)) {
            next = self.first(Bound::Excluded(&key));
        }
        Ok(())
    }

    fn write(&self, writes: Vec<Write>) -> Result<(), String> {
        self.apply(writes);
        Ok(())
    }

    fn sync(&self) -> Result<(), String> {
        Ok(())
    }

    fn put_block(&self, place: Place, block: &[u8]) -> Result<u64, String> {
        self.write(vec![(key_of(place), Some(block.to_vec()))]).map(|()| place.at + 1)
    }

    fn block(&self, place: Place) -> Result<Vec<u8>, String> {
        self.0.lock().entries.get(&key_of(place)).cloned().ok_or_else(|| format!("there is no block at {place:?}"))
    }

    fn keep_files(&self, stream: u16, is_kept: &dyn Fn(u64) -> bool) -> Result<(), String> {
        let prefix = [&stream.to_be_bytes()[..], &[BLOCKS]].concat();
        let is_dropped = |key: &&Vec<u8>| {
            key.strip_prefix(&prefix[..])
                .and_then(<[u8]>::first_chunk)
                .is_some_and(|file| !is_kept(u64::from_be_bytes(*file)))
        };
        let dropped: Vec<Write> =
            self.0.lock().entries.keys().filter(is_dropped).map(|key| (key.clone(), None)).collect();
        if dropped.is_empty() { Ok(()) } else { self.write(dropped) }
    }
}
