//! This node's copy of the store of erasable keys.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM_SIV, LessSafeKey, NONCE_LEN, UnboundKey};
use bytes::Bytes;
use grantbook_domain::erasure::Owner;
use grantbook_log::record::{FORMAT, Unreadable};
use grantbook_log::{Change, Erasable, Fault};
use grantbook_schema::stored::{ErasableKey, MasterKeys, PersonalKey, Sealed, Succession, erasable_key::Kind};
use parking_lot::RwLock;
use prost::Message;

use super::{MasterKey, random};

const CIPHERS_KEPT_MAX: usize = 10_000;
/// A nonce, 32 bytes and a tag.
const WRAPPED_BYTES: usize = NONCE_LEN + 32 + 16;

pub(crate) struct Keyring {
    state: RwLock<State>,
    /// How far the store has been read. Held while it is read.
    place: tokio::sync::Mutex<u64>,
    ciphers: quick_cache::sync::Cache<u64, Arc<LessSafeKey>>,
}

struct State {
    /// The last is the newest that this node knows.
    masters: Vec<Arc<MasterKey>>,
    /// By generation and id.
    successions: BTreeMap<(u32, u64), Succession>,
    keys: HashMap<u64, Kept>,
    owners: BTreeSet<(Owner, u64)>,
}

/// A personal key. It is small, because every node holds all of them.
#[derive(Clone, Copy)]
pub(super) struct Kept {
    pub owner: Owner,
    pub after: u64,
    master: u64,
    wrapped: [u8; WRAPPED_BYTES],
}

/// A value of the store.
pub(super) enum Entry {
    Key(Kept),
    Master(Succession),
    Erased,
}

impl Entry {
    pub fn read(id: u64, value: Bytes) -> Result<Self, Fault> {
        let damaged = |why: String| Fault::Damaged(format!("the erasable key {id:016x} cannot be read: {why}"));
        let ErasableKey { format, kind } = ErasableKey::decode(value).map_err(|error| damaged(error.to_string()))?;
        Ok(match kind {
            _ if format > FORMAT => return Err(damaged(Unreadable::Newer(format).to_string())),
            Some(Kind::Personal(PersonalKey { tenant, subject, after, secret })) => {
                let secret = secret.unwrap_or_default();
                let wrapped = [secret.nonce, secret.ciphertext]
                    .concat()
                    .try_into()
                    .map_err(|_| damaged("it has the wrong length".to_owned()))?;
                Self::Key(Kept { owner: Owner { tenant, subject }, after, master: secret.key, wrapped })
            }
            Some(Kind::Succession(succession)) => Self::Master(succession),
            None if format == 0 => Self::Erased,
            None => return Err(damaged("it is of an unknown kind".to_owned())),
        })
    }
}

pub(super) fn change(id: u64, kind: Kind) -> Change {
    (id, ErasableKey { format: FORMAT, kind: Some(kind) }.encode_to_vec().into())
}

pub(super) fn cipher(secret: &[u8]) -> Option<Arc<LessSafeKey>> {
    Some(Arc::new(LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, secret).ok()?)))
}

impl Keyring {
    pub fn new(given: MasterKey) -> Self {
        let state = State {
            masters: vec![Arc::new(given)],
            successions: BTreeMap::new(),
            keys: HashMap::new(),
            owners: BTreeSet::new(),
        };
        Self {
            state: RwLock::new(state),
            place: Default::default(),
            ciphers: quick_cache::sync::Cache::new(CIPHERS_KEPT_MAX),
        }
    }

    /// Reads all that the store had acknowledged before this call.
    pub async fn refresh(&self, store: &dyn Erasable) -> Result<(), Fault> {
        let mut place = self.place.lock().await;
        let (mut unread, mut reached) = (Vec::new(), *place);
        loop {
            let (changes, next) = store.read(reached).await?;
            if changes.is_empty() {
                break;
            }
            unread.extend(changes);
            reached = next;
        }
        // A node that starts must not learn from a handover that was since withdrawn. One that was running may.
        self.apply(if *place == 0 { BTreeMap::from_iter(unread).into_iter().collect() } else { unread })?;
        *place = reached;
        Ok(())
    }

    pub(super) fn apply(&self, changes: Vec<Change>) -> Result<(), Fault> {
        let state = &mut *self.state.write();
        for (id, value) in changes {
            match Entry::read(id, value)? {
                Entry::Key(kept) => {
                    state.owners.insert((kept.owner, id));
                    state.keys.insert(id, kept);
                }
                Entry::Master(succession) => {
                    state.successions.insert((succession.generation, id), succession);
                    state.learn_masters();
                }
                Entry::Erased => {
                    state.keys.remove(&id).into_iter().for_each(|kept| _ = state.owners.remove(&(kept.owner, id)));
                    self.ciphers.remove(&id);
                }
            }
        }
        Ok(())
    }

    /// Refuses a master key that is not the current one of the ledger that began with `first`, and cannot learn it.
    pub fn check(&self, first: u64) -> Result<(), String> {
        let state = self.state.read();
        let newest =
            state.successions.keys().next_back().filter(|(generation, _)| *generation > 0).map_or(first, |(_, id)| *id);
        let given = state.masters[0].id();
        let what = match () {
            () if !state.successions.contains_key(&(0, first)) => return Err(super::rotation::KEYS_MISSING.to_owned()),
            () if state.master(newest).is_some() => return Ok(()),
            () if state
                .successions
                .keys()
                .any(|(generation, id)| *id == given && (*generation > 0 || given == first)) =>
            {
                "this master key has been replaced; give the new one"
            }
            () => "this is not the master key of the ledger; give the right one",
        };
        Err(format!(
            "{what} as GRANTBOOK_MASTER_KEY. That has the id {newest:016x}, and this one {given:016x}. Nothing was changed"
        ))
    }

    pub fn oldest(&self) -> Arc<MasterKey> {
        self.state.read().masters[0].clone()
    }

    /// The master key that new secrets come from.
    pub fn current(&self) -> Arc<MasterKey> {
        self.state.read().masters.last().expect("one was given").clone()
    }

    pub fn master(&self, id: u64) -> Option<Arc<MasterKey>> {
        self.state.read().master(id).cloned()
    }

    /// Opens what any of the ledger's master keys has sealed.
    pub fn open(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        self.master(sealed.key)?.open(sealed)
    }

    pub(super) fn masters(&self) -> MasterKeys {
        MasterKeys { texts: self.state.read().masters.iter().map(|master| master.text.clone()).collect() }
    }

    pub(super) fn successions(&self) -> BTreeMap<(u32, u64), Succession> {
        self.state.read().successions.clone()
    }

    /// A new key, as it is to be stored.
    pub(super) fn make(&self, owner: Owner, after: u64) -> Change {
        self.wrap(u64::from_le_bytes(random()).max(1), owner, after, random::<32>().to_vec())
    }

    /// The keys that an earlier master key seals, sealed by the current one.
    pub(super) fn rewrapped(&self) -> Vec<Change> {
        let (current, keys) = (self.current().id(), self.state.read().keys.clone());
        let rewrap = |(id, kept): (u64, Kept)| Some(self.wrap(id, kept.owner, kept.after, self.secret(&kept)?));
        keys.into_iter().filter(|(_, kept)| kept.master != current).filter_map(rewrap).collect()
    }

    fn wrap(&self, id: u64, Owner { tenant, subject }: Owner, after: u64, secret: Vec<u8>) -> Change {
        change(id, Kind::Personal(PersonalKey { tenant, subject, after, secret: Some(self.current().seal(secret)) }))
    }

    fn secret(&self, kept: &Kept) -> Option<Vec<u8>> {
        let (nonce, ciphertext) = kept.wrapped.split_at(NONCE_LEN);
        self.open(&Sealed {
            key: kept.master,
            nonce: Bytes::copy_from_slice(nonce),
            ciphertext: Bytes::copy_from_slice(ciphertext),
        })
    }

    pub(super) fn get(&self, id: u64) -> Option<(Kept, Arc<LessSafeKey>)> {
        let kept = *self.state.read().keys.get(&id)?;
        Some((
            kept,
            self.ciphers
                .get_or_insert_with(&id, || self.secret(&kept).and_then(|secret| cipher(&secret)).ok_or(()))
                .ok()?,
        ))
    }

    /// The keys of the owners from `first` to `last`, each with the sequence that it was made after.
    pub(super) fn owned(&self, first: Owner, last: Owner) -> Vec<(u64, u64)> {
        let state = self.state.read();
        state
            .owners
            .range((first, 0)..=(last, u64::MAX))
            .filter_map(|(_, id)| Some((*id, state.keys.get(id)?.after)))
            .collect()
    }
}

impl State {
    fn master(&self, id: u64) -> Option<&Arc<MasterKey>> {
        self.masters.iter().find(|master| master.id() == id)
    }

    fn learn_masters(&mut self) {
        for succession in self.successions.values() {
            for sealed in [&succession.handover, &succession.earlier].into_iter().flatten() {
                let opened =
                    self.master(sealed.key).and_then(|master| MasterKeys::decode(&master.open(sealed)?[..]).ok());
                for learnt in opened.unwrap_or_default().texts.iter().filter_map(|text| MasterKey::new(text).ok()) {
                    if self.master(learnt.id()).is_none() {
                        self.masters.push(Arc::new(learnt));
                    }
                }
            }
        }
        let successions = &self.successions;
        self.masters.sort_by_key(|master| successions.keys().find(|(_, id)| *id == master.id()).copied());
    }
}
