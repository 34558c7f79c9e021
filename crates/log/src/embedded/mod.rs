//! The log in one SQLite file. One thread commits whatever all streams have queued, with one fsync.

mod database;
mod keys;

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{FutureExt, StreamExt};
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};

use crate::{Appending, Entry, Erasable, Fault, Following, Log, Membership, PARTITIONS_MAX};
use database::Database;
pub use keys::FILE as KEYS_FILE;
use keys::Keys;

/// After a commit of this many records, more are sure to come, and the next one waits a moment for them.
const BUSY_RECORDS: usize = 6;
const GATHER_PAUSE: Duration = Duration::from_micros(250);
const COMMIT_RECORDS_MAX: usize = 1024;
/// How much of each stream's tail stays in memory, so that a reader that keeps up never asks SQLite.
const RECENT_RECORDS_MAX: usize = 16;

pub struct Embedded {
    tails: Arc<Vec<watch::Sender<Tail>>>,
    reader: Arc<Mutex<Database>>,
    keys: Keys,
    committer: Option<(mpsc::Sender<Append>, JoinHandle<()>)>,
}

#[derive(Default)]
struct Tail {
    end: u64,
    recent: VecDeque<Entry>,
}

struct Append {
    stream: Stream,
    record: Bytes,
    done: oneshot::Sender<Result<Option<u64>, Fault>>,
}

impl Embedded {
    /// Opens the log in a directory, creating it if need be. The caller sees to it that no other process writes.
    pub fn open(directory: &Path) -> Result<Self, Fault> {
        let writer = Database::for_writing(directory)?;
        let mut log = Self::snapshot(directory)?;
        let (queue, appends) = mpsc::channel();
        let tails = log.tails.clone();
        let thread = std::thread::Builder::new().name("log".to_owned()).spawn(move || commit(writer, &appends, &tails));
        log.committer = Some((queue, thread.map_err(|error| Fault::Refused(error.to_string()))?));
        Ok(log)
    }

    /// Makes a log that nobody has open readable from a place where nothing can be written.
    pub fn archive(directory: &Path) -> Result<(), Fault> {
        Database::for_reading(directory)?.leave_wal()
    }

    /// Opens an existing log for reading, as far as it reaches now. Another process may go on writing.
    pub fn snapshot(directory: &Path) -> Result<Self, Fault> {
        let mut reader = Database::for_reading(directory)?;
        let tails: Vec<watch::Sender<Tail>> = Stream::all(PARTITIONS_MAX).map(|_| watch::Sender::default()).collect();
        for (tail, end) in tails.iter().zip(reader.ends(PARTITIONS_MAX)?) {
            tail.send_modify(|tail| tail.end = end);
        }
        Ok(Self {
            tails: Arc::new(tails),
            reader: Arc::new(Mutex::new(reader)),
            keys: Keys::in_directory(directory),
            committer: None,
        })
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        if let Some((queue, thread)) = self.committer.take() {
            drop(queue);
            let _ = thread.join();
        }
    }
}

fn commit(mut database: Database, appends: &mpsc::Receiver<Append>, tails: &[watch::Sender<Tail>]) {
    let mut ends: Vec<u64> = tails.iter().map(|tail| tail.borrow().end).collect();
    let mut is_busy = false;
    while let Ok(first) = appends.recv() {
        if is_busy {
            std::thread::sleep(GATHER_PAUSE);
        }
        let group: Vec<Append> = std::iter::once(first).chain(appends.try_iter().take(COMMIT_RECORDS_MAX)).collect();
        is_busy = group.len() >= BUSY_RECORDS;
        let place = |append: &Append| {
            let end = &mut ends[append.stream.index()];
            *end += 1;
            (append.stream, Entry { offset: *end - 1, bytes: append.record.clone() })
        };
        let entries: Vec<(Stream, Entry)> = group.iter().map(place).collect();
        let result = database.append(&entries);
        for (append, (stream, entry)) in group.into_iter().zip(entries) {
            let offset = entry.offset;
            match result {
                Ok(()) => tails[stream.index()].send_modify(|tail| {
                    tail.end = offset + 1;
                    tail.recent.push_back(entry);
                    tail.recent.drain(..tail.recent.len().saturating_sub(RECENT_RECORDS_MAX));
                }),
                Err(_) => ends[stream.index()] -= 1,
            }
            let _ = append.done.send(result.clone().map(|()| Some(offset)));
        }
    }
}

#[async_trait]
impl Log for Embedded {
    fn partitions(&self) -> Option<u32> {
        None
    }

    fn append(&self, stream: Stream, record: Bytes, _time: Time) -> Appending {
        let (done, result) = oneshot::channel();
        if let Some((queue, _)) = &self.committer {
            let _ = queue.send(Append { stream, record, done });
        }
        result.map(|sent| sent.unwrap_or_else(|_| Err(Fault::Unknown("the log is closed".to_owned())))).boxed()
    }

    fn follow(&self, stream: Stream, from: u64) -> Following {
        let state = (self.tails[stream.index()].subscribe(), self.reader.clone(), from);
        let entries = futures::stream::try_unfold(state, move |(mut tail, reader, from)| async move {
            let recent = match tail.wait_for(|tail| tail.end > from).await {
                Err(_) => return Ok(None),
                Ok(tail) => match tail.recent.front().is_some_and(|oldest| oldest.offset <= from) {
                    true => Ok(tail.recent.iter().filter(|entry| entry.offset >= from).cloned().collect()),
                    false => Err(tail.end),
                },
            };
            let entries: Vec<Entry> = match recent {
                Ok(entries) => entries,
                Err(end) => {
                    let reader = reader.clone();
                    let read = tokio::task::spawn_blocking(move || reader.lock().read(stream, from..end));
                    read.await.map_err(|error| Fault::Unknown(error.to_string()))??
                }
            };
            let last =
                entries.last().ok_or_else(|| Fault::Damaged(format!("the records from offset {from} on are gone")))?;
            let next = last.offset + 1;
            Ok(Some((entries, (tail, reader, next))))
        });
        entries.boxed()
    }

    async fn ends(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        Ok(streams.iter().map(|stream| self.tails[stream.index()].borrow().end).collect())
    }

    async fn starts(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        Ok(vec![0; streams.len()])
    }

    async fn time(&self) -> Result<Option<Time>, Fault> {
        Ok(None)
    }

    fn erasable(&self) -> &dyn Erasable {
        &self.keys
    }

    fn join(&self, partitions: u32) -> Result<Box<dyn Membership>, Fault> {
        Ok(Box::new(Alone(watch::Sender::new(Some(Stream::all(partitions).collect())))))
    }
}

struct Alone(watch::Sender<Option<BTreeSet<Stream>>>);

#[async_trait]
impl Membership for Alone {
    fn share(&self) -> watch::Receiver<Option<BTreeSet<Stream>>> {
        self.0.subscribe()
    }

    async fn leave(self: Box<Self>) -> bool {
        self.0.send_replace(Some(BTreeSet::new()));
        false
    }
}
