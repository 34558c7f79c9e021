//! What a lease's token says.

use serde::{Deserialize, Serialize};

use crate::v1::Lease;

/// The claims of a lease's JWT. Times are seconds since 1970.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaseClaims {
    /// `urn:grantbook:` and the ledger's id.
    pub iss: String,
    /// The subject.
    pub sub: String,
    /// The lease.
    pub jti: String,
    pub exp: i64,
    /// Not `iat`, which some libraries refuse when the verifier's clock is only a second behind.
    pub issued_at: i64,
    pub tenant: String,
    pub feature: String,
    pub license: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hardware_id: Option<String>,
    pub offline: bool,
}

impl LeaseClaims {
    #[doc(hidden)]
    pub fn of(ledger: &str, tenant: &str, lease: &Lease) -> Self {
        Self {
            iss: format!("urn:grantbook:{ledger}"),
            sub: lease.subject.clone(),
            jti: lease.id.clone(),
            exp: lease.expires_at().seconds(),
            issued_at: lease.renewed_at().seconds(),
            tenant: tenant.to_owned(),
            feature: lease.feature.clone(),
            license: lease.license.clone(),
            hardware_id: lease.hardware_id.clone(),
            offline: lease.offline,
        }
    }
}
