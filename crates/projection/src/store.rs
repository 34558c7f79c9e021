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

use crate::medium::{Medium, Write};

const CLEAR_BATCH_KEYS: usize = 1024;

pub(crate) type Address = SmallVec<[u8; 64]>;

/// The kinds of entry that a stream has.
#[derive(Clone, Copy)]
pub(crate) enum Shelf {
    Manifest,
    Rows,
    Blocks,
    Trails,
    Keys,
}

pub(crate) fn address(stream: Stream, shelf: Shelf, parts: &[&[u8]]) -> Address {
    let mut address = Address::from_slice(&(stream.index() as u16).to_be_bytes());
    address.push(shelf as u8);
    parts.iter().for_each(|part| address.extend_from_slice(part));
    address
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
        let mut from = Address::new();
        while let Some(first) = self.first_key(&from) {
            let index = first.first_chunk().map(|index| u16::from_be_bytes(*index)).filter(|index| *index < u16::MAX);
            let stream = Stream::from_index(index.ok_or("they hold a foreign key")?.into());
            let rows = address(stream, Shelf::Rows, &[]);
            let mut sum = 0u64;
            self.scan(&rows, &rows, |address, value| {
                sum = sum.wrapping_add(digest(address, value));
                true
            });
            if self.manifest(stream).is_none_or(|manifest| manifest.digest != sum) {
                self.report(format!("the rows of {stream} do not match their digest"));
            }
            from = Address::from_slice(&(stream.index() as u16 + 1).to_be_bytes());
        }
        self.fault().map(str::to_owned).map_or(Ok(self), Err)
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

    pub(crate) fn first_key(&self, from: &[u8]) -> Option<Address> {
        let mut first = None;
        self.scan(&[], from, |address, _| first.replace(Address::from_slice(address)).is_some());
        first
    }
}
