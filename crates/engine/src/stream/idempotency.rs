//! What is stored with a command that has an idempotency key, and how a retry is answered from that.

use bytes::Bytes;
use grantbook_domain::rows::Rows;
use grantbook_domain::{Decided, implied_answer, is_answer_implied, is_of_earlier_tenant};
use grantbook_schema::idempotency::{SlotKey, is_callers_key, keyed_items_lookup_key, lookup_key};
use grantbook_schema::stored::{Decision, IdempotencyRecord, PersonalPrint, Sealed};
use grantbook_schema::v1::{Answer, Code, Outcome, Problem, answer, event};
use grantbook_schema::{Request, Time};
use prost::Message;

use super::batch_memory::{BatchMemory, Match, record_of};
use super::tenant_memory::TenantMemory;
use crate::request::{BatchPlace, Call, Fingerprint};
use crate::secrets::Keyring;

/// The tenant's decisions that are found under a key, and are recent enough to count. Oldest first.
pub(super) type FindDecisions<'a> = &'a dyn Fn(&str) -> Vec<Decision>;

/// A command that has an idempotency key.
pub(super) struct KeyedCommand<'a> {
    call: &'a Call,
    keyring: &'a Keyring,
    /// Of the call's owner.
    rows: &'a dyn Rows,
    /// As it is stored.
    key: String,
    /// Of the request without its personal details.
    fingerprint: Fingerprint,
}

/// Every key that deciding a call may look up.
pub(super) fn lookup_keys_of(call: &Call) -> Vec<String> {
    let mut keys = Vec::new();
    if let Some(key) = stored_key(call) {
        keys.push(lookup_key(&key).to_owned());
    }
    if let Some(place) = &call.batch {
        keys.push(place.part.batch_key.to_string());
        keys.push(keyed_items_lookup_key(&place.part.batch_key));
    }
    keys
}

fn stored_key(call: &Call) -> Option<String> {
    let given = call.idempotency_key.as_ref()?;
    // Definitions belong to no tenant, so their keys are scoped to the caller: an answer there can hold a secret.
    if call.owner().is_stream() {
        return Some(format!("{}\u{0}{given}", call.caller.id));
    }
    Some(given.clone())
}

/// The plain fingerprint of such a request would let a reader of the log test guesses at its secrets.
fn holds_secrets(request: &Request) -> bool {
    match request {
        Request::PutBillingSource(_) => true,
        Request::Apply(apply) => !apply.billing_sources.is_empty(),
        _ => false,
    }
}

impl<'a> KeyedCommand<'a> {
    pub fn of(call: &'a Call, keyring: &'a Keyring, rows: &'a dyn Rows) -> Option<Self> {
        let key = stored_key(call)?;
        let fingerprint = match (&call.sealing, &call.batch) {
            (Some(sealing), _) => sealing.fingerprint,
            (None, Some(place)) => place.item().fingerprint,
            (None, None) if holds_secrets(&call.request) => keyring.keyed_fingerprint(call.request.fingerprint()),
            (None, None) => call.request.fingerprint(),
        };
        Some(Self { call, keyring, rows, key, fingerprint })
    }

    /// The first outcome if the command has run before, and `None` if it is to run now. The error can be a conflict.
    pub fn recall(&mut self, find: FindDecisions<'_>, memory: &mut TenantMemory) -> Result<Option<Outcome>, Problem> {
        let Some(place) = &self.call.batch else { return self.recall_by_key(find) };
        let batch = match memory.take_batch(&place.part) {
            Some(batch) if !batch.predates(place) => batch,
            _ => load_batch(place, find),
        };
        let recalled = self.recall_in_batch(place, &batch, find);
        if !place.is_last() {
            memory.keep_batch(batch);
        }
        recalled
    }

    /// A caller's key also finds what ran in a batch under it, so an item that is sent again alone is known.
    fn recall_by_key(&self, find: FindDecisions<'_>) -> Result<Option<Outcome>, Problem> {
        let mut earlier = find(lookup_key(&self.key));
        if SlotKey::parse(&self.key).is_some() {
            earlier.retain(|decision| record_of(decision).key == self.key);
        }
        let Some(first) = earlier.first() else { return Ok(None) };
        match earlier.iter().find(|decision| self.is_same_command(record_of(decision))) {
            Some(same) => self.replay(same).map(Some),
            None => Err(conflict(first.time())),
        }
    }

    fn recall_in_batch(
        &mut self,
        place: &BatchPlace,
        batch: &BatchMemory,
        find: FindDecisions<'_>,
    ) -> Result<Option<Outcome>, Problem> {
        if place.item().own_key().is_some() {
            let by_own_key = find(&self.key).into_iter().rfind(|decision| record_of(decision).key == self.key);
            match by_own_key {
                Some(first) if self.is_same_command(record_of(&first)) => return self.replay(&first).map(Some),
                Some(first) => return Err(conflict(first.time())),
                None => {}
            }
        }
        match batch.find(place, self.print()) {
            Match::Repeats(first) => return self.replay(first).map(Some),
            Match::Conflicts(time) => return Err(conflict_in_batch(time)),
            Match::New => {}
        }
        if let Some(wanted) = SlotKey::parse(&self.key)
            && batch.slot_for(wanted.slot) != wanted.slot
        {
            self.key = SlotKey { slot: batch.slot_for(wanted.slot), ..wanted }.to_string();
        }
        Ok(None)
    }

    pub fn into_record(self, decided: &Decided) -> IdempotencyRecord {
        let place_with_own_key = self.call.batch.as_ref().filter(|place| place.item().own_key().is_some());
        let mut record = IdempotencyRecord {
            fingerprint: Bytes::copy_from_slice(&self.fingerprint),
            personal: self.print().cloned(),
            key: self.key,
            batch_key: place_with_own_key.map(|place| place.part.batch_key.to_string()),
            answer: None,
            sealed: false,
        };
        if is_answer_implied(decided) {
            return record;
        }
        let mut bytes = Vec::with_capacity(decided.answer.encoded_len());
        decided.answer.encode(&mut bytes);
        if self.call.request.operation().secret {
            bytes = self.keyring.current().seal(bytes).encode_to_vec();
            record.sealed = true;
        }
        record.answer = Some(bytes.into());
        record
    }

    fn print(&self) -> Option<&'a PersonalPrint> {
        self.call.sealing.as_ref().map(|sealing| &sealing.print)
    }

    fn is_same_command(&self, record: &IdempotencyRecord) -> bool {
        let has_same_details = match (&record.personal, self.print()) {
            // Another key means an erasure in between, which left nothing to compare.
            (Some(first), Some(again)) => first.key != again.key || first == again,
            (None, None) => true,
            _ => false,
        };
        record.fingerprint[..] == self.fingerprint[..] && has_same_details
    }

    fn replay(&self, first: &Decision) -> Result<Outcome, Problem> {
        // A key that the server made names one message, so it cannot have been meant for a later tenant.
        if is_callers_key(&self.key) && is_of_earlier_tenant(self.rows, first) {
            return Err(conflict_with_removed_tenant(first.time()));
        }
        let Some(answer) = stored_answer(first, self.keyring) else {
            return Err(Code::Internal.because("the command was done before, but its answer cannot be read"));
        };
        Ok(Outcome { replayed: Some(true), ..Outcome::of(answer) })
    }
}

/// Items with different keys of their own are different commands. So a part in which each has one need not look at
/// the earlier items that had one, however many those are.
fn load_batch(place: &BatchPlace, find: FindDecisions<'_>) -> BatchMemory {
    let part = &place.part;
    let mut decisions = find(&part.batch_key);
    if !decisions.is_empty() || part.items.iter().any(|item| item.own_key().is_none()) {
        let keyed_items = find(&keyed_items_lookup_key(&part.batch_key));
        // One whose own key is the batch's has been found already.
        decisions.extend(keyed_items.into_iter().filter(|decision| record_of(decision).key != *part.batch_key));
        decisions.sort_by_key(|decision| decision.sequence);
    }
    BatchMemory::new(part, decisions)
}

fn stored_answer(first: &Decision, keyring: &Keyring) -> Option<answer::Kind> {
    let record = record_of(first);
    let Some(mut bytes) = record.answer.clone() else {
        let kinds: Vec<event::Kind> = first.events.iter().filter_map(|event| event.kind.clone()).collect();
        return implied_answer(&kinds);
    };
    if record.sealed {
        let sealed = Sealed::decode(bytes).ok()?;
        bytes = keyring.open(&sealed)?.into();
    }
    Answer::decode(bytes).ok()?.kind
}

fn conflict(first_time: Time) -> Problem {
    Code::IdempotencyConflict.because(format!("this key was used at {first_time} for another command; use a new key"))
}

fn conflict_with_removed_tenant(first_time: Time) -> Problem {
    Code::IdempotencyConflict.because(format!(
        "this command was answered at {first_time} for an earlier tenant with this id, which has been removed, and it \
         has not run again; if it is meant for a new tenant, use a new key"
    ))
}

fn conflict_in_batch(first_time: Time) -> Problem {
    Code::IdempotencyConflict.because(format!(
        "the batch's key was used at {first_time} for a command of this tenant that the batch no longer holds, and \
         this item may be its changed form; if it is new, send it under a new key"
    ))
}
