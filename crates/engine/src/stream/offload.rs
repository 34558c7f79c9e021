//! Decides, on another thread, calls that would hold the writer up.
//!
//! The tenant is lent out meanwhile: the writer decides nothing else for it, so a detached copy of its state stays
//! true. The decisions come back already folded, and the writer only has to add them to a record.

use std::ops::Range;
use std::sync::Arc;

use grantbook_projection::{Detached, Layer, allowance};
use grantbook_schema::v1::Outcome;
use grantbook_schema::{Stream, Time};
use prost::Message;

use super::deciding::Decider;
use super::idempotency::lookup_keys_of;
use super::pipeline::Staged;
use super::running_job::request_for_retry;
use super::services::StreamServices;
use super::tenant_memory::TenantMemory;
use crate::request::Call;

/// The tenant's next calls go along, since they are likely to be as heavy.
const CALLS_MAX: usize = 256;
/// No further call is started after this much work, so that the tenant's other jobs get their turn.
const WORK_UNITS_MAX: u64 = 100_000;

pub(super) struct Offload {
    services: Arc<StreamServices>,
    stream: Stream,
    calls: Arc<Vec<Call>>,
    places: Range<usize>,
    now: Time,
    state: Detached,
    memory: TenantMemory,
}

/// What came of the first calls of an offload, and of one at least.
#[derive(Default)]
pub(super) struct Offloaded {
    pub outcomes: Vec<Outcome>,
    pub staged: Staged,
    pub memory: TenantMemory,
}

impl Offload {
    /// For the call at `first`. `layers` are the writer's own, and `memory` is its tenant's.
    pub fn new(
        services: Arc<StreamServices>,
        stream: Stream,
        layers: &[Layer],
        calls: Arc<Vec<Call>>,
        first: usize,
        now: Time,
        memory: TenantMemory,
    ) -> Self {
        let owner = calls[first].owner();
        let count = calls[first..].iter().take(CALLS_MAX).take_while(|call| call.owner() == owner).count();
        let places = first..first + count;
        let mut keys: Vec<String> = calls[places.clone()].iter().flat_map(lookup_keys_of).collect();
        keys.sort_unstable();
        keys.dedup();
        let state = services.streams.handle(stream).projection.detach(layers, owner, &keys);
        Self { services, stream, calls, places, now, state, memory }
    }

    pub fn run(self) -> Offloaded {
        let Self { services, stream, calls, places, now, state, mut memory } = self;
        let reader = state.reader();
        let spent_before = allowance::spent();
        let mut outcomes = Vec::new();
        let mut staged = Staged::default();
        for call in &calls[places] {
            let decider = Decider { services: &services, stream, reader: &reader, layers: staged.layers(), now };
            let result = decider.run(call, &mut memory);
            if let Some((decision, encoded)) = result.decision {
                // It is decided again at the job's next turn.
                if !staged.has_room_for(&encoded) {
                    break;
                }
                staged.add(&reader, &decision, encoded);
                memory.follow(call, &decision, &reader, staged.layers());
            }
            allowance::spend_on_bytes(result.outcome.encoded_len());
            let ends_job = request_for_retry(&result.outcome).is_some();
            outcomes.push(result.outcome);
            if ends_job || allowance::spent() - spent_before >= WORK_UNITS_MAX {
                break;
            }
        }
        Offloaded { outcomes, staged, memory }
    }
}
