//! One process's way to the log, to its peers and to the readers of events. It does all that their contracts allow.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{FutureExt, StreamExt};
use grantbook_engine::{Mark, PeerFault, Peers, Published, Sink};
use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_log::{Appending, Change, Entry, Erasable, Fault, Following, Log, Membership};
use grantbook_schema::{Stream, Time};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::world::{PARTITIONS, World};

pub const LATE_MILLIS_MAX: u64 = 3000;

type Append = (Stream, Bytes, Time, oneshot::Sender<Result<Option<u64>, Fault>>);

pub struct Link {
    world: Arc<World>,
    /// Once it is cancelled, nothing that the process does has any effect.
    pub death: CancellationToken,
    /// Until then the process hears nothing from the log, though its appends still arrive.
    pub deaf_until: Mutex<Instant>,
    pub skew_seconds: AtomicI64,
    pub share: watch::Sender<Option<BTreeSet<Stream>>>,
    appends: mpsc::UnboundedSender<Append>,
}

/// A handle that the engine can own.
#[derive(Clone)]
pub struct Wire(pub Arc<Link>);

fn unknown() -> Fault {
    Fault::Unknown("no answer".to_owned())
}

impl Link {
    pub fn new(world: &Arc<World>) -> Arc<Self> {
        let (appends, queue) = mpsc::unbounded_channel();
        tokio::spawn(broker(world.clone(), queue));
        let share = watch::Sender::new(Some(BTreeSet::new()));
        Arc::new(Self {
            world: world.clone(),
            death: CancellationToken::new(),
            deaf_until: Mutex::new(Instant::now()),
            skew_seconds: AtomicI64::new(0),
            share,
            appends,
        })
    }

    pub fn clock(&self) -> Time {
        self.world.now().plus_seconds(self.skew_seconds.load(Ordering::Relaxed))
    }

    /// Brings an answer back, or does not.
    async fn answer<T>(&self, answer: T) -> Result<T, Fault> {
        self.world.travel().await;
        let until = *self.deaf_until.lock();
        if until > Instant::now() {
            tokio::time::sleep_until(until).await;
        }
        if self.death.is_cancelled() || self.world.strikes("answers lost") { Err(unknown()) } else { Ok(answer) }
    }

    fn alive(&self) -> Result<(), String> {
        if self.death.is_cancelled() || self.world.strikes("deliveries failed") {
            Err("no answer".to_owned())
        } else {
            Ok(())
        }
    }
}

/// Takes one process's appends in order. Those under way when it dies still arrive.
async fn broker(world: Arc<World>, mut queue: mpsc::UnboundedReceiver<Append>) {
    while let Some((stream, record, time, done)) = queue.recv().await {
        world.travel().await;
        let _ = done.send(match () {
            () if time.seconds_since(world.now()) > CLOCK_SKEW_SECONDS_MAX => {
                Err(Fault::Refused("from the future".to_owned()))
            }
            () if world.strikes("appends refused") => Err(Fault::Refused("refused".to_owned())),
            () if world.strikes("appends lost") => Err(unknown()),
            () if world.strikes("appends unacknowledged") => {
                Err(unknown()).inspect_err(|_| _ = world.store(stream, record))
            }
            () if world.strikes("appends stored late") => {
                Err(unknown()).inspect_err(|_| store_late(&world, stream, record))
            }
            () if world.strikes("appends repeated") => {
                store_late(&world, stream, record.clone());
                world.store(stream, record);
                Ok(None)
            }
            () => Ok(Some(world.store(stream, record))),
        });
    }
}

fn store_late(world: &Arc<World>, stream: Stream, record: Bytes) {
    let world = world.clone();
    tokio::spawn(async move {
        world.pause(LATE_MILLIS_MAX).await;
        world.store(stream, record);
    });
}

#[async_trait]
impl Log for Wire {
    fn partitions(&self) -> Option<u32> {
        Some(PARTITIONS)
    }

    fn append(&self, stream: Stream, record: Bytes, time: Time) -> Appending {
        let (link, (done, result)) = (self.0.clone(), oneshot::channel());
        if !link.death.is_cancelled() {
            let _ = link.appends.send((stream, record, time, done));
        }
        if link.world.strikes("crashes in an append") {
            link.death.cancel();
        }
        async move { link.answer(result.await.unwrap_or_else(|_| Err(unknown()))).await? }.boxed()
    }

    fn follow(&self, stream: Stream, from: u64) -> Following {
        let state = (self.0.clone(), self.0.world.streams[stream.index()].subscribe(), from);
        let entries = futures::stream::try_unfold(state, |(link, mut records, from)| async move {
            let unread = records.wait_for(|records| records.len() as u64 > from).await.map_err(|_| unknown())?
                [from as usize..]
                .to_vec();
            let entries: Vec<Entry> = (from..)
                .zip(unread)
                .take(1 + link.world.below(20) as usize)
                .map(|(offset, bytes)| Entry { offset, bytes })
                .collect();
            let next = from + entries.len() as u64;
            Ok(Some((link.answer(entries).await?, (link, records, next))))
        });
        entries.boxed()
    }

    async fn ends(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        self.0
            .answer(streams.iter().map(|stream| self.0.world.streams[stream.index()].borrow().len() as u64).collect())
            .await
    }

    async fn starts(&self, streams: &[Stream]) -> Result<Vec<u64>, Fault> {
        Ok(vec![0; streams.len()])
    }

    async fn time(&self) -> Result<Option<Time>, Fault> {
        self.0.answer(Some(self.0.world.now())).await
    }

    fn erasable(&self) -> &dyn Erasable {
        self
    }

    fn join(&self, _partitions: u32) -> Result<Box<dyn Membership>, Fault> {
        Ok(Box::new(self.clone()))
    }
}

#[async_trait]
impl Membership for Wire {
    fn share(&self) -> watch::Receiver<Option<BTreeSet<Stream>>> {
        self.0.share.subscribe()
    }

    async fn leave(self: Box<Self>) -> bool {
        true
    }
}

#[async_trait]
impl Erasable for Wire {
    async fn write(&self, changes: Vec<Change>) -> Result<(), Fault> {
        self.0.world.keys.lock().extend(changes.into_iter().filter(|_| !self.0.death.is_cancelled()));
        Ok(())
    }

    async fn read(&self, from: u64) -> Result<(Vec<Change>, u64), Fault> {
        let keys = self.0.world.keys.lock();
        Ok((keys[from as usize..].to_vec(), keys.len() as u64))
    }
}

#[async_trait]
impl Peers for Wire {
    fn exist(&self) -> bool {
        true
    }

    async fn send(&self, address: &str, message: Vec<u8>) -> Result<Bytes, PeerFault> {
        let (world, message) = (self.0.world.clone(), Bytes::from(message));
        let peer = world
            .nodes
            .lock()
            .get(address)
            .cloned()
            .filter(|peer| !peer.link.death.is_cancelled() && !self.0.death.is_cancelled());
        let peer = peer
            .filter(|_| !world.strikes("peers unreached"))
            .ok_or_else(|| PeerFault::Unreached("refused".to_owned()))?;
        // The peer goes on, even if the sender stops waiting.
        let serve = |world: Arc<World>, peer: crate::world::Node, message| {
            tokio::spawn(async move {
                world.travel().await;
                peer.link.death.run_until_cancelled(peer.engine.serve_peer(message)).await
            })
        };
        if world.strikes("forwards repeated") {
            serve(world.clone(), peer.clone(), message.clone());
        }
        let answer = serve(world.clone(), peer, message).await.ok().flatten().and_then(Result::ok);
        world.travel().await;
        answer
            .filter(|_| !world.strikes("forwards unanswered"))
            .map(Bytes::from)
            .ok_or_else(|| PeerFault::Unanswered("no answer".to_owned()))
    }
}

#[async_trait]
impl Sink for Wire {
    async fn deliver(&self, _stream: Stream, events: Vec<Published>) -> Result<(), String> {
        for event in events {
            self.0.alive()?;
            self.0.world.published.lock().push(event);
        }
        self.0.alive()
    }

    async fn mark(&self, stream: Stream) -> Result<Option<Mark>, String> {
        self.0.alive().map(|()| self.0.world.marks.lock().get(&stream).cloned())
    }

    async fn set_mark(&self, stream: Stream, mark: Mark) -> Result<(), String> {
        self.0.alive().map(|()| _ = self.0.world.marks.lock().insert(stream, mark))
    }
}
