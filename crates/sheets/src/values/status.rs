//! Reads how a license or an order stands. A word that is not known here grants nothing.

use grantbook_schema::{Quantity, Time};
use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use super::reading::Refusal;
use super::words::fold;
use crate::columns::Kind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Active,
    Scheduled,
    Suspended,
    Expired,
    /// Ended for good.
    Ended,
    /// Not in force, with no word on whether it may come back.
    Inactive,
}

const LICENSE_STATUSES: [(&str, Status); 6] = [
    ("active activated enabled valid current live granted issued renewed aktiv actif activo", Status::Active),
    ("scheduled upcoming future", Status::Scheduled),
    ("suspended paused onhold", Status::Suspended),
    ("expired lapsed abgelaufen", Status::Expired),
    ("revoked cancelled canceled terminated void voided deleted refunded gekündigt storniert", Status::Ended),
    ("replaced superseded inactive deactivated disabled ended inaktiv inactif inactivo", Status::Inactive),
];
const ORDER_STATUSES: [(&str, Status); 4] = [
    ("active placed confirmed paid complete completed fulfilled delivered renewed aktiv actif activo", Status::Active),
    ("suspended paused onhold", Status::Suspended),
    ("revoked cancelled canceled terminated void voided deleted refunded gekündigt storniert", Status::Ended),
    ("replaced superseded inactive deactivated disabled ended inaktiv inactif inactivo", Status::Inactive),
];

/// The terms of a license, but for its feature, its quantity and `overage_max`.
const OTHER_TERMS: [&str; 8] =
    ["unlimited", "value", "enforce", "priority", "description", "conditions", "reset", "seats"];
const DIGEST_DIGITS: usize = 8;

/// One license of an order's item, as an export describes it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LicenseState {
    /// That of its item.
    #[serde(skip)]
    pub product: String,
    pub feature: String,
    #[serde(deserialize_with = "license_status")]
    pub status: Status,
    pub quantity: Option<Quantity>,
    /// Only if it is not active.
    pub starts_at: Option<Time>,
    pub ends_at: Option<Time>,
    pub grace_ends_at: Option<Time>,
    /// Only if it is not the order's.
    pub entitlement: Option<String>,
    /// What [`digest_of_terms`] gives for it.
    pub terms: Option<String>,
}

impl Status {
    pub fn read(text: &str, kind: Kind) -> Result<Self, Refusal> {
        let (statuses, advice) = match kind {
            Kind::Orders => (&ORDER_STATUSES[..], "active, suspended or cancelled"),
            Kind::Licenses | Kind::Subjects => {
                (&LICENSE_STATUSES[..], "active, scheduled, suspended, expired or revoked")
            }
        };
        let word = fold(text);
        for (spellings, status) in statuses {
            if spellings.split(' ').any(|spelling| spelling == word) {
                return Ok(*status);
            }
        }
        Err(format!("is no known status; write {advice}"))
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Ended | Self::Inactive)
    }
}

impl LicenseState {
    pub fn read_list(json: &str) -> Result<Vec<Self>, Refusal> {
        serde_json::from_str(json).map_err(|error| format!("is not a list of licenses as an export writes it: {error}"))
    }
}

/// A short hash that tells whether two ledgers give a license the same terms. It takes the license as the API shows it.
pub fn digest_of_terms(license: &Value) -> String {
    let mut terms: Vec<Value> = OTHER_TERMS.iter().map(|name| license[*name].clone()).collect();
    // Only where it is set, so that the digests in earlier exports still match.
    terms.extend(license.get("overage_max").cloned());
    let mut terms = Value::from(terms);
    terms.sort_all_objects();
    blake3::hash(terms.to_string().as_bytes()).to_hex()[..DIGEST_DIGITS].to_owned()
}

fn license_status<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Status, D::Error> {
    let text = String::deserialize(deserializer)?;
    Status::read(&text, Kind::Licenses).map_err(|why| de::Error::custom(format!("{text:?} {why}")))
}
