//! Files of checksummed blocks, for what is written once and seldom read.
//!
//! sled would keep each block two or three times over, and read them all again at its next start.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::medium::Place;

/// A block's length, and its checksum.
const HEADER_BYTES: usize = 12;

/// A directory with one more for each stream. A file is opened for each use, so any number of them takes no descriptors.
pub(crate) struct BlockFiles(pub PathBuf);

impl BlockFiles {
    pub fn put(&self, place: Place, block: &[u8]) -> io::Result<u64> {
        if place.at == 0 {
            fs::create_dir_all(self.directory(place.stream))?;
        }
        let length = u32::try_from(block.len()).map_err(io::Error::other)?;
        let framed = [&length.to_le_bytes()[..], &xxh3_64_with_seed(block, place.at).to_le_bytes(), block].concat();
        File::options()
            .write(true)
            .create(true)
            .truncate(place.at == 0)
            .open(self.path(place))?
            .write_all_at(&framed, place.at)?;
        Ok(place.at + framed.len() as u64)
    }

    pub fn get(&self, place: Place) -> io::Result<Vec<u8>> {
        let (file, mut header) = (File::open(self.path(place))?, [0; HEADER_BYTES]);
        file.read_exact_at(&mut header, place.at)?;
        let [a, b, c, d, checksum @ ..] = header;
        // A damaged length must not decide how much is allocated.
        let mut block = vec![0; u64::from(u32::from_le_bytes([a, b, c, d])).min(file.metadata()?.len()) as usize];
        file.read_exact_at(&mut block, place.at + HEADER_BYTES as u64)?;
        match xxh3_64_with_seed(&block, place.at).to_le_bytes() == checksum {
            true => Ok(block),
            false => Err(io::Error::other("it does not match its checksum")),
        }
    }

    pub fn keep(&self, stream: u16, is_kept: &dyn Fn(u64) -> bool) -> io::Result<()> {
        for entry in fs::read_dir(self.directory(stream)).into_iter().flatten() {
            let entry = entry?;
            if !entry.file_name().to_str().and_then(|name| name.parse().ok()).is_some_and(is_kept) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    fn directory(&self, stream: u16) -> PathBuf {
        self.0.join(stream.to_string())
    }

    fn path(&self, place: Place) -> PathBuf {
        self.directory(place.stream).join(place.file.to_string())
    }
}
