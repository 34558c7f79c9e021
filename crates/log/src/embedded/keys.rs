//! The erasable keys, in a SQLite file of their own that overwrites what it deletes and keeps no journal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior, params};

use super::database::{check_format, fault};
use crate::erasable::READ_CHANGES_MAX;
use crate::record::FORMAT;
use crate::{Change, Erasable, Fault};

pub const FILE: &str = "keys.sqlite";

const SETTINGS: &str = "
    PRAGMA secure_delete = ON; PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;";
const TABLE: &str = "
    CREATE TABLE IF NOT EXISTS keys (place INTEGER PRIMARY KEY AUTOINCREMENT, id INTEGER NOT NULL UNIQUE, value BLOB NOT NULL);";

pub struct Keys {
    path: PathBuf,
    connection: Arc<Mutex<Option<Connection>>>,
}

impl Keys {
    /// The file is made by the first write.
    pub fn in_directory(directory: &Path) -> Self {
        Self { path: directory.join(FILE), connection: Arc::default() }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Fault> {
        let (path, connection) = (self.path.clone(), self.connection.clone());
        let run = move || {
            let mut connection = connection.lock();
            let connection = match &mut *connection {
                Some(connection) => connection,
                closed => closed.insert(open(&path)?),
            };
            work(connection).map_err(|error| fault(&path, &error))
        };
        tokio::task::spawn_blocking(run).await.map_err(|error| Fault::Unknown(error.to_string()))?
    }
}

fn open(path: &Path) -> Result<Connection, Fault> {
    let connection = Connection::open(path).map_err(|error| fault(path, &error))?;
    let setup = match check_format(path, &connection)? {
        0 => format!("{SETTINGS} BEGIN IMMEDIATE; {TABLE} PRAGMA user_version = {FORMAT}; COMMIT;"),
        _ => SETTINGS.to_owned(),
    };
    connection.execute_batch(&setup).map_err(|error| fault(path, &error))?;
    Ok(connection)
}

#[async_trait]
impl Erasable for Keys {
    async fn write(&self, changes: Vec<Change>) -> Result<(), Fault> {
        self.run(move |connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            for (id, value) in changes {
                transaction
                    .prepare_cached("INSERT OR REPLACE INTO keys (id, value) VALUES (?, ?)")?
                    .execute(params![id as i64, &value[..]])?;
            }
            transaction.commit()
        })
        .await
    }

    async fn read(&self, from: u64) -> Result<(Vec<Change>, u64), Fault> {
        if !self.path.exists() {
            return Ok((Vec::new(), from));
        }
        self.run(move |connection| {
            let mut select = connection
                .prepare_cached("SELECT place, id, value FROM keys WHERE place >= ? ORDER BY place LIMIT ?")?;
            let (mut rows, mut changes, mut next) =
                (select.query([from as i64, READ_CHANGES_MAX as i64])?, Vec::new(), from);
            while let Some(row) = rows.next()? {
                next = row.get::<_, i64>(0)? as u64 + 1;
                changes.push((row.get::<_, i64>(1)? as u64, row.get::<_, Vec<u8>>(2)?.into()));
            }
            Ok((changes, next))
        })
        .await
    }
}
