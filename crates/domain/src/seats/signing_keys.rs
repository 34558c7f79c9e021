//! The keys that sign lease tokens. Their private halves are derived from a master key, and never stored.
//!
//! A ledger has a first key without any event, so a lease never waits for one to be made.

use std::sync::Arc;

use data_encoding::HEXLOWER;
use grantbook_schema::stored::Link;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::not_found;
use crate::rows::tables::{CURRENT_SIGNING_KEY, SIGNING_KEYS};
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts, Vault};

/// The id of the key that signs new tokens.
pub fn current_id(facts: &Facts<'_>) -> String {
    CURRENT_SIGNING_KEY.get(facts.definitions, ()).map_or_else(|| first_id(facts.vault), |link| link.id.clone())
}

fn first_id(vault: &dyn Vault) -> String {
    vault.ledger()[..12].to_owned()
}

/// The id of the master key that a signing key is derived from, if the signing key exists.
pub fn master_key_of(definitions: &dyn Rows, vault: &dyn Vault, id: &str) -> Option<String> {
    SIGNING_KEYS
        .get(definitions, id)
        .map(|key| key.master_key.clone())
        .or_else(|| (id == first_id(vault)).then(|| vault.first_key()))
}

fn made(vault: &dyn Vault, id: String, master_key: String) -> SigningKey {
    SigningKey { public_key: vault.public_key(&master_key, &id), id, master_key, ..SigningKey::default() }
}

/// The first key, until a rotation has saved it.
fn unsaved_first(facts: &Facts<'_>) -> Option<SigningKey> {
    let is_unsaved = CURRENT_SIGNING_KEY.get(facts.state, ()).is_none();
    is_unsaved
        .then(|| SigningKey { current: true, ..made(facts.vault, first_id(facts.vault), facts.vault.first_key()) })
}

pub fn rotate(facts: &Facts<'_>) -> Result<Decided, Problem> {
    let before = unsaved_first(facts).map_or_else(|| in_path(facts, &current_id(facts)), Ok)?;
    let id = HEXLOWER.encode(&facts.vault.entropy()[..6]);
    let key =
        SigningKey { current: true, created_at: Some(facts.now), ..made(facts.vault, id, facts.vault.current_key()) };
    Decided::new(
        vec![Kind::SigningKeySaved(SigningKey { current: false, ..before }), Kind::SigningKeySaved(key.clone())],
        key,
    )
}

pub fn revoke(facts: &Facts<'_>, request: &RevokeSigningKeyRequest) -> Result<Decided, Problem> {
    if request.id == current_id(facts) {
        return Err(Code::InvalidState.because("this key signs new tokens; rotate first"));
    }
    let key = in_path(facts, &request.id)?;
    Decided::saving(
        Some(&key),
        SigningKey { revoked_at: key.revoked_at.or(Some(facts.now)), ..key.clone() },
        Kind::SigningKeySaved,
    )
}

pub fn saved(state: &mut dyn RowsMut, key: &SigningKey) {
    SIGNING_KEYS.put(state, &key.id, key.clone());
    if key.current {
        CURRENT_SIGNING_KEY.put(state, (), Link { id: key.id.clone() });
    }
}

pub fn get(facts: &Facts<'_>, request: &GetSigningKeyRequest) -> Result<Decided, Problem> {
    Decided::answer(
        unsaved_first(facts).filter(|key| key.id == request.id).map_or_else(|| in_path(facts, &request.id), Ok)?,
    )
}

pub fn list(facts: &Facts<'_>, request: &ListSigningKeysRequest) -> Result<Decided, Problem> {
    let (mut items, next_cursor) = SIGNING_KEYS
        .page(facts.state, (), request.page(), |key| key.revoked_at.is_none().then(|| Arc::unwrap_or_clone(key)))?;
    items.extend(unsaved_first(facts));
    Decided::answer(SigningKeyList { items, next_cursor })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<SigningKey, Problem> {
    SIGNING_KEYS.get(facts.state, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("signing key", id))
}
