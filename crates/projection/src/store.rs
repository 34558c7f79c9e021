//! The only module that touches sled.
//!
//! sled can lose or tear data without saying so, and can panic on a corrupt file. So every stream's rows are summed
//! into a digest that is checked at start, and any later error marks the whole store as faulty.

use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::{fs, io};

use grantbook_schema::stored::{Checkpoint, Manifest};
use grantbook_schema::{SCHEMA_DIGEST, Stream};
use parking_lot::Mutex;
use prost::Message;
use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const PAGE_CACHE_BYTES: u64 = 32 << 20;
const CLEAR_BATCH_KEYS: usize = 1024;
/// Present while a store is being opened. If that kills the process, the next one does not try again.
const OPENING: &str = "opening";

pub(crate) type Address = SmallVec<[u8; 64]>;

/// The kinds of entry that a stream has.
#[derive(Clone, Copy)]
pub(crate) enum Shelf {
    Manifest,
    Rows,
    History,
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

/// The directory of the read models. It holds one store at a time.
pub struct ReadModels {
    directory: PathBuf,
    current: Mutex<(u64, Arc<Store>)>,
}

impl ReadModels {
    /// Opens the store that is there, or starts an empty one if that is missing, damaged or from another release.
    pub fn open(directory: &Path) -> io::Result<Self> {
        if directory.is_file() {
            fs::remove_file(directory)?;
        }
        fs::create_dir_all(directory)?;
        let marker = directory.join(OPENING);
        let names = names_in(directory);
        let found = latest(&names);
        let opened = match found {
            None if names.is_empty() => Err(None),
            None => Err(Some("they are from another release".to_owned())),
            Some(_) if marker.exists() => Err(Some("the last attempt to open them did not finish".to_owned())),
            Some(generation) => {
                fs::write(&marker, "")?;
                Store::open(&directory.join(name(generation)))
                    .and_then(Store::verified)
                    .map(|store| (generation, store))
                    .map_err(Some)
            }
        };
        let (generation, store) = match opened {
            Ok(opened) => opened,
            Err(cause) => {
                cause.iter().for_each(|cause| tracing::warn!("rebuilding the read models from the log: {cause}"));
                let generation = found.map_or(1, |generation| generation + 1);
                (generation, start_over(directory, generation)?)
            }
        };
        let _ = fs::remove_file(marker);
        Ok(Self { directory: directory.to_owned(), current: Mutex::new((generation, Arc::new(store))) })
    }

    /// The store that this release keeps in a directory, if there is one. Opening changes its files, so give a copy.
    pub fn inspect(directory: &Path) -> Result<Option<Arc<Store>>, String> {
        let open = |generation| Store::open(&directory.join(name(generation)))?.verified().map(Arc::new);
        latest(&names_in(directory)).map(open).transpose()
    }

    /// A store without a fault: the current one, or else a new and empty one.
    pub fn store(&self) -> io::Result<Arc<Store>> {
        let mut current = self.current.lock();
        if let Some(cause) = current.1.fault() {
            tracing::warn!("rebuilding the read models from the log: {cause}");
            current.0 += 1;
            current.1 = Arc::new(start_over(&self.directory, current.0)?);
        }
        Ok(current.1.clone())
    }
}

fn names_in(directory: &Path) -> Vec<String> {
    fs::read_dir(directory)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect()
}

/// The newest generation that this release has made.
fn latest(names: &[String]) -> Option<u64> {
    names.iter().filter_map(|name| name.strip_prefix(&layout())?.parse().ok()).max()
}

fn layout() -> String {
    let parts = [env!("CARGO_PKG_VERSION"), SCHEMA_DIGEST, grantbook_domain::rows::LAYOUT];
    format!("{:016x}-", xxh3_64(parts.concat().as_bytes()))
}

fn name(generation: u64) -> String {
    format!("{}{generation}", layout())
}

/// A new directory each time, because sled's lock on the old one can outlive it.
fn start_over(directory: &Path, generation: u64) -> io::Result<Store> {
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path()))?;
    }
    Store::open(&directory.join(name(generation))).map_err(io::Error::other)
}

/// Sorted keys and values. Reads do not fail: they find nothing, and leave a [`Store::fault`].
pub struct Store {
    db: sled::Db,
    fault: OnceLock<String>,
}

/// Writes that take effect together.
#[derive(Default)]
pub(crate) struct Batch {
    writes: sled::Batch,
    pub count: usize,
    pub bytes: usize,
}

impl Batch {
    pub fn set(&mut self, address: &[u8], value: Option<Vec<u8>>) {
        (self.count, self.bytes) = (self.count + 1, self.bytes + value.as_ref().map_or(0, Vec::len));
        match value {
            Some(value) => self.writes.insert(address, value),
            None => self.writes.remove(address),
        }
    }
}

impl Store {
    fn open(path: &Path) -> Result<Self, String> {
        let config = sled::Config::new().path(path).cache_capacity(PAGE_CACHE_BYTES).flush_every_ms(Some(1000));
        Ok(Self { db: attempt(|| config.open())?, fault: OnceLock::new() })
    }

    fn verified(self) -> Result<Self, String> {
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
        let value = self.reading(|| self.db.get(address))??;
        read(&value).or_else(|| self.lost("an entry cannot be decoded"))
    }

    /// Visits the entries under a prefix, from an address on, until `visit` returns false.
    pub(crate) fn scan(&self, prefix: &[u8], from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) {
        let mut entries = self.db.range::<&[u8], _>((Bound::Included(from), Bound::Unbounded));
        while let Some((address, value)) = self.reading(|| entries.next().transpose()).flatten() {
            if !address.starts_with(prefix) || !visit(&address, &value) {
                break;
            }
        }
    }

    /// Reports that something is missing that must be there.
    pub(crate) fn lost<T>(&self, what: &str) -> Option<T> {
        self.report(what.to_owned());
        None
    }

    pub(crate) fn write(&self, batch: Batch) -> Result<(), String> {
        attempt(|| self.db.apply_batch(batch.writes))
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
        attempt(|| self.db.flush().map(drop))
    }

    pub(crate) fn first_key(&self, from: &[u8]) -> Option<Address> {
        let mut first = None;
        self.scan(&[], from, |address, _| first.replace(Address::from_slice(address)).is_some());
        first
    }

    fn reading<T>(&self, read: impl FnOnce() -> sled::Result<T>) -> Option<T> {
        attempt(read).map_err(|cause| self.report(cause)).ok()
    }
}

fn attempt<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => result.map_err(|error| error.to_string()),
        Err(_) => Err("sled panicked".to_owned()),
    }
}
