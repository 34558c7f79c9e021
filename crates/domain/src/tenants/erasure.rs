//! Erasure: the record that ends the keys of a tenant's or a subject's personal details.

use grantbook_schema::stored::ErasureRow;
use grantbook_schema::v1::{Erasure, Problem, event::Kind};

use crate::facts::not_found;
use crate::rows::tables::ERASURES;
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts, Stamp};

/// Whose details a key seals, as hashes of the ids. Stored with each key, so part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub tenant: u64,
    /// 0 for the tenant itself.
    pub subject: u64,
}

impl Owner {
    pub fn of(tenant: &str, subject: Option<&str>) -> Self {
        let hash = |id: &str| u64::from_le_bytes(blake3::hash(id.as_bytes()).as_bytes().as_chunks().0[0]).max(1);
        Self { tenant: hash(tenant), subject: subject.map_or(0, hash) }
    }

    /// The sequence of the latest erasure that covers this owner, or 0. The rows are the tenant's or its partition's.
    pub fn erased_at(self, rows: &dyn Rows) -> u64 {
        let sequence = |subject: u64| ERASURES.get(rows, (self.tenant, subject)).map_or(0, |row| row.sequence);
        sequence(0).max(sequence(self.subject))
    }
}

/// Every owner in a partition that has been erased, with the sequence of that.
pub fn all(shared: &dyn Rows) -> Vec<(Owner, u64)> {
    let mut all = Vec::new();
    ERASURES.scan(shared, (), (), |row| {
        all.push((Owner { tenant: row.tenant, subject: row.subject }, row.sequence));
        true
    });
    all
}

/// A subject need not have been saved: a consume or a lease can name any.
pub(crate) fn erase(facts: &Facts<'_>, subject: Option<&String>) -> Result<Decided, Problem> {
    if facts.state.sequence() == 0 {
        return Err(not_found("tenant", facts.tenant));
    }
    let erasure = Erasure { tenant: facts.tenant.to_owned(), subject: subject.cloned(), erased_at: Some(facts.now) };
    Decided::new(vec![Kind::Erased(erasure.clone())], erasure)
}

pub(crate) fn erased(state: &mut dyn RowsMut, stamp: Stamp<'_>, erasure: &Erasure) {
    let Owner { tenant, subject } = Owner::of(stamp.tenant, erasure.subject.as_deref());
    let row = ErasureRow { tenant, subject, sequence: stamp.sequence };
    ERASURES.put(state, (tenant, subject), row);
    ERASURES.share(state, (tenant, subject), Some(row));
}
