//! Seals personal details on their way to a writer, opens them in answers, and destroys the keys that an erasure ends.
//!
//! A sealed text is its key's id and its AES-256-GCM-SIV ciphertext, in base64url. The nonce is fixed, so equal texts
//! are sealed alike under one key, and rules can tell "unchanged" without reading them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::aead::{Aad, LessSafeKey, NONCE_LEN, Nonce};
use bytes::Bytes;
use data_encoding::BASE64URL_NOPAD;
use grantbook_domain::erasure::{self, Owner};
use grantbook_log::Fault;
use grantbook_schema::stored::PersonalPrint;
use grantbook_schema::v1::{Code, Context, Outcome, Problem, answer};
use grantbook_schema::{Personal, Stream};
use tokio::time::Instant;

use crate::routing::outcome_unknown;
use crate::{Call, Engine};

const REFRESH_INTERVAL: Duration = Duration::from_millis(500);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// Seals for a dry run whose owner has no key. It is never stored.
const SCRATCH_KEY: u64 = 0;

/// What the writer needs to know of a call whose request has been sealed.
#[derive(Clone, Debug)]
pub struct Sealing {
    pub(crate) context: Option<Context>,
    /// Of the request without its personal details.
    pub(crate) fingerprint: [u8; 16],
    pub(crate) print: PersonalPrint,
}

fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

fn seal(id: u64, cipher: &LessSafeKey, text: &str) -> String {
    let mut bytes = text.as_bytes().to_vec();
    cipher.seal_in_place_append_tag(nonce(), Aad::empty(), &mut bytes).expect("no request is too long for AES");
    BASE64URL_NOPAD.encode(&[&id.to_be_bytes()[..], &bytes].concat())
}

fn parts(sealed: &str) -> Option<(u64, Vec<u8>)> {
    let bytes = BASE64URL_NOPAD.decode(sealed.as_bytes()).ok()?;
    bytes.split_first_chunk().map(|(id, rest)| (u64::from_be_bytes(*id), rest.to_vec()))
}

fn unavailable(fault: Fault) -> Problem {
    Code::Unavailable.because(format!("the erasable keys are out of reach: {fault}"))
}

pub(crate) fn needs_sealing(call: &Call) -> bool {
    call.request.is_personal() && !call.request.operation().reads
}

fn owner_of(call: &Call) -> Owner {
    Owner::of(call.tenant(), call.request.subject())
}

impl Engine {
    pub(crate) async fn refresh_keys(&self) -> Result<(), Problem> {
        self.keyring.refresh(self.log.erasable()).await.map_err(unavailable)
    }

    fn erased_at(&self, stream: Stream, owner: Owner) -> u64 {
        owner.erased_at(&self.handle(stream).projection.read().view([], ""))
    }

    fn live_key(&self, stream: Stream, owner: Owner) -> Option<(u64, Arc<LessSafeKey>)> {
        let erased_at = self.erased_at(stream, owner);
        let (id, _) = self
            .keyring
            .owned(owner, owner)
            .into_iter()
            .filter(|(_, after)| *after == erased_at)
            .min_by_key(|(id, after)| (*after, *id))?;
        Some((id, self.keyring.get(id)?.1))
    }

    /// The calls as a writer may see them. A new key is durable before anything is sealed under it.
    pub(crate) async fn seal(&self, stream: Stream, calls: &[Call]) -> Result<Vec<Call>, Problem> {
        let lacks_key =
            |call: &&Call| needs_sealing(call) && !call.dry_run && self.live_key(stream, owner_of(call)).is_none();
        if calls.iter().any(|call| lacks_key(&call)) {
            let _turn = self.handle(stream).making_keys.lock().await;
            self.refresh_keys().await?;
            let wanted: BTreeSet<Owner> = calls.iter().filter(lacks_key).map(owner_of).collect();
            let made: Vec<_> =
                wanted.into_iter().map(|owner| self.keyring.make(owner, self.erased_at(stream, owner))).collect();
            self.log
                .erasable()
                .write(made.clone())
                .await
                .and_then(|()| self.keyring.apply(made))
                .map_err(unavailable)?;
        }
        let sealed = |call: &Call| {
            if !needs_sealing(call) {
                return call.clone();
            }
            // Without a dry run, only an erasure in this very moment leaves no key. It then covers these details too.
            let scratch = || (SCRATCH_KEY, if call.dry_run { self.scratch_key.clone() } else { Self::scratch_key() });
            let (key, cipher) = self.live_key(stream, owner_of(call)).unwrap_or_else(scratch);
            let (mut request, mut anonymous) = (call.request.clone(), call.request.clone());
            anonymous.anonymize();
            request.personal(&mut |text| {
                // An empty text says "none", and rules may see that.
                *text = if text.is_empty() { String::new() } else { seal(key, &cipher, text) };
                true
            });
            let print = PersonalPrint { key, fingerprint: Bytes::copy_from_slice(&request.fingerprint()) };
            let sealing =
                Sealing { context: call.request.context().cloned(), fingerprint: anonymous.fingerprint(), print };
            Call { request, sealing: Some(Box::new(sealing)), ..call.clone() }
        };
        Ok(calls.iter().map(sealed).collect())
    }

    pub(crate) fn scratch_key() -> Arc<LessSafeKey> {
        super::keyring::cipher(&super::random::<32>()).expect("any 32 bytes are a key")
    }

    /// A sealed text, if its key is there and passes a test.
    pub(super) fn open_if(&self, sealed: &str, is_live: impl FnOnce(Owner, u64) -> bool) -> Option<String> {
        let cipher = |id| match id {
            SCRATCH_KEY => Some(self.scratch_key.clone()),
            _ => self.keyring.get(id).filter(|(kept, _)| is_live(kept.owner, kept.after)).map(|(_, cipher)| cipher),
        };
        let (id, mut bytes) = parts(sealed)?;
        String::from_utf8(cipher(id)?.open_in_place(nonce(), Aad::empty(), &mut bytes).ok()?.to_vec()).ok()
    }

    /// Whether an outcome needs [`Engine::unseal`].
    pub(crate) fn is_sealed(outcome: &Outcome) -> bool {
        outcome.is_personal()
            || matches!(outcome.body.as_ref().and_then(|body| body.kind.as_ref()), Some(answer::Kind::Erasure(_)))
    }

    /// Opens an outcome's personal details, and leaves out the erased. An erasure is answered once its keys are gone.
    pub(crate) async fn unseal(&self, stream: Stream, outcome: &mut Outcome) -> Result<(), Problem> {
        if let Some(answer::Kind::Erasure(erasure)) = outcome.body.as_ref().and_then(|body| body.kind.as_ref()) {
            let owner = Owner::of(&erasure.tenant, erasure.subject.as_deref());
            return self
                .destroy(vec![(owner, self.erased_at(stream, owner))])
                .await
                .map_err(|fault| outcome_unknown(&fault.detail));
        }
        let mut unknown = BTreeSet::new();
        outcome.personal(&mut |text| {
            unknown.extend(
                parts(text)
                    .map(|(id, _)| id)
                    .filter(|id| self.keyring.get(*id).is_none() && self.keys_gone.get(id).is_none()),
            );
            true
        });
        if !unknown.is_empty() {
            // A key is stored before its first use, so one that is not there after this is gone for good.
            self.refresh_keys().await?;
            unknown.into_iter().for_each(|id| self.keys_gone.insert(id, ()));
        }
        let open = |text: &str| self.open_if(text, |owner, after| after == self.erased_at(stream, owner));
        outcome.personal(&mut |text| text.is_empty() || open(text).map(|opened| *text = opened).is_some());
        Ok(())
    }

    async fn destroy(&self, erasures: Vec<(Owner, u64)>) -> Result<(), Problem> {
        self.refresh_keys().await?;
        let ended = |(owner, erased_at): (Owner, u64)| {
            let last = Owner { subject: if owner.subject == 0 { u64::MAX } else { owner.subject }, ..owner };
            self.keyring.owned(owner, last).into_iter().filter(move |(_, after)| *after < erased_at)
        };
        let changes: Vec<_> = erasures.into_iter().flat_map(ended).map(|(id, _)| (id, Bytes::new())).collect();
        if !changes.is_empty() {
            self.log.erasable().write(changes).await.map_err(unavailable)?;
            self.refresh_keys().await?;
        }
        Ok(())
    }

    /// Follows the store, and finishes the erasures of this node's partitions that a crash or a restore left half done.
    pub(crate) async fn watch_keys(self: Arc<Self>) {
        let mut swept: BTreeMap<Stream, Instant> = BTreeMap::new();
        loop {
            tokio::time::sleep(REFRESH_INTERVAL).await;
            let _ = self.refresh_keys().await;
            let writes = |stream: &Stream| self.handle(*stream).status.borrow().writes;
            swept.retain(|stream, at| writes(stream) && at.elapsed() < SWEEP_INTERVAL);
            for stream in
                self.partitions().filter(|stream| writes(stream) && !swept.contains_key(stream)).collect::<Vec<_>>()
            {
                let erasures = erasure::all(&self.handle(stream).projection.read().view([], ""));
                if erasures.is_empty() || self.destroy(erasures).await.is_ok() {
                    swept.insert(stream, Instant::now());
                }
            }
        }
    }
}
