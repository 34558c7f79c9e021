//! The entries of the read models.
//!
//! sled can lose or tear data without saying so. So every stream's rows are summed into a digest that is checked at
//! start, and any later error marks the whole store as faulty.

use std::sync::OnceLock;

use grantbook_schema::Stream;
use grantbook_schema::stored::{Checkpoint, Manifest};
use prost::Message;
use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::medium::{Medium, Place, Write};

const CLEAR_BATCH_KEYS: usize = 1024;

pub(crate) type Address = SmallVec<[u8; 64]>;

/// The kinds of entry that a stream has.
#[derive(Clone, Copy)]
pub(crate) enum Shelf {
    Manifest,
    Rows,
    Trails,
}

pub(crate) fn address(stream: Stream, shelf: Shelf, parts: &[&[u8]]) -> Address {
    let mut address = Address::from_slice(&(stream.index() as u16).to_be_bytes());
    address.push(shelf as u8);
    parts.iter().for_each(|part| address.extend_from_slice(part));
    address
}

/// The file that holds a stream's history. Each other is a run of idempotency keys.
pub(crate) const HISTORY_FILE: u64 = 0;

pub(crate) fn place(stream: Stream, file: u64, at: u64) -> Place {
    Place { stream: stream.index() as u16, file, at }
}

/// One row's share of its stream's digest.
pub(crate) fn digest(address: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(address))
}

/// Sorted keys and values. Reads do not fail: they find nothing, and leave a [`Store::fault`].
pub struct Store {
    medium: Box<dyn Medium>,
    fault: OnceLock<String>,
}

/// Writes that take effect together.
#[derive(Default)]
pub(crate) struct Batch {
    writes: Vec<Write>,
    pub count: usize,
    pub bytes: usize,
}

impl Batch {
    pub fn set(&mut self, address: &[u8], value: Option<Vec<u8>>) {
        (self.count, self.bytes) = (self.count + 1, self.bytes + value.as_ref().map_or(0, Vec::len));
        self.writes.push((address.to_vec(), value));
    }
}

impl Store {
    pub(crate) fn over(medium: Box<dyn Medium>) -> Self {
        Self { medium, fault: OnceLock::new() }
    }

    pub(crate) fn verified(self) -> Result<Self, String> {
        for stream in self.streams()? {
            let (rows, manifest) = (address(stream, Shelf::Rows, &[]), self.manifest(stream));
            let mut sum = 0u64;
            self.scan(&rows, &rows, |address, value| {
                sum = sum.wrapping_add(digest(address, value));
                true
            });
            if manifest.as_ref().is_none_or(|manifest| manifest.digest != sum) {
                self.report(format!("the rows of {stream} do not match their digest"));
            }
            // A power cut takes the end of a file. Other damage is noticed when the block is read.
            if let Some(at) = manifest.and_then(|manifest| manifest.last_block) {
                self.block(place(stream, HISTORY_FILE, at), Some);
            }
        }
        self.fault().map(str::to_owned).map_or(Ok(self), Err)
    }

    /// Drops the idempotency keys of a copy. Their files may have gone while it was made.
    pub(crate) fn without_keys(self) -> Result<Self, String> {
        let mut batch = Batch::default();
        for stream in self.streams()? {
            let manifest = Manifest { runs: Vec::new(), ..self.manifest(stream).unwrap_or_default() };
            batch.set(&address(stream, Shelf::Manifest, &[]), Some(manifest.encode_to_vec()));
        }
        self.write(batch).map(|()| self)
    }

    /// Those that have any entry.
    fn streams(&self) -> Result<Vec<Stream>, String> {
        let (mut streams, mut from) = (Vec::new(), 0u16);
        while let Some(first) = self.first_key(&from.to_be_bytes()) {
            let index = first.first_chunk().map(|index| u16::from_be_bytes(*index)).filter(|index| *index < u16::MAX);
            from = index.ok_or("they hold a foreign key")? + 1;
            streams.push(Stream::from_index((from - 1).into()));
        }
        Ok(streams)
    }

    /// Why nothing that was read from this store may be trusted.
    pub fn fault(&self) -> Option<&str> {
        self.fault.get().map(String::as_str)
    }

    /// Gives the store up, so that it is replaced.
    pub fn report(&self, cause: String) {
        let _ = self.fault.set(cause);
    }

    /// Whether no stream has been folded into it.
    pub fn is_empty(&self) -> bool {
        self.first_key(&[]).is_none()
    }

    /// How far a stream is complete.
    pub fn checkpoint(&self, stream: Stream) -> Option<Checkpoint> {
        self.manifest(stream)?.complete
    }

    pub(crate) fn manifest(&self, stream: Stream) -> Option<Manifest> {
        self.get(&address(stream, Shelf::Manifest, &[]), |bytes| Manifest::decode(bytes).ok())
    }

    /// The value at an address, as `read` decodes it. A value that it cannot decode is a fault.
    pub(crate) fn get<T>(&self, address: &[u8], read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let (mut read, mut found) = (Some(read), None);
        self.medium
            .get(address, &mut |value| found = read.take().map(|read| read(value)))
            .unwrap_or_else(|cause| self.report(cause));
        found?.or_else(|| self.lost("an entry cannot be decoded"))
    }

    /// Visits the entries under a prefix, from an address on, until `visit` returns false.
    pub(crate) fn scan(&self, prefix: &[u8], from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) {
        let scanned =
            self.medium.scan(from, &mut |address, value| address.starts_with(prefix) && visit(address, value));
        scanned.unwrap_or_else(|cause| self.report(cause));
    }

    /// A block, as `read` decodes it. One that is missing or cannot be decoded is a fault.
    pub(crate) fn block<T>(&self, place: Place, read: impl FnOnce(Vec<u8>) -> Option<T>) -> Option<T> {
        let block = self.medium.block(place).map_err(|cause| self.report(cause)).ok()?;
        read(block).or_else(|| self.lost("a block cannot be decoded"))
    }

    /// Returns where the file's next block goes.
    pub(crate) fn put_block(&self, place: Place, block: &[u8]) -> Result<u64, String> {
        self.medium.put_block(place, block)
    }

    /// Removes the stream's other files.
    pub(crate) fn keep_files(&self, stream: Stream, is_kept: impl Fn(u64) -> bool) -> Result<(), String> {
        self.medium.keep_files(stream.index() as u16, &is_kept)
    }

    /// Reports that something is missing that must be there.
    pub(crate) fn lost<T>(&self, what: &str) -> Option<T> {
        self.report(what.to_owned());
        None
    }

    pub(crate) fn write(&self, batch: Batch) -> Result<(), String> {
        self.medium.write(batch.writes)
    }

    /// Removes the entries under a prefix, a few at a time.
    pub(crate) fn clear(&self, prefix: &[u8]) -> Result<(), String> {
        let mut from = Address::from_slice(prefix);
        loop {
            let mut batch = Batch::default();
            self.scan(prefix, &from.clone(), |address, _| {
                batch.set(address, None);
                from = Address::from_slice(address);
                batch.count < CLEAR_BATCH_KEYS
            });
            if batch.count == 0 {
                return Ok(());
            }
            self.write(batch)?;
        }
    }

    /// Hands what was written to the operating system.
    pub(crate) fn sync(&self) -> Result<(), String> {
        self.medium.sync()
    }

    fn first_key(&self, from: &[u8]) -> Option<Address> {
        let mut first = None;
        self.scan(&[], from, |address, _| first.replace(Address::from_slice(address)).is_some());
        first
    }
}
