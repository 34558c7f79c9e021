//! A node's directory, and the lock that keeps a second process out of it.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use grantbook_engine::MasterKey;

pub const DEFAULT: &str = "grantbook-data";
pub const DEMO_DEFAULT: &str = "grantbook-demo";

pub const ADMIN_KEY: &str = "admin-key";
pub const MASTER_KEY: &str = "master-key";
/// The URL of the server that last ran here.
pub const ADDRESS: &str = "address";
/// Present once the embedded log has moved to Kafka.
pub const MIGRATED: &str = "migrated";
pub const LOCK: &str = "lock";

#[derive(Args)]
pub struct DirOptions {
    /// Holds the embedded log, the read models and the keys that the server makes. [default: grantbook-data]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
}

#[derive(Args)]
pub struct MasterKeyOptions {
    /// Seals secrets, and authenticates nodes to each other: 32 characters or more. An embedded ledger makes its own.
    #[arg(long, value_name = "SECRET")]
    master_key: Option<String>,
}

pub struct DataDir {
    pub path: PathBuf,
    lock: Option<File>,
}

impl DirOptions {
    pub fn or(&self, default: &str) -> DataDir {
        DataDir::at(self.data_dir.as_deref().unwrap_or(default.as_ref()))
    }
}

impl MasterKeyOptions {
    /// The key that was given, or else the directory's own.
    pub fn find(&self, directory: &DataDir) -> Result<Option<MasterKey>> {
        let text = self
            .master_key
            .clone()
            .filter(|key| !key.is_empty())
            .map_or_else(|| directory.read(MASTER_KEY), |key| Ok(Some(key)))?;
        text.map(|text| MasterKey::new(text.trim_end_matches(['\r', '\n'])).map_err(anyhow::Error::msg)).transpose()
    }

    pub fn required(&self, directory: &DataDir) -> Result<MasterKey> {
        self.find(directory)?.with_context(|| {
            let file = directory.path.join(MASTER_KEY);
            format!("the ledger's master key is missing: set GRANTBOOK_MASTER_KEY, or put it in {}", file.display())
        })
    }
}

impl DataDir {
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), lock: None }
    }

    /// Creates the directory if need be, and holds it until this is dropped.
    pub fn locked(self) -> Result<Self> {
        if self.lock.is_some() {
            return Ok(self);
        }
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let opened = builder
            .recursive(true)
            .create(&self.path)
            .and_then(|()| File::options().create(true).append(true).open(self.path.join(LOCK)));
        let lock = opened.with_context(|| format!("cannot use the data directory {}", self.path.display()))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { lock: Some(lock), ..self }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "{} is in use by another Grantbook process; stop that one, or use another --data-dir",
                    self.path.display()
                )
            }
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock {}", self.path.display()))
            }
        }
    }

    /// Like `locked`, for a directory that must hold an embedded log.
    pub fn locked_with_log(self) -> Result<Self> {
        if !self.log().exists() {
            bail!("there is no ledger in {}; give its --data-dir, or --kafka", self.path.display());
        }
        self.locked()
    }

    pub fn check_not_migrated(&self) -> Result<()> {
        self.read(MIGRATED)?.map_or(Ok(()), |flags| bail!("this ledger has moved to Kafka; use it with {flags}"))
    }

    pub fn remove_erasable_keys(&self) -> Result<()> {
        let path = self.log().join(grantbook_log::embedded::KEYS_FILE);
        if path.exists() {
            fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))
        } else {
            Ok(())
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.lock.is_none() && File::open(self.path.join(LOCK)).is_ok_and(|lock| lock.try_lock_shared().is_err())
    }

    pub fn log(&self) -> PathBuf {
        self.path.join("log")
    }

    pub fn read_models(&self) -> PathBuf {
        self.path.join("read-models")
    }

    pub fn read(&self, name: &str) -> Result<Option<String>> {
        let path = self.path.join(name);
        path.exists().then(|| Ok(crate::files::read_text(&path)?.trim_end_matches(['\r', '\n']).to_owned())).transpose()
    }

    /// Writes a small file durably and whole, for its owner's eyes only.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        let (path, draft) = (self.path.join(name), self.path.join(format!("{name}.new")));
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut write = || {
            let mut file = options.write(true).create(true).truncate(true).open(&draft)?;
            writeln!(file, "{text}")?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            File::open(&self.path)?.sync_all()
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
