//! Tenants' decisions, packed into compressed blocks that are only ever appended.
//!
//! An entry for each tenant and flush would land all over sled's tree, and each would load and rewrite a page. So
//! tenants share the blocks of one file, and each keeps in sled only a trail of the blocks that it is in.

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_schema::Stream;
use grantbook_schema::stored::{Block, Chunk, Decision, Manifest, Trail};
use grantbook_schema::v1::RecordedEvent;
use prost::Message;

use crate::View;
use crate::layer::Delta;
use crate::projection::Base;
use crate::store::{Address, Batch, HISTORY_FILE, Shelf, address, place};
use crate::view::PROGRESS;

/// Before compression. Reading one decision reads its whole block.
const BLOCK_BYTES_MAX: usize = 8 * 1024;
/// A longer trail moves out of the tenant's progress, which every flush rewrites.
const TRAIL_PLACES_MAX: usize = 16;

/// Fills blocks. The last must be closed before the trails that name it are written.
pub(crate) struct Packer<'a> {
    base: &'a Base,
    /// Where the block that is being filled will go, and where the one before it is.
    next_block: u64,
    last_block: Option<u64>,
    block: Block,
    bytes: usize,
}

impl<'a> Packer<'a> {
    pub fn new(base: &'a Base, manifest: &Manifest) -> Self {
        Self {
            base,
            next_block: manifest.next_block,
            last_block: manifest.last_block,
            block: Block::default(),
            bytes: 0,
        }
    }

    /// Adds a delta's decisions, and returns the trail that it leaves.
    pub fn pack(&mut self, batch: &mut Batch, tenant: &str, delta: &Delta, mut trail: Trail) -> Result<Trail, String> {
        let name = Bytes::copy_from_slice(tenant.as_bytes());
        let (mut after, mut decisions) = (delta.after, Vec::with_capacity(delta.decisions.len()));
        for (index, (sequence, decision)) in delta.decisions.iter().enumerate() {
            self.bytes += decision.len();
            decisions.push(decision.clone());
            if self.bytes < BLOCK_BYTES_MAX && index + 1 < delta.decisions.len() {
                continue;
            }
            self.block.chunks.push(Chunk { tenant: name.clone(), after, decisions: std::mem::take(&mut decisions) });
            after = *sequence;
            trail.places.extend([after, self.next_block]);
            if trail.places.len() == 2 * TRAIL_PLACES_MAX {
                // Decisions without events share a sequence, so the block keeps such trails apart.
                let end = [after.to_be_bytes(), self.next_block.to_be_bytes()];
                let older = Trail { places: std::mem::take(&mut trail.places), ..Trail::default() };
                batch.set(&trail_address(self.base.stream, tenant, end.as_flattened()), Some(older.encode_to_vec()));
            }
            if self.bytes >= BLOCK_BYTES_MAX {
                self.put_block()?;
            }
        }
        Ok(Trail { sequence: delta.sequence, height: delta.height, ..trail })
    }

    /// Writes the block that is being filled, and notes how far the file reaches.
    pub fn close(&mut self, manifest: &mut Manifest) -> Result<(), String> {
        self.put_block()?;
        (manifest.next_block, manifest.last_block) = (self.next_block, self.last_block);
        Ok(())
    }

    fn put_block(&mut self) -> Result<(), String> {
        if !self.block.chunks.is_empty() {
            let (at, block) = (self.next_block, lz4_flex::compress_prepend_size(&self.block.encode_to_vec()));
            self.next_block = self.base.store.put_block(place(self.base.stream, HISTORY_FILE, at), &block)?;
            (self.last_block, self.bytes) = (Some(at), 0);
            self.block.chunks.clear();
        }
        Ok(())
    }
}

fn trail_address(stream: Stream, tenant: &str, end: &[u8]) -> Address {
    address(stream, Shelf::Trails, &[tenant.as_bytes(), &[0], end])
}

impl View<'_> {
    pub(crate) fn events(&self, mut after: u64, limit: usize) -> Vec<RecordedEvent> {
        let mut items = Vec::new();
        self.decisions(after.saturating_add(1), &mut |decision| {
            let (last, room) = (decision.sequence, limit - items.len());
            items.extend(decision.into_items().filter(|item| item.sequence > after).take(room));
            after = after.max(last);
            items.len() < limit
        });
        items
    }

    /// Visits the decisions whose sequence is at least `from`. While a flush runs, some may be visited twice.
    pub(crate) fn decisions(&self, from: u64, visit: &mut dyn FnMut(Decision) -> bool) {
        let store = &self.base.store;
        let mut offer = |encoded: &Bytes| match Decision::decode(encoded.clone()) {
            Ok(decision) => decision.sequence < from || visit(decision),
            Err(_) => store.lost::<()>("a decision cannot be decoded").is_some(),
        };
        let stored = self.deltas.last().map_or_else(|| self.sequence(), |delta| delta.after);
        if from <= stored {
            let (mut reached, mut wants_more) = (from.saturating_sub(1), true);
            self.places(from, &mut |last, block| {
                let Some(chunk) = self.chunk_in(block).filter(|chunk| chunk.after <= reached) else { return false };
                reached = reached.max(last);
                wants_more = chunk.decisions.iter().all(&mut offer);
                wants_more
            });
            if !wants_more || (reached < stored && store.lost::<()>("part of a tenant's history is missing").is_none())
            {
                return;
            }
        }
        for delta in self.deltas.iter().rev() {
            let first = delta.decisions.partition_point(|(sequence, _)| *sequence < from);
            if !delta.decisions[first..].iter().all(|(_, encoded)| offer(encoded)) {
                return;
            }
        }
    }

    /// Visits the last sequence and the block of each stored chunk that reaches `from`.
    fn places(&self, from: u64, visit: &mut dyn FnMut(u64, u64) -> bool) {
        let (store, mut next_block) = (&self.base.store, 0);
        // A flush may move these places out meanwhile. Read first, they are then met twice, and never missed.
        let latest = store.get(&self.base.row_address(self.tenant, PROGRESS), |bytes| Trail::decode(bytes).ok());
        let latest = latest.unwrap_or_default();
        let mut follow = |trail: &Trail| {
            trail.places.as_chunks().0.iter().all(|&[last, block]| {
                let is_new = block >= next_block;
                next_block = next_block.max(block + 1);
                !is_new || last < from || visit(last, block)
            })
        };
        let mut wants_more = true;
        if latest.places.first().is_none_or(|first| *first >= from) {
            let [prefix, start] =
                [&[][..], &from.to_be_bytes()].map(|end| trail_address(self.base.stream, self.tenant, end));
            store.scan(&prefix, &start, |_, bytes| {
                wants_more = Trail::decode(bytes).is_ok_and(|older| follow(&older));
                wants_more
            });
        }
        if wants_more {
            follow(&latest);
        }
    }

    fn chunk_in(&self, block: u64) -> Option<Chunk> {
        self.base.store.block(place(self.base.stream, HISTORY_FILE, block), |packed| {
            let block = Block::decode(Bytes::from(lz4_flex::decompress_size_prepended(&packed).ok()?)).ok()?;
            block.chunks.into_iter().find(|chunk| chunk.tenant == self.tenant.as_bytes())
        })
    }
}
