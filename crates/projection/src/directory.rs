//! Where a node's sled is, and how it is opened or replaced. Only damage or another layout replaces it.
//!
//! Its directory is named after its layout and its generation, as in `5f0c2a9e41d7b386-2`. A release that changes no
//! layout finds the sled of the release before it, and replays nothing.

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use grantbook_schema::Shaped;
use grantbook_schema::stored::{Block, HistoryIndex, Manifest, Progress, SnapshotMark};
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use crate::shared_backend::SharedBackend;
use crate::sled_backend::SledBackend;
use crate::{StorageBackend, StorageFault};

/// Raise this when stored bytes change in a way that no proto shows: an address, a snapshot's keys, the framing or
/// compression of blocks, a run's index or Bloom filter, the journal, a hash, or the format of sled's own files.
const STORE_VERSION: u64 = 2;

/// All that decides whether a store can be read. A shape covers the messages inside it too.
///
/// `Decision` is not here: the history holds the log's own bytes, which every later release reads.
const LAYOUT: [u64; 7] = [
    STORE_VERSION,
    grantbook_domain::rows::LAYOUT,
    Manifest::SHAPE,
    Progress::SHAPE,
    HistoryIndex::SHAPE,
    Block::SHAPE,
    SnapshotMark::SHAPE,
];

/// Present while a node starts. If opening sled kills the process, the next one does not try again.
const OPENING_MARKER: &str = "opening";

/// Written and removed, to learn whether the disk works.
const PROBE_FILE: &str = "probe";
/// Two of sled's segments.
const PROBE_BYTES: u64 = 1 << 20;
/// Every stream asks while the disk fails, and they share the answer for this long.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// Checks a sled that was just opened. If it returns damage, the sled is replaced.
pub(crate) type Check = fn(&Arc<SharedBackend>) -> Result<(), StorageFault>;

/// It holds one sled at a time.
pub(crate) struct Directory {
    path: PathBuf,
    /// The highest that was found or tried.
    generation: AtomicU64,
    failed_probe: Mutex<Option<(Instant, StorageFault)>>,
}

impl Directory {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), generation: AtomicU64::new(0), failed_probe: Mutex::new(None) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Like [`Self::open`], but it gives up on a sled that has killed the process before.
    pub fn open_at_start(&self, check: Check) -> Result<Arc<SharedBackend>, StorageFault> {
        if self.path.is_file() {
            fs::remove_file(&self.path).map_err(fault_of)?;
        }
        let marker = self.path.join(OPENING_MARKER);
        if marker.exists() {
            self.find_latest()?;
            return self.start_over("the last attempt to open them did not finish");
        }
        fs::create_dir_all(&self.path).map_err(fault_of)?;
        File::create(&marker).map_err(fault_of)?;
        let opened = self.open(check);
        let _ = fs::remove_file(marker);
        opened
    }

    /// Opens the sled that is there, or starts an empty one if that is missing, corrupt or of another layout.
    pub fn open(&self, check: Check) -> Result<Arc<SharedBackend>, StorageFault> {
        match self.open_checked(check) {
            Ok(Some(shared)) => Ok(shared),
            Ok(None) if self.names()?.iter().all(|name| name == OPENING_MARKER) => self.create(),
            Ok(None) => self.start_over("they are from another release"),
            Err(StorageFault::Damage(cause)) => self.start_over(&cause),
            Err(passing) => Err(passing),
        }
    }

    fn open_checked(&self, check: Check) -> Result<Option<Arc<SharedBackend>>, StorageFault> {
        let Some(backend) = self.open_latest()? else { return Ok(None) };
        let shared = SharedBackend::new(backend);
        check(&shared)?;
        Ok(Some(shared))
    }

    /// The sled of this layout, unchecked, if there is one.
    pub fn open_latest(&self) -> Result<Option<Box<dyn StorageBackend>>, StorageFault> {
        let Some(generation) = self.find_latest()? else { return Ok(None) };
        Ok(Some(Box::new(SledBackend::open(&store_path(&self.path, generation))?)))
    }

    fn find_latest(&self) -> Result<Option<u64>, StorageFault> {
        let prefix = layout_prefix();
        let names = self.names()?;
        let latest: Option<u64> = names.iter().filter_map(|name| name.strip_prefix(&prefix)?.parse().ok()).max();
        self.generation.fetch_max(latest.unwrap_or(0), Ordering::Relaxed);
        Ok(latest)
    }

    /// Empties the directory, and starts a new sled in it.
    pub fn start_over(&self, cause: &str) -> Result<Arc<SharedBackend>, StorageFault> {
        self.remove_all().map_err(fault_of)?;
        let shared = self.create()?;
        tracing::warn!("rebuilding the read models from the log: {cause}");
        Ok(shared)
    }

    /// It gets a new name, because the lock of the sled before it can outlive that.
    fn create(&self) -> Result<Arc<SharedBackend>, StorageFault> {
        let generation = self.generation.fetch_add(1, Ordering::Relaxed) + 1;
        let backend = SledBackend::open(&store_path(&self.path, generation))?;
        Ok(SharedBackend::new(Box::new(backend)))
    }

    fn remove_all(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// Fails unless a new file can be written now.
    pub fn check_disk(&self) -> Result<(), StorageFault> {
        let mut failed_probe = self.failed_probe.lock();
        if let Some((probed_at, fault)) = &*failed_probe
            && probed_at.elapsed() < PROBE_INTERVAL
        {
            return Err(fault.clone());
        }
        let probed = self.write_probe().map_err(fault_of);
        let _ = fs::remove_file(self.path.join(PROBE_FILE));
        *failed_probe = probed.clone().err().map(|fault| (Instant::now(), fault));
        probed
    }

    fn write_probe(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let mut file = File::create(self.path.join(PROBE_FILE))?;
        io::copy(&mut io::repeat(1).take(PROBE_BYTES), &mut file)?;
        file.sync_all()
    }

    fn names(&self) -> Result<Vec<String>, StorageFault> {
        match names_in(&self.path) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(Vec::new()),
            names => names.map_err(fault_of),
        }
    }
}

fn fault_of(error: io::Error) -> StorageFault {
    StorageFault::of_io("their directory cannot be used", &error)
}

fn names_in(directory: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(directory)? {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    Ok(names)
}

fn layout_prefix() -> String {
    let hash = xxh3_64(LAYOUT.map(u64::to_le_bytes).as_flattened());
    format!("{hash:016x}-")
}

fn store_path(directory: &Path, generation: u64) -> PathBuf {
    directory.join(format!("{}{generation}", layout_prefix()))
}
