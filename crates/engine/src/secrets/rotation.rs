//! Replaces a ledger's master key while its nodes run. Each step is safe to repeat.
//!
//! The new key seals the earlier ones, because tokens, codes and webhook secrets were derived from those.

use std::collections::BTreeSet;

use grantbook_log::{Fault, Ledger, Log};
use grantbook_schema::stored::{MasterKeys, Succession, erasable_key::Kind};
use prost::Message;

use super::keyring::{Entry, change};
use super::{Keyring, MasterKey};

pub const KEYS_MISSING: &str = "the ledger's erasable keys are missing, so no personal detail can be read. Restore a backup, or accept the loss with `grantbook repair`";
const REWRAP_KEYS_AT_ONCE: usize = 5000;

/// Names a ledger's first master key. A store without this entry is known to be lost.
///
/// `current` differs from it only when a store is started afresh after a loss.
pub async fn found(log: &dyn Log, first: u64, current: u64) -> Result<(), Fault> {
    let entry = |(generation, id)| change(id, Kind::Succession(Succession { generation, ..Succession::default() }));
    log.erasable()
        .write((current != first).then_some((1, current)).into_iter().chain([(0, first)]).map(entry).collect())
        .await
}

/// The id of the master key that a ledger needs now, or `None` if its erasable keys are missing. It reads them all.
pub async fn current_id(log: &dyn Log, ledger: &Ledger) -> Result<Option<u64>, Fault> {
    let (first, mut masters) = (ledger.genesis.master_key, BTreeSet::new());
    for (id, value) in log.erasable().all().await? {
        if let Entry::Master(Succession { generation, .. }) = Entry::read(id, value)?
            && (generation > 0 || id == first)
        {
            masters.insert((generation, id));
        }
    }
    Ok(masters.last().filter(|_| masters.contains(&(0, first))).map(|(_, id)| *id))
}

pub struct Rotation<'a> {
    log: &'a dyn Log,
    keyring: Keyring,
}

impl<'a> Rotation<'a> {
    /// Opens the ledger's keys with a master key that it takes. Nothing is changed yet.
    pub async fn open(log: &'a dyn Log, ledger: &Ledger, master_key: MasterKey) -> Result<Self, Fault> {
        let keyring = Keyring::new(master_key);
        keyring.refresh(log.erasable()).await?;
        keyring.check(ledger.genesis.master_key).map_err(Fault::Refused)?;
        Ok(Self { log, keyring })
    }

    /// Whether a key is, or was, one of the ledger's.
    pub fn knows(&self, key: &MasterKey) -> bool {
        self.keyring.master(key.id()).is_some()
    }

    /// Makes a key the current one. Running nodes learn it through the one that they have.
    pub async fn hand_over(&self, new: &MasterKey) -> Result<(), Fault> {
        let old = self.keyring.current();
        if old.id() == new.id() {
            return Ok(());
        } else if self.keyring.master(new.id()).is_some() {
            return Err(Fault::Refused("the ledger has had that master key before; choose a new one".to_owned()));
        }
        let succession = Succession {
            generation: self.keyring.successions().keys().next_back().map_or(1, |(generation, _)| generation + 1),
            earlier: Some(new.seal(self.keyring.masters().encode_to_vec())),
            handover: Some(old.seal(MasterKeys { texts: vec![new.text.clone()] }.encode_to_vec())),
        };
        self.log.erasable().write(vec![change(new.id(), Kind::Succession(succession))]).await
    }

    /// Seals every personal key under the current master key. `progress` is told how many are done, and of how many.
    pub async fn rewrap(&self, mut progress: impl FnMut(usize, usize)) -> Result<usize, Fault> {
        self.keyring.refresh(self.log.erasable()).await?;
        let changes = self.keyring.rewrapped();
        for (index, part) in changes.chunks(REWRAP_KEYS_AT_ONCE).enumerate() {
            // A key that is erased between this and the write comes back, unreadable, until its owner's next sweep.
            self.keyring.refresh(self.log.erasable()).await?;
            self.log
                .erasable()
                .write(part.iter().filter(|(id, _)| self.keyring.get(*id).is_some()).cloned().collect())
                .await?;
            progress(index * REWRAP_KEYS_AT_ONCE + part.len(), changes.len());
        }
        Ok(changes.len())
    }

    /// Leaves the earlier master keys with no way to the current one.
    pub async fn retire(&self) -> Result<(), Fault> {
        let open = self.keyring.successions().into_iter().filter(|(_, succession)| succession.handover.is_some());
        let closed =
            open.map(|((_, id), succession)| change(id, Kind::Succession(Succession { handover: None, ..succession })));
        self.log.erasable().write(closed.collect()).await
    }
}
