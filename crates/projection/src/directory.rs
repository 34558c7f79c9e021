//! Where a node's read models are, and how they are replaced when they cannot be trusted.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use grantbook_schema::SCHEMA_DIGEST;
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use crate::medium::Sled;
use crate::{Medium, Store};

/// Present while a store is being opened. If that kills the process, the next one does not try again.
const OPENING: &str = "opening";

/// The directory of the read models. It holds one store at a time.
pub struct ReadModels {
    /// `None` for a medium that was given.
    directory: Option<PathBuf>,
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
                open_store(&directory.join(name(generation)))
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
        Ok(Self { directory: Some(directory.to_owned()), current: Mutex::new((generation, Arc::new(store))) })
    }

    /// The store that this release keeps in a directory, if there is one. Opening changes its files, so give a copy.
    pub fn inspect(directory: &Path) -> Result<Option<Arc<Store>>, String> {
        let open = |generation| open_store(&directory.join(name(generation)))?.verified()?.without_keys().map(Arc::new);
        latest(&names_in(directory)).map(open).transpose()
    }

    /// Read models in a medium other than sled.
    pub fn over(medium: Box<dyn Medium>) -> Result<Self, String> {
        Ok(Self { directory: None, current: Mutex::new((0, Arc::new(Store::over(medium).verified()?))) })
    }

    pub fn directory(&self) -> &Path {
        self.directory.as_deref().unwrap_or(Path::new(""))
    }

    /// A store without a fault: the current one, or else a new and empty one.
    pub fn store(&self) -> io::Result<Arc<Store>> {
        let mut current = self.current.lock();
        if let Some(cause) = current.1.fault() {
            tracing::warn!("rebuilding the read models from the log: {cause}");
            current.0 += 1;
            current.1 = Arc::new(start_over(
                self.directory.as_ref().ok_or_else(|| io::Error::other("the medium cannot be replaced"))?,
                current.0,
            )?);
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
    open_store(&directory.join(name(generation))).map_err(io::Error::other)
}

fn open_store(path: &Path) -> Result<Store, String> {
    Ok(Store::over(Box::new(Sled::open(path)?)))
}
