//! The SQL of the embedded log.
//!
//! Records of all streams go into one table in the order of arrival, so a commit touches only its last page.
//! An index by stream would add a page for each stream to every commit. It is a table filled now and then instead.

use std::ops::Range;
use std::path::{Path, PathBuf};

use grantbook_schema::Stream;
use rusqlite::{Connection, ErrorCode, OpenFlags, ffi, params};

use crate::record::{FORMAT, Unreadable};
use crate::{Entry, Fault};

const FILE: &str = "ledger.sqlite";
const UNINDEXED_RECORDS_MAX: usize = 4096;
const READ_BYTES_MAX: usize = 512 * 1024;

const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS records (
        id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, place INTEGER NOT NULL, record BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS places (
        stream INTEGER, place INTEGER, id INTEGER NOT NULL, PRIMARY KEY (stream, place)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS placed (through INTEGER NOT NULL);
    INSERT INTO placed SELECT 0 WHERE NOT EXISTS (SELECT * FROM placed);";

const INDEX: &str = "
    INSERT OR REPLACE INTO places SELECT stream, place, id FROM records WHERE id > (SELECT through FROM placed);
    UPDATE placed SET through = (SELECT coalesce(max(id), 0) FROM records);";

const READ_INDEXED: &str = "
    SELECT places.place, record FROM places CROSS JOIN records USING (id)
    WHERE places.stream = ?1 AND places.place >= ?2 AND places.place < ?3 ORDER BY places.place";

const READ_UNINDEXED: &str = "
    SELECT place, record FROM records
    WHERE id > (SELECT through FROM placed) AND stream = ?1 AND place >= ?2 AND place < ?3 ORDER BY id";

pub struct Database {
    connection: Connection,
    path: PathBuf,
    unindexed: usize,
}

impl Database {
    pub fn for_writing(directory: &Path) -> Result<Self, Fault> {
        let created = std::fs::create_dir_all(directory);
        created.map_err(|error| Fault::Refused(format!("cannot create {}: {error}", directory.display())))?;
        let mut database = Self::open(directory, OpenFlags::SQLITE_OPEN_CREATE)?;
        database.run(|connection| {
            connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")?;
            match connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? {
                0 => connection.execute_batch(&format!("BEGIN; {TABLES} PRAGMA user_version = {FORMAT}; COMMIT;")),
                _ => Ok(()),
            }
        })?;
        // The first commit indexes whatever earlier processes left.
        Ok(Self { unindexed: UNINDEXED_RECORDS_MAX, ..database })
    }

    pub fn for_reading(directory: &Path) -> Result<Self, Fault> {
        match directory.join(FILE).exists() {
            true => Self::open(directory, OpenFlags::empty()),
            false => Err(Fault::Refused(format!("there is no ledger in {}", directory.display()))),
        }
    }

    fn open(directory: &Path, flags: OpenFlags) -> Result<Self, Fault> {
        let path = directory.join(FILE);
        let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&path, flags).map_err(|error| fault(&path, &error))?;
        check_format(&path, &connection)?;
        Ok(Self { connection, path, unindexed: 0 })
    }

    pub fn leave_wal(&mut self) -> Result<(), Fault> {
        self.run(|connection| connection.execute_batch("PRAGMA journal_mode = DELETE"))
    }

    /// Stores all of these, or none.
    pub fn append(&mut self, entries: &[(Stream, Entry)]) -> Result<(), Fault> {
        let indexes = self.unindexed >= UNINDEXED_RECORDS_MAX;
        self.run(|connection| {
            // Cached statements, because `Transaction` parses its BEGIN and COMMIT every time.
            connection.prepare_cached("BEGIN IMMEDIATE")?.execute([])?;
            let mut insert =
                connection.prepare_cached("INSERT INTO records (stream, place, record) VALUES (?, ?, ?)")?;
            for (stream, entry) in entries {
                insert.execute(params![stream.index() as i64, entry.offset as i64, &entry.bytes[..]])?;
            }
            if indexes {
                connection.execute_batch(INDEX)?;
            }
            connection.prepare_cached("COMMIT")?.execute([]).map(drop)
        })?;
        self.unindexed = if indexes { 0 } else { self.unindexed + entries.len() };
        Ok(())
    }

    /// The first of the entries at these offsets.
    pub fn read(&mut self, stream: Stream, offsets: Range<u64>) -> Result<Vec<Entry>, Fault> {
        self.run(|connection| {
            let snapshot = connection.transaction()?;
            let (mut entries, mut bytes) = (Vec::new(), 0);
            for query in [READ_INDEXED, READ_UNINDEXED] {
                let mut statement = snapshot.prepare_cached(query)?;
                let mut rows = statement.query([stream.index() as i64, offsets.start as i64, offsets.end as i64])?;
                while bytes < READ_BYTES_MAX
                    && let Some(row) = rows.next()?
                {
                    let record = row.get_ref(1)?.as_bytes().unwrap_or_default().to_vec();
                    bytes += record.len();
                    entries.push(Entry { offset: row.get::<_, i64>(0)? as u64, bytes: record.into() });
                }
            }
            Ok(entries)
        })
    }

    /// The end of each stream.
    pub fn ends(&mut self, partitions: u32) -> Result<Vec<u64>, Fault> {
        self.run(|connection| {
            let snapshot = connection.transaction()?;
            let mut indexed = snapshot.prepare("SELECT coalesce(max(place) + 1, 0) FROM places WHERE stream = ?")?;
            let end =
                |stream: Stream| indexed.query_row([stream.index() as i64], |row| Ok(row.get::<_, i64>(0)? as u64));
            let mut ends = Stream::all(partitions).map(end).collect::<rusqlite::Result<Vec<u64>>>()?;
            let mut unindexed =
                snapshot.prepare("SELECT stream, place FROM records WHERE id > (SELECT through FROM placed)")?;
            let mut rows = unindexed.query([])?;
            while let Some(row) = rows.next()? {
                if let Some(end) = ends.get_mut(row.get::<_, i64>(0)? as usize) {
                    *end = (*end).max((row.get::<_, i64>(1)? as u64).saturating_add(1));
                }
            }
            Ok(ends)
        })
    }

    fn run<T>(&mut self, work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T, Fault> {
        let result = work(&mut self.connection).map_err(|error| fault(&self.path, &error));
        if !self.connection.is_autocommit() {
            let _ = self.connection.execute_batch("ROLLBACK");
        }
        result
    }
}

/// The format of a file that this release can use. It is 0 for a new one.
pub fn check_format(path: &Path, connection: &Connection) -> Result<u32, Fault> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(|error| fault(path, &error))? {
        format if format > FORMAT => {
            Err(Fault::Damaged(format!("{} was left untouched: {}", path.display(), Unreadable::Newer(format))))
        }
        format => Ok(format),
    }
}

pub fn fault(path: &Path, error: &rusqlite::Error) -> Fault {
    let path = path.display();
    let extended = error.sqlite_error().map(|error| error.extended_code.get());
    match error.sqlite_error_code() {
        // A commit whose frames were not all written cannot be recovered later, so these are certain.
        code if code == Some(ErrorCode::DiskFull)
            || matches!(extended, Some(ffi::SQLITE_IOERR_WRITE | ffi::SQLITE_IOERR_SHMSIZE)) =>
        {
            Fault::Refused(format!("cannot write {path}: the disk is full or failing ({error}); free some space"))
        }
        Some(ErrorCode::SystemIoFailure) => Fault::Unknown(format!("the disk failed under {path}: {error}")),
        None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
            Fault::Damaged(format!("{path} is damaged ({error}); restore a backup"))
        }
        Some(_) => Fault::Refused(format!("cannot use {path}: {error}")),
    }
}
