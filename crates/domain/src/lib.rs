//! The business rules, as two plain functions.
//!
//! [`decide`] does all the checking and says what happened. [`evolve`] folds that into rows, and cannot fail.
//! Neither does I/O, reads a clock or draws a random number: all of that arrives as [`Facts`].

mod calendar;
mod definitions;
mod facts;
mod history;
mod licenses;
mod pages;
pub mod rows;
mod spending;
mod tenants;

use grantbook_schema::v1::{Code, Problem, event};
use grantbook_schema::{Request, Time};

pub use definitions::features::is_defined;
pub use definitions::keys::{authenticate, check_secret, has_admin_key, has_right};
pub use facts::{Decided, Facts, Settings};
pub use history::{implied_answer, past, refusal_event};
pub use pages::merge_pages;

use definitions::{apply, clock, features, keys, products};
use licenses::{grants, orders, summary};
use rows::RowsMut;
use spending::{balances, check, consume};

/// Answers a valid request. A read decides no events.
pub fn decide(facts: &Facts<'_>, request: &Request) -> Result<Decided, Problem> {
    match request {
        Request::PutFeature(request) => features::put(facts, request),
        Request::GetFeature(request) => features::get(facts, request),
        Request::ListFeatures(request) => features::list(facts, request),
        Request::RetireFeature(request) => features::retire(facts, request),
        Request::PutProduct(request) => products::put(facts, request),
        Request::GetProduct(request) => products::get(facts, request),
        Request::ListProducts(request) => products::list(facts, request),
        Request::RetireProduct(request) => products::retire(facts, request),
        Request::Apply(request) => apply::apply(facts, request),
        Request::CreateKey(request) => keys::create(facts, request),
        Request::GetKey(request) => keys::get(facts, request),
        Request::ListKeys(request) => keys::list(facts, request),
        Request::RevokeKey(request) => keys::revoke(facts, request),
        Request::PutAdminKey(request) => keys::put_admin(facts, request),
        Request::GetClock(_) => clock::get(facts),
        Request::SetClock(request) => clock::set(facts, request),

        Request::PutTenant(request) => tenants::put(facts, request),
        Request::GetTenant(_) => tenants::get(facts),
        Request::ListTenants(request) => tenants::list(facts, request),
        Request::ListEvents(request) => history::list(facts, request),

        Request::Grant(request) => grants::grant(facts, request),
        Request::RevokeLicense(request) => grants::revoke(facts, request),
        Request::GetLicense(request) => grants::get(facts, request),
        Request::ListLicenses(request) => grants::list(facts, request),
        Request::PlaceOrder(request) => orders::place(facts, request),
        Request::GetOrder(request) => orders::get(facts, request),
        Request::ListOrders(request) => orders::list(facts, request),
        Request::GetSummary(_) => summary::get(facts),

        Request::Consume(request) => consume::consume(facts, request),
        Request::Check(request) => check::check(facts, request),
        Request::GetBalance(request) => balances::get(facts, request),
        Request::ListBalances(request) => balances::list(facts, request),

        Request::Batch(_) | Request::Whoami(_) => {
            Err(Code::InvalidRequest.because("this operation is made of others, and runs in no single stream"))
        }
    }
}

/// An event's place in its tenant's history.
#[derive(Clone, Copy, Debug)]
pub struct Stamp<'a> {
    pub tenant: &'a str,
    pub sequence: u64,
    pub time: Time,
}

/// Folds one event into the rows of its tenant, or of the definitions.
pub fn evolve(state: &mut dyn RowsMut, stamp: Stamp<'_>, event: &event::Kind) {
    use event::Kind;
    match event {
        Kind::FeatureSaved(feature) => features::saved(state, feature),
        Kind::ProductSaved(product) => products::saved(state, product),
        Kind::KeySaved(saved) => keys::saved(state, saved),

        Kind::TenantSaved(tenant) => tenants::saved(state, tenant),
        Kind::EntitlementSaved(entitlement) => tenants::entitlements::saved(state, entitlement),

        Kind::LicenseGranted(license) => grants::granted(state, stamp, license),
        Kind::LicenseEnded(ended) => grants::ended(state, stamp, ended),
        Kind::OrderPlaced(placed) => orders::placed(state, stamp, placed),

        Kind::Consumed(consumed) => consume::consumed(state, stamp, consumed),

        Kind::Refused(_) | Kind::ClockSet(_) => {}
    }
}

/// Whether doing a request again changes nothing, even when its idempotency key has been forgotten.
pub fn is_safe_to_repeat(request: &Request) -> bool {
    match request {
        Request::Grant(grant) => grant.id.is_some(),
        Request::PlaceOrder(_) | Request::RevokeLicense(_) => true,
        other => other.operation().reads,
    }
}
