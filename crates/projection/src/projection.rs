//! The accepted state of one stream.

use std::sync::Arc;

use bytes::Bytes;
use grantbook_domain::rows::Stored;
use grantbook_schema::Stream;
use grantbook_schema::stored::{Checkpoint, Decision, Manifest};
use parking_lot::{RwLock, RwLockReadGuard};
use smallvec::SmallVec;

use crate::keys::{self, Run, hash_of};
use crate::store::{Address, Shelf, address};
use crate::{Layer, Store, View};

/// What a cache entry costs beside its key and the size of its row, and how much decoding adds to a row.
const ENTRY_BYTES: u64 = 100;

pub struct Projection {
    pub(crate) state: RwLock<State>,
}

pub(crate) struct State {
    pub base: Arc<Base>,
    pub manifest: Manifest,
    pub runs: Vec<Arc<Run>>,
    /// How often the stream was cleared.
    pub generation: u64,
    pub dirty: Layer,
    /// Stays above sled until all of it is written, so no reader sees a flush half done.
    pub flushing: Option<(Arc<Layer>, Checkpoint)>,
}

/// What is in sled, and the decoded rows that were lately read from there.
pub(crate) struct Base {
    pub store: Arc<Store>,
    pub stream: Stream,
    pub cache: quick_cache::sync::Cache<Box<[u8]>, Option<Stored>, Scales, foldhash::fast::RandomState>,
}

impl Base {
    pub fn row_address(&self, tenant: &str, key: &[u8]) -> Address {
        address(self.stream, Shelf::Rows, &[tenant.as_bytes(), &[0], key])
    }
}

#[derive(Clone)]
pub(crate) struct Scales;

impl quick_cache::Weighter<Box<[u8]>, Option<Stored>> for Scales {
    fn weight(&self, address: &Box<[u8]>, row: &Option<Stored>) -> u64 {
        ENTRY_BYTES + (address.len() + row.as_ref().map_or(0, |row| row.size_bytes())) as u64
    }
}

impl State {
    fn load(store: Arc<Store>, stream: Stream, cache_bytes: u64) -> Self {
        let manifest = store.manifest(stream).unwrap_or_default();
        let runs = manifest
            .runs
            .iter()
            .filter_map(|about| Run::load(&store, stream, *about))
            .map(Arc::new)
            .collect::<Vec<_>>();
        keys::sweep(&store, stream, &runs).unwrap_or_else(|cause| store.report(cause));
        let mut options = quick_cache::OptionsBuilder::new();
        options
            .shards(1)
            .weight_capacity(cache_bytes)
            .estimated_items_capacity((cache_bytes / (4 * ENTRY_BYTES)) as usize);
        let options = options.build().expect("both capacities are given");
        let cache = quick_cache::sync::Cache::with_options(options, Scales, Default::default(), Default::default());
        Self {
            base: Arc::new(Base { store, stream, cache }),
            manifest,
            runs,
            generation: 0,
            dirty: Layer::default(),
            flushing: None,
        }
    }
}

impl Projection {
    /// The stream as far as the store has it. `cache_bytes` bounds the decoded rows that are kept.
    pub fn load(store: Arc<Store>, stream: Stream, cache_bytes: u64) -> Self {
        Self { state: RwLock::new(State::load(store, stream, cache_bytes)) }
    }

    /// Removes all that is known of the stream, and goes on in this store. No flush may be running.
    pub fn clear(&self, store: Arc<Store>) {
        let mut state = self.state.write();
        let stream = state.base.stream;
        // The manifest sorts first. Were this cut short, the rows left without it would be noticed at the next start.
        store
            .clear(&(stream.index() as u16).to_be_bytes())
            .and_then(|()| store.keep_files(stream, |_| false))
            .unwrap_or_else(|cause| store.report(cause));
        *state = State { generation: state.generation + 1, ..State::load(store, stream, state.base.cache.capacity()) };
    }

    /// Lock a partition before the definitions, and neither twice: a writer that waits blocks further readers.
    pub fn read(&self) -> Reader<'_> {
        Reader(self.state.read())
    }

    /// Folds in the decisions of an accepted record, decoded and as they are stored.
    pub fn fold(&self, height: u64, decisions: Vec<(Decision, Bytes)>) {
        let (mut layer, reader) = (Layer::default(), self.read());
        decisions.into_iter().for_each(|(decision, encoded)| layer.fold(&reader, &[], height, &decision, encoded));
        drop(reader);
        self.accept(layer);
    }

    /// Shows queries a layer whose records have been accepted.
    pub fn accept(&self, layer: Layer) {
        self.state.write().dirty.absorb(layer);
    }
}

/// A stream's accepted state, which stays still while this is held.
pub struct Reader<'a>(pub(crate) RwLockReadGuard<'a, State>);

impl Reader<'_> {
    /// A tenant's rows under some layers, newest first. The empty id gives the shared rows, or the definitions.
    pub fn view<'a>(&'a self, above: impl IntoIterator<Item = &'a Layer>, tenant: &'a str) -> View<'a> {
        let deltas = self.layers(above).filter_map(|layer| layer.tenants.get(tenant)).collect();
        View { deltas, base: &self.0.base, tenant }
    }

    /// The latest decision that used an idempotency key.
    pub fn recall<'a>(
        &'a self,
        above: impl IntoIterator<Item = &'a Layer> + Clone,
        tenant: &'a str,
        key: &str,
    ) -> Option<Decision> {
        let (hash, store) = (hash_of(tenant, key), &self.0.base.store);
        let recent = self.layers(above.clone()).filter_map(|layer| layer.keys.get(&hash)).flatten().copied();
        let mut sequences: SmallVec<[u64; 2]> =
            recent.chain(self.0.runs.iter().flat_map(|run| run.find(store, hash))).collect();
        sequences.sort_unstable();
        // An entry can lead nowhere: another tenant's key may have the same hash.
        sequences.into_iter().rev().find_map(|sequence| {
            let mut found = None;
            self.view(above.clone(), tenant).decisions(sequence, &mut |decision| {
                let is_there = decision.sequence == sequence;
                if is_there && decision.memory.as_ref().is_some_and(|memory| memory.key == key) {
                    found = Some(decision);
                }
                is_there
            });
            found
        })
    }

    /// Changes when the read models start over. A read that let go of the lock meanwhile is then void.
    pub fn generation(&self) -> u64 {
        self.0.generation
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.0.base.store
    }

    /// How far sled is complete, and where a flush that was cut short had been heading.
    pub fn checkpoints(&self) -> (Option<Checkpoint>, Option<Checkpoint>) {
        (self.0.manifest.complete.clone(), self.0.manifest.reached.clone())
    }

    /// Whether sled has all that was accepted.
    pub fn is_flushed(&self) -> bool {
        self.0.dirty.tenants.is_empty() && self.0.flushing.is_none() && self.store().fault().is_none()
    }

    /// Roughly the memory of what waits for the next flush, and of what the flush under way has taken.
    pub fn unflushed_bytes(&self) -> [usize; 2] {
        [self.0.dirty.bytes, self.0.flushing.as_ref().map_or(0, |(layer, _)| layer.bytes)]
    }

    fn layers<'a>(&'a self, above: impl IntoIterator<Item = &'a Layer>) -> impl Iterator<Item = &'a Layer> {
        above.into_iter().chain([&self.0.dirty]).chain(self.0.flushing.as_ref().map(|(layer, _)| &**layer))
    }
}
