//! Writes what has changed to sled: each row once, in small batches, and a tenant never in parts.

use std::sync::Arc;

use grantbook_domain::Until;
use grantbook_domain::rows::Rows;
use grantbook_schema::Time;
use grantbook_schema::stored::{Checkpoint, Manifest, Progress, Trail};
use prost::Message;

use crate::history::Packer;
use crate::keys::{self, Run};
use crate::layer::{Delta, NOBODY};
use crate::projection::Base;
use crate::store::{Batch, Shelf, address, digest};
use crate::view::PROGRESS;
use crate::{Layer, Projection, Snapshot, snapshots};

/// A batch blocks every read of sled in the process, so it ends with the first tenant that passes either.
const BATCH_ENTRIES_MAX: usize = 256;
const BATCH_BYTES_MAX: usize = 256 * 1024;

/// One flush, which may run on any thread. Only one of a projection may exist at a time.
pub struct Flush {
    projection: Arc<Projection>,
    base: Arc<Base>,
    layer: Arc<Layer>,
    checkpoint: Checkpoint,
    runs: Vec<Arc<Run>>,
}

impl Flush {
    /// Takes all that was accepted, up to `checkpoint`. After a flush that failed, it takes that one's work again.
    pub fn begin(projection: &Arc<Projection>, checkpoint: Checkpoint) -> Self {
        let state = &mut *projection.state.write();
        let (layer, checkpoint) =
            state.flushing.get_or_insert_with(|| (Arc::new(std::mem::take(&mut state.dirty)), checkpoint)).clone();
        Self { projection: projection.clone(), base: state.base.clone(), layer, checkpoint, runs: state.runs.clone() }
    }

    /// Writes it, forgets the idempotency keys from before `keys_since`, and returns the checkpoint that was reached.
    pub fn run(mut self, keys_since: Time) -> Result<Checkpoint, String> {
        let (base, layer) = (self.base.clone(), self.layer.clone());
        let mut manifest = base.store.manifest(base.stream).unwrap_or_default();
        // While the log is replayed after a crash, tenants can still be further on than this flush.
        let earlier = manifest.reached.take().filter(|reached| reached.offset > self.checkpoint.offset);
        manifest.reached = earlier.clone().or_else(|| Some(self.checkpoint.clone()));

        // Sorted, so the shared rows come first: a replay repeats them only for tenants that were not written.
        let mut tenants: Vec<(&Box<str>, &Delta)> = layer.tenants.iter().collect();
        tenants.sort_unstable_by_key(|(tenant, _)| *tenant);
        let (mut batch, mut packer) = (Batch::default(), Packer::new(&base, &manifest));
        for (index, &(tenant, delta)) in tenants.iter().enumerate() {
            self.add(&mut batch, &mut manifest, &mut packer, tenant, delta)?;
            if batch.count >= BATCH_ENTRIES_MAX || batch.bytes >= BATCH_BYTES_MAX || index + 1 == tenants.len() {
                packer.close(&mut manifest)?;
                self.write(std::mem::take(&mut batch), &manifest)?;
            }
        }
        manifest.next_run += 1;
        self.write(batch, &manifest)?;

        for (tenant, delta) in tenants.into_iter().filter(|(_, delta)| snapshots::is_due(delta.after, delta.sequence)) {
            self.add_snapshots(&mut manifest, tenant, delta.sequence)?;
        }
        self.add_keys(manifest.next_run, keys_since)?;
        manifest.runs = self.runs.iter().map(|run| run.about).collect();
        (manifest.complete, manifest.reached) = (Some(self.checkpoint.clone()), earlier);
        self.write(Batch::default(), &manifest)?;
        base.store.sync()?;

        {
            let mut state = self.projection.state.write();
            (state.manifest, state.runs, state.flushing) = (manifest, self.runs.clone(), None);
        }
        keys::sweep(&base.store, base.stream, &self.runs).map(|()| self.checkpoint)
    }

    fn add(
        &self,
        batch: &mut Batch,
        manifest: &mut Manifest,
        packer: &mut Packer<'_>,
        tenant: &str,
        delta: &Delta,
    ) -> Result<(), String> {
        // No reader looks these up in the cache while the layer is still there.
        for (key, row) in &delta.rows {
            let address = self.base.row_address(tenant, key);
            self.set(batch, manifest, &address, row.as_ref().map(|row| row.to_bytes()));
            self.base.cache.insert(address[..].into(), row.clone());
        }
        if tenant == NOBODY && delta.decisions.is_empty() {
            return Ok(());
        }
        let address = self.base.row_address(tenant, PROGRESS);
        let trail = self.base.store.get(&address, |bytes| Trail::decode(bytes).ok()).unwrap_or_default();
        // A flush that failed may have got this far.
        if trail.height < delta.height {
            let trail = packer.pack(batch, tenant, delta, trail)?;
            self.set(batch, manifest, &address, Some(trail.encode_to_vec()));
        }
        let progress = Progress { sequence: delta.sequence, height: delta.height };
        self.base.cache.insert(address[..].into(), Some(Arc::new(progress)));
        Ok(())
    }

    fn set(&self, batch: &mut Batch, manifest: &mut Manifest, address: &[u8], value: Option<Vec<u8>>) {
        let old = self.base.store.get(address, |old| Some(digest(address, old)));
        let new = value.as_ref().map(|value| digest(address, value));
        if old != new {
            manifest.digest = manifest.digest.wrapping_sub(old.unwrap_or(0)).wrapping_add(new.unwrap_or(0));
            batch.set(address, value);
        }
    }

    fn add_snapshots(&self, manifest: &mut Manifest, tenant: &str, reached: u64) -> Result<(), String> {
        let history = |after, limit| self.projection.read().view([], tenant).history(after, limit);
        while let Some(mut entries) =
            Snapshot::find(self.base.clone(), tenant, Until::Sequence(reached), &history).next(reached)
        {
            // Counted from the end, so that the two entries that make it visible are written together.
            for part in entries.rchunks_mut(BATCH_ENTRIES_MAX).rev() {
                let mut batch = Batch::default();
                for (key, value) in part {
                    self.set(&mut batch, manifest, &self.base.row_address(tenant, key), Some(std::mem::take(value)));
                }
                self.write(batch, manifest)?;
            }
        }
        Ok(())
    }

    fn add_keys(&mut self, id: u64, keys_since: Time) -> Result<(), String> {
        self.runs.retain(|run| run.about.newest >= Some(keys_since));
        let pairs =
            self.layer.keys.iter().flat_map(|(hash, sequences)| sequences.iter().map(|sequence| (*hash, *sequence)));
        let mut entries: Vec<keys::Entry> = pairs.collect();
        if !entries.is_empty() {
            let mut newest = self.checkpoint.head.as_ref().and_then(|head| head.time);
            for run in keys::take_mergeable(&mut self.runs, entries.len()) {
                entries.extend(run.entries(&self.base.store));
                newest = newest.max(run.about.newest);
            }
            self.runs.push(Arc::new(Run::write(&self.base.store, self.base.stream, id, newest, entries)?));
        }
        Ok(())
    }

    fn write(&self, mut batch: Batch, manifest: &Manifest) -> Result<(), String> {
        // Rows that were worked out from a faulty read must never be stored.
        self.base.store.fault().map_or(Ok(()), |cause| Err(cause.to_owned()))?;
        batch.set(&address(self.base.stream, Shelf::Manifest, &[]), Some(manifest.encode_to_vec()));
        self.base.store.write(batch)
    }
}
