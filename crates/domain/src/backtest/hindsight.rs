//! What today's rows tell a backtest before it reads a history: whose there are, and what was reversed or erased.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::ids;
use crate::base::rows::Rows;
use crate::base::rows::tables::{REMOVED_TENANTS, REVERSALS, TENANTS, UNKNOWN_TENANTS};
use crate::model::consumptions;
use crate::model::erasure::{self, KeyOwner};

const ROWS_AT_ONCE: usize = 1000;

/// Of one tenant.
#[derive(Default)]
pub struct Hindsight {
    /// The sequences of the consumptions of which anything was given back. Sorted once all are read.
    reversed: Vec<u64>,
    /// The key of the next reversal to read.
    next_key: Vec<u8>,
    erasures: BTreeMap<KeyOwner, u64>,
}

impl Hindsight {
    /// Reads some more of the tenant's present rows. Returns whether that was all.
    pub fn read(&mut self, present: &dyn Rows) -> bool {
        let mut rows_read = 0;
        let mut next_key = None;
        let from = std::mem::take(&mut self.next_key);
        REVERSALS.scan_keys(present, &from, |key| {
            if rows_read == ROWS_AT_ONCE {
                next_key = Some(key.to_vec());
                return false;
            }
            rows_read += 1;
            self.reversed.extend(consumptions::sequence_in_reversal_key(key));
            true
        });
        if let Some(key) = next_key {
            self.next_key = key;
            return false;
        }
        self.reversed.sort_unstable();
        self.erasures = erasure::all(present).into_iter().collect();
        true
    }

    /// The sequence in a consumption's id, if a reversal is going to name it.
    pub(super) fn sequence_if_reversed(&self, consumption: &str) -> Option<u64> {
        if self.reversed.is_empty() {
            return None;
        }
        ids::sequence_of(consumption).filter(|sequence| self.reversed.binary_search(sequence).is_ok())
    }

    /// The sequence of the latest erasure that covers a request's personal details, or 0.
    pub(super) fn erased_at(&self, tenant: &str, subject: Option<&str>) -> u64 {
        if self.erasures.is_empty() {
            return 0;
        }
        let own_erasure = |owner: KeyOwner| self.erasures.get(&owner).copied().unwrap_or(0);
        own_erasure(KeyOwner::of(tenant, None)).max(own_erasure(KeyOwner::of(tenant, subject)))
    }
}

/// A partition's tenants, with those that were removed and the ids that have only been refused.
pub fn ids_with_history(shared: &dyn Rows) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for table in [TENANTS, UNKNOWN_TENANTS] {
        table.scan(shared, (), (), |tenant| {
            found.insert(tenant.id.clone());
            true
        });
    }
    REMOVED_TENANTS.scan(shared, (), (), |removal| {
        found.insert(removal.tenant().id.clone());
        true
    });
    found
}
