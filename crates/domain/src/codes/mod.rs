//! Activation codes. A code is its batch, a serial and a MAC, so none is stored.

pub mod marks;

use std::sync::Arc;

use grantbook_schema::steps::OrderByCodeRequest;
use grantbook_schema::stored::Link;
use grantbook_schema::v1::{event::Kind, *};

use crate::definitions::products;
use crate::facts::{invalid, not_found};
use crate::licenses::orders;
use crate::rows::RowsMut;
use crate::rows::tables::{CODE_BATCHES, LAST_CODE_BATCH};
use crate::{Decided, Facts, Vault, ids};

const CODES_MAX: u32 = 100_000;
/// A code has 25 digits of 5 bits: 5 for its batch, 4 for its serial, and 16 for the MAC.
const BATCH_DIGITS: u32 = 5;
const SERIAL_BITS: u32 = 20;
const MAC_BITS: u32 = 80;
const GROUP_DIGITS: usize = 5;
const CODE_DIGITS: u32 = 25;
const ID_PREFIX: &str = "batch_";

fn id_of(number: u128) -> String {
    ID_PREFIX.chars().chain(ids::digits(number, BATCH_DIGITS)).collect()
}

fn number_of(id: &str) -> u128 {
    id.strip_prefix(ID_PREFIX).and_then(|digits| ids::number(digits.bytes())).unwrap_or(0)
}

/// All of a code, as a number.
fn whole(secret: &[u8; 32], batch: &CodeBatch, serial: u32) -> u128 {
    let mac = u128::from_le_bytes(blake3::keyed_hash(secret, &serial.to_be_bytes()).as_bytes().as_chunks().0[0]);
    ((number_of(&batch.id) << SERIAL_BITS | u128::from(serial)) << MAC_BITS) | (mac >> (128 - MAC_BITS))
}

fn secret_of(vault: &dyn Vault, batch: &CodeBatch) -> [u8; 32] {
    // The time keeps the codes of a batch that a repair has lost from fitting the next one with its number.
    vault.derive(&batch.master_key, &format!("codes {} {}", batch.id, batch.created_at()))
}

/// The codes of a batch, by serial.
pub fn spell(vault: &dyn Vault, batch: &CodeBatch) -> Vec<String> {
    let secret = secret_of(vault, batch);
    let code = |serial| {
        let digits: Vec<u8> = ids::digits(whole(&secret, batch, serial), CODE_DIGITS)
            .map(|digit| digit.to_ascii_uppercase() as u8)
            .collect();
        String::from_utf8_lossy(&digits.chunks(GROUP_DIGITS).collect::<Vec<_>>().join(&b'-')).into_owned()
    };
    (1..=batch.count).map(code).collect()
}

/// A code as it was meant, however it was typed.
pub fn normalize(code: &str) -> String {
    let meant = |letter: char| match letter.to_ascii_lowercase() {
        'o' => '0',
        'i' | 'l' => '1',
        other => other,
    };
    code.chars().filter(|letter| letter.is_alphanumeric()).map(meant).collect()
}

/// The batch and serial of a genuine code.
fn identify(facts: &Facts<'_>, code: &str) -> Result<(Arc<CodeBatch>, Redemption), Problem> {
    let read = || {
        let number = Some(normalize(code))
            .filter(|code| code.len() == CODE_DIGITS as usize)
            .and_then(|code| ids::number(code.bytes()))?;
        let batch = CODE_BATCHES.get(facts.definitions, id_of(number >> (MAC_BITS + SERIAL_BITS)))?;
        let serial = Some((number >> MAC_BITS) as u32 % (1 << SERIAL_BITS))
            .filter(|serial| (1..=batch.count).contains(serial))?;
        // Hashes compare in constant time.
        let is_genuine = blake3::hash(&whole(&secret_of(facts.vault, &batch), &batch, serial).to_le_bytes())
            == blake3::hash(&number.to_le_bytes());
        is_genuine.then(|| (batch.clone(), Redemption { batch: batch.id.clone(), serial, ..Redemption::default() }))
    };
    read().ok_or_else(|| Code::UnknownCode.because("this is no activation code of the ledger; check how it was typed"))
}

pub fn create(facts: &Facts<'_>, request: &CreateCodesRequest) -> Result<Decided, Problem> {
    if request.count() > CODES_MAX {
        return Err(Code::TooLarge.because(format!("a batch has at most {CODES_MAX} codes; make several")));
    }
    if request.expires_at.is_some_and(|expiry| expiry <= facts.now) {
        return Err(invalid(format!("expires_at must be after now, {}", facts.now)));
    }
    products::orderable(facts, &request.product)?;
    let item = OrderItem { product: request.product.clone(), quantity: request.quantity, ..OrderItem::default() };
    orders::lines(facts, &OrderPlaced::default(), &orders::priced(facts, &[item])?)?;
    let number = LAST_CODE_BATCH.get(facts.state, ()).map_or(0, |last| number_of(&last.id)) + 1;
    if number >= 1 << (5 * BATCH_DIGITS) {
        return Err(Code::LimitReached.because("the ledger has made all the batches that a code can name"));
    }
    let batch = CodeBatch {
        id: id_of(number),
        product: request.product.clone(),
        count: request.count(),
        quantity: request.quantity,
        created_at: Some(facts.now),
        expires_at: request.expires_at,
        revoked_at: None,
        master_key: facts.vault.current_key(),
    };
    Decided::new(vec![Kind::CodeBatchSaved(batch.clone())], Codes { batch: Some(batch), codes: Vec::new() })
}

pub fn revoke_batch(facts: &Facts<'_>, request: &RevokeCodeBatchRequest) -> Result<Decided, Problem> {
    let batch = in_path(facts, &request.id)?;
    Decided::saving(
        Some(&batch),
        CodeBatch { revoked_at: batch.revoked_at.or(Some(facts.now)), ..batch.clone() },
        Kind::CodeBatchSaved,
    )
}

pub fn saved(state: &mut dyn RowsMut, batch: &CodeBatch) {
    CODE_BATCHES.put(state, &batch.id, batch.clone());
    LAST_CODE_BATCH.update(state, (), |last: &mut Link| last.id = batch.id.clone().max(std::mem::take(&mut last.id)));
}

/// The batch alone. Its codes are spelled out only on the way to the caller.
pub fn export(facts: &Facts<'_>, request: &ExportCodesRequest) -> Result<Decided, Problem> {
    Decided::answer(Codes { batch: Some(in_path(facts, &request.id)?), codes: Vec::new() })
}

pub fn get(facts: &Facts<'_>, id: &str) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListCodeBatchesRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) =
        CODE_BATCHES.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(CodeBatchList { items, next_cursor })
}

/// The first step of revoking a code: finds the mark to make.
pub fn revoke(facts: &Facts<'_>, request: &RevokeCodeRequest) -> Result<Decided, Problem> {
    Decided::answer(Redemption { status: CodeStatus::Revoked.into(), ..identify(facts, &request.code)?.1 })
}

/// The first step of redeeming a code: finds the mark to make, if the batch is still good.
pub fn redeem(facts: &Facts<'_>, request: &RedeemRequest) -> Result<Decided, Problem> {
    let (batch, code) = identify(facts, &request.code)?;
    match batch.expires_at {
        _ if batch.revoked_at.is_some() => Err(marks::revoked()),
        Some(expiry) if expiry <= facts.now => {
            Err(Code::Expired.because(format!("the code expired at {expiry}; get a new one")))
        }
        _ => Decided::answer(Redemption {
            status: CodeStatus::Claimed.into(),
            tenant: Some(facts.tenant.to_owned()),
            entitlement: request.entitlement.clone(),
            tenant_kind: request.tenant_kind,
            ..code
        }),
    }
}

/// Every refusal here is one of state, and so is remembered: whoever retries this step must meet the same outcome.
pub fn order(facts: &Facts<'_>, request: &OrderByCodeRequest) -> Result<Decided, Problem> {
    let place = |batch: CodeBatch| {
        let items = vec![OrderItem { product: batch.product, quantity: batch.quantity, ..OrderItem::default() }];
        orders::place(
            facts,
            &PlaceOrderRequest {
                id: format!("{}-{}", batch.id, request.serial),
                entitlement: request.entitlement.clone(),
                tenant_kind: request.tenant_kind,
                items,
                ..PlaceOrderRequest::default()
            },
        )
    };
    in_path(facts, &request.batch)
        .and_then(place)
        .map_err(|problem| if problem.status == 409 { problem } else { Code::InvalidState.because(problem.detail) })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<CodeBatch, Problem> {
    CODE_BATCHES.get(facts.definitions, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("batch of codes", id))
}
