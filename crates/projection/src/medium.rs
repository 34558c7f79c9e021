//! What the read models are kept in. This is the only module that touches sled.

use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use crate::block_files::BlockFiles;

const PAGE_CACHE_BYTES: u64 = 32 << 20;

/// A key, and its new value or none.
pub type Write = (Vec<u8>, Option<Vec<u8>>);

/// Where a block is: in one of a stream's numbered files, whose first block is at 0.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub stream: u16,
    pub file: u64,
    pub at: u64,
}

/// Sorted keys and values, and files of blocks. A crash may lose the latest writes, but never a part of one.
pub trait Medium: Send + Sync {
    /// Shows the value, if there is one.
    fn get(&self, key: &[u8], read: &mut dyn FnMut(&[u8])) -> Result<(), String>;

    /// Visits the entries from a key on, until `visit` returns false. It may read the medium meanwhile.
    fn scan(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), String>;

    fn write(&self, writes: Vec<Write>) -> Result<(), String>;

    /// Hands what was written to the operating system.
    fn sync(&self) -> Result<(), String>;

    /// Returns where the file's next block goes.
    fn put_block(&self, place: Place, block: &[u8]) -> Result<u64, String>;

    /// A block that is missing or damaged is an error.
    fn block(&self, place: Place) -> Result<Vec<u8>, String>;

    /// Removes the stream's other files.
    fn keep_files(&self, stream: u16, is_kept: &dyn Fn(u64) -> bool) -> Result<(), String>;
}

pub(crate) struct Sled(sled::Db, BlockFiles);

impl Sled {
    pub fn open(path: &Path) -> Result<Self, String> {
        let config = sled::Config::new().path(path).cache_capacity(PAGE_CACHE_BYTES).flush_every_ms(Some(1000));
        Ok(Self(attempt(|| config.open())?, BlockFiles(path.join("blocks"))))
    }
}

impl Medium for Sled {
    fn get(&self, key: &[u8], read: &mut dyn FnMut(&[u8])) -> Result<(), String> {
        attempt(|| self.0.get(key)).map(|value| value.iter().for_each(|value| read(value)))
    }

    fn scan(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), String> {
        let mut entries = self.0.range::<&[u8], _>((Bound::Included(from), Bound::Unbounded));
        while attempt(|| entries.next().transpose())?.is_some_and(|(key, value)| visit(&key, &value)) {}
        Ok(())
    }

    fn write(&self, writes: Vec<Write>) -> Result<(), String> {
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        attempt(|| self.0.apply_batch(batch))
    }

    fn sync(&self) -> Result<(), String> {
        attempt(|| self.0.flush().map(drop))
    }

    fn put_block(&self, place: Place, block: &[u8]) -> Result<u64, String> {
        self.1.put(place, block).map_err(|error| error.to_string())
    }

    fn block(&self, place: Place) -> Result<Vec<u8>, String> {
        self.1.get(place).map_err(|error| format!("a block cannot be read: {error}"))
    }

    fn keep_files(&self, stream: u16, is_kept: &dyn Fn(u64) -> bool) -> Result<(), String> {
        self.1.keep(stream, is_kept).map_err(|error| error.to_string())
    }
}

/// sled can panic on a corrupt file.
fn attempt<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => result.map_err(|error| error.to_string()),
        Err(_) => Err("sled panicked".to_owned()),
    }
}
