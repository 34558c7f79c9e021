//! What can be asked of a stream's accepted state while it stays still.

use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;
use grantbook_domain::Until;
use grantbook_schema::RowOwner;
use grantbook_schema::stored::{Checkpoint, Decision};
use parking_lot::RwLockReadGuard;
use smallvec::SmallVec;

use crate::history::{decisions_in_block, decode_decision};
use crate::key_runs::key_hash;
use crate::projection::State;
use crate::snapshots::ReadHistory;
use crate::{Detached, Layer, Snapshot, Store, View};

/// A stream's accepted state, which stays still while this is held.
pub struct Reader<'a> {
    pub(crate) state: StateRef<'a>,
}

pub(crate) enum StateRef<'a> {
    Locked(RwLockReadGuard<'a, State>),
    Detached(&'a Detached),
}

impl Deref for StateRef<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        match self {
            Self::Locked(state) => state,
            Self::Detached(detached) => &detached.state,
        }
    }
}

/// How far the store has a stream.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoints {
    /// Everything up to here is stored.
    pub complete: Option<Checkpoint>,
    /// Where a flush that was cut short had been heading. Some owners may have got there.
    pub reached: Option<Checkpoint>,
}

/// Roughly the memory that a stream's accepted changes take until they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnflushedBytes {
    /// What waits for the next flush.
    pub waiting: usize,
    /// What the flush under way has taken.
    pub flushing: usize,
}

impl UnflushedBytes {
    pub fn total(self) -> usize {
        self.waiting + self.flushing
    }
}

impl Reader<'_> {
    /// An owner's rows, with the changes of the layers `above`, which come newest first.
    pub fn view<'a>(&'a self, above: impl IntoIterator<Item = &'a Layer>, owner: RowOwner<'a>) -> View<'a> {
        if let StateRef::Detached(detached) = &self.state {
            assert_eq!(owner.key(), &*detached.owner_key, "a detached reader has the rows of one owner");
        }
        let mut view = View { deltas: SmallVec::new(), flushed: &self.state.flushed, owner };
        self.visit_layers(above, |layer| {
            if let Some(delta) = layer.deltas.get(owner.key()) {
                view.deltas.push(delta);
            }
        });
        view
    }

    /// The owner's decisions that have this among their lookup keys, oldest first.
    pub fn find_by_key<'a>(
        &'a self,
        above: impl IntoIterator<Item = &'a Layer>,
        owner: RowOwner<'_>,
        key: &str,
    ) -> Vec<Decision> {
        let hash = key_hash(owner, key);
        let mut candidates = self.flushed_candidates(owner, hash);
        let mut newest_first: SmallVec<[&[Bytes]; 4]> = SmallVec::new();
        self.visit_layers(above, |layer| {
            if let Some(unflushed) = layer.keys.get(&hash) {
                newest_first.push(unflushed);
            }
        });
        candidates.extend(newest_first.into_iter().rev().flatten().cloned());

        let mut found = Vec::new();
        for encoded in &candidates {
            if let Some(decision) = decode_decision(self.store(), encoded)
                && decision.owner() == owner
                && decision.idempotency.as_ref().is_some_and(|record| record.lookup_keys().any(|one| one == key))
            {
                found.push(decision);
            }
        }
        // A decision that was restated can lie behind later ones.
        found.sort_by_key(|decision| decision.sequence);
        found
    }

    /// Whatever may be the owner's in the blocks that the runs name for a hash.
    fn flushed_candidates(&self, owner: RowOwner<'_>, hash: u64) -> Vec<Bytes> {
        let mut block_offsets = Vec::new();
        for run in &self.state.runs {
            block_offsets.extend(run.find(self.store(), hash));
        }
        block_offsets.sort_unstable();
        block_offsets.dedup();
        block_offsets.into_iter().flat_map(|offset| decisions_in_block(&self.state.flushed, offset, owner)).collect()
    }

    /// Whether it holds no lock, and so may take its time.
    pub fn is_detached(&self) -> bool {
        matches!(self.state, StateRef::Detached(_))
    }

    /// The latest snapshot that does not pass a point. Before the first, it is empty.
    pub fn snapshot<'a>(&self, owner: RowOwner<'a>, until: Until, history: ReadHistory<'a>) -> Snapshot<'a> {
        Snapshot::find(self.state.flushed.clone(), owner, until, history)
    }

    /// Changes when the read models start over. A read that let go of the lock meanwhile is then void.
    pub fn generation(&self) -> u64 {
        self.state.generation
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.state.flushed.store
    }

    pub fn checkpoints(&self) -> Checkpoints {
        let manifest = &self.state.manifest;
        Checkpoints { complete: manifest.complete.clone(), reached: manifest.reached.clone() }
    }

    /// Whether the store has all that was accepted.
    pub fn is_flushed(&self) -> bool {
        self.state.waiting.deltas.is_empty() && self.state.flushing.is_none() && self.store().fault().is_none()
    }

    pub fn unflushed_bytes(&self) -> UnflushedBytes {
        UnflushedBytes {
            waiting: self.state.waiting.size_bytes,
            flushing: self.state.flushing.as_ref().map_or(0, |flushing| flushing.layer.size_bytes),
        }
    }

    /// The most that one owner has waiting for the next flush.
    pub fn largest_waiting_bytes(&self) -> usize {
        self.state.waiting.largest_delta_bytes
    }

    /// One owner's part of [`Self::unflushed_bytes`].
    pub fn unflushed_bytes_of(&self, owner: RowOwner<'_>) -> usize {
        self.view([], owner).deltas.iter().map(|delta| delta.load_bytes()).sum()
    }

    /// Visits the layers `above`, and then the accepted ones, so all come newest first.
    fn visit_layers<'a>(&'a self, above: impl IntoIterator<Item = &'a Layer>, mut visit: impl FnMut(&'a Layer)) {
        for layer in above {
            visit(layer);
        }
        visit(&self.state.waiting);
        if let Some(flushing) = &self.state.flushing {
            visit(flushing.layer.as_ref());
        }
    }
}
