//! API keys, and the rights that a role and a scope give.

use std::sync::Arc;

use data_encoding::{BASE32_NOPAD, HEXLOWER};
use grantbook_schema::steps::PutAdminKeyRequest;
use grantbook_schema::stored::KeyRow;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::{invalid, not_found};
use crate::hierarchy::{Place, nodes, scope};
use crate::rows::tables::{KEYS, KEYS_BY_HASH};
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts};

/// The id of the first key.
const ADMIN_KEY_ID: &str = "admin";
const SECRET_CHARACTERS_MIN: usize = 16;
const RIGHTS: [Right; 6] = [Right::Read, Right::Spend, Right::Issue, Right::Manage, Right::Define, Right::Arrange];

pub fn has_right(key: &Key, right: Right) -> bool {
    match (key.role(), right) {
        (Role::Unspecified, _) | (_, Right::Unspecified) => false,
        (_, Right::Read) => true,
        (Role::Writer | Role::Issuer | Role::Admin, Right::Spend) => true,
        (Role::Issuer, Right::Issue) | (Role::Admin, Right::Manage) => true,
        (Role::Admin, Right::Issue | Right::Arrange) => key.tenant.is_none() && (key.node.is_none() || key.provider),
        (Role::Admin, Right::Define) => key.tenant.is_none() && key.node.is_none(),
        _ => false,
    }
}

fn is_in_scope(facts: &Facts<'_>, key: &Key) -> bool {
    (facts.caller.tenant.is_none() || facts.caller.tenant == key.tenant) && scope::reaches(facts, key.node.as_deref())
}

fn check_subset(facts: &Facts<'_>, key: &Key) -> Result<(), Problem> {
    match is_in_scope(facts, key)
        && RIGHTS.iter().all(|right| has_right(facts.caller, *right) || !has_right(key, *right))
    {
        true => Ok(()),
        false => {
            Err(Code::Forbidden.because("a key manages only keys within its own scope, with no right that it lacks"))
        }
    }
}

fn hash(secret: &str) -> String {
    blake3::keyed_hash(b"grantbook api key, format 1     ", secret.as_bytes()).to_hex().to_string()
}

/// The live key with this secret.
pub fn authenticate(definitions: &dyn Rows, secret: &str) -> Option<Arc<Key>> {
    KEYS_BY_HASH.get(definitions, hash(secret)).filter(|key| key.revoked_at.is_none())
}

/// Whether the first key was ever made.
pub fn has_admin_key(definitions: &dyn Rows) -> bool {
    KEYS.get(definitions, ADMIN_KEY_ID).is_some()
}

pub fn create(facts: &Facts<'_>, request: &CreateKeyRequest) -> Result<Decided, Problem> {
    // A tenant's key that a node's administrator makes stays within that node, wherever the tenant moves.
    let node = request.node.clone().or_else(|| request.tenant.as_ref().and(facts.caller.node.clone()));
    let place = node.as_ref().and_then(|node| Place::find(facts.state, node));
    let key = Key {
        provider: request.tenant.is_none() && place.is_some_and(|place| place.node().kind() == NodeKind::Provider),
        node,
        id: format!("key_{}", HEXLOWER.encode(&facts.vault.entropy()[..6])),
        role: request.role,
        tenant: request.tenant.clone(),
        name: request.name.clone(),
        created_at: Some(facts.now),
        revoked_at: None,
    };
    check_subset(facts, &key)?;
    key.node.iter().try_for_each(|node| nodes::named(facts, node).map(drop))?;
    let secret = format!("gb_{}", BASE32_NOPAD.encode(&facts.vault.entropy()[..25]).to_lowercase());
    let saved = KeySaved { key: Some(key.clone()), hash: Some(hash(&secret)) };
    Decided::new(vec![Kind::KeySaved(saved)], NewKey { details: Some(key), key: secret })
}

/// Refuses a secret that is easy to guess, or that cannot be sent in a header.
pub fn check_secret(secret: &str) -> Result<(), Problem> {
    match secret.len() >= SECRET_CHARACTERS_MIN && secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        true => Ok(()),
        false => {
            Err(invalid(format!("the admin key needs {SECRET_CHARACTERS_MIN} or more ASCII characters, and no space")))
        }
    }
}

pub fn put_admin(facts: &Facts<'_>, request: &PutAdminKeyRequest) -> Result<Decided, Problem> {
    check_secret(&request.key)?;
    let hash = hash(&request.key);
    match KEYS_BY_HASH.get(facts.state, &hash) {
        Some(key) if key.id == ADMIN_KEY_ID && key.revoked_at.is_none() => Decided::answer(Key::clone(&key)),
        Some(_) => {
            Err(Code::AlreadyExists.because("that secret belongs to another key, or was revoked; choose a new one"))
        }
        None => {
            let (id, role) = (ADMIN_KEY_ID.to_owned(), Role::Admin.into());
            let key = Key { id, role, created_at: Some(facts.now), ..Key::default() };
            Decided::new(vec![Kind::KeySaved(KeySaved { key: Some(key.clone()), hash: Some(hash) })], key)
        }
    }
}

pub fn revoke(facts: &Facts<'_>, request: &RevokeKeyRequest) -> Result<Decided, Problem> {
    let mut key = in_path(facts, &request.id)?;
    check_subset(facts, &key)?;
    if key.revoked_at.is_some() {
        return Decided::answer(key);
    }
    let mut has_other_admin = !has_right(&key, Right::Define);
    KEYS.scan(facts.state, (), (), |row| {
        has_other_admin |= row
            .key
            .iter()
            .any(|other| other.id != key.id && other.revoked_at.is_none() && has_right(other, Right::Define));
        !has_other_admin
    });
    if !has_other_admin {
        return Err(Code::InvalidState.because("this is the last admin key; make another first"));
    }
    key.revoked_at = Some(facts.now);
    Decided::new(vec![Kind::KeySaved(KeySaved { key: Some(key.clone()), hash: None })], key)
}

pub fn saved(state: &mut dyn RowsMut, saved: &KeySaved) {
    let key = saved.key();
    let old = KEYS.get(state, &key.id).unwrap_or_default();
    let hash = saved.hash.as_ref().unwrap_or(&old.hash);
    if old.key.is_some() && old.hash != *hash {
        KEYS_BY_HASH.update(state, &old.hash, |replaced| replaced.revoked_at = key.created_at);
    }
    KEYS_BY_HASH.put(state, hash, key.clone());
    KEYS.put(state, &key.id, KeyRow { key: Some(key.clone()), hash: hash.clone() });
}

pub fn get(facts: &Facts<'_>, request: &GetKeyRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListKeysRequest) -> Result<Decided, Problem> {
    let is_listed = |key: &Key| key.revoked_at.is_none() && is_in_scope(facts, key);
    let (items, next_cursor) =
        KEYS.full_page(facts.state, (), request.page(), |row| row.key.clone().filter(is_listed))?;
    Decided::answer(KeyList { items, next_cursor })
}

/// A key's name, if the caller may manage that key.
pub fn name_of(facts: &Facts<'_>, id: &str) -> Option<String> {
    let key = KEYS.get(facts.definitions, id)?.key.clone()?;
    (has_right(facts.caller, Right::Manage) && is_in_scope(facts, &key)).then_some(key.name)?
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Key, Problem> {
    let key = KEYS.get(facts.state, id).and_then(|row| row.key.clone());
    key.filter(|key| is_in_scope(facts, key)).ok_or_else(|| not_found("key", id))
}
