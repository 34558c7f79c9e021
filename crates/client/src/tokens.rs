//! Verifies a lease's token with no network.

use std::time::{Duration, SystemTime};

use grantbook_schema::LeaseClaims;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};

const SKEW_PRESET: Duration = Duration::from_secs(60);
const SKEW_MAX: Duration = Duration::from_secs(15 * 60);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    #[error("the keys are not a JSON Web Key Set: {0}")]
    Keys(String),
    #[error("the token is malformed, or was altered")]
    Invalid,
    #[error("the token is signed by a key that is not among these; fetch the keys again")]
    UnknownKey,
    #[error("the lease has expired")]
    Expired,
    #[error("the token was issued in this machine's future; its clock is wrong, or was set back")]
    ClockBehind,
    #[error("the token is for another {0}")]
    Mismatch(&'static str),
}

/// What a token must be for.
#[derive(Clone, Copy, Debug)]
pub struct Expected<'a> {
    tenant: &'a str,
    feature: &'a str,
    hardware_id: Option<&'a str>,
}

impl<'a> Expected<'a> {
    /// A token of this tenant for this feature, which names no hardware.
    pub fn new(tenant: &'a str, feature: &'a str) -> Self {
        Self { tenant, feature, hardware_id: None }
    }

    /// The token must name this machine.
    pub fn hardware_id(self, id: &'a str) -> Self {
        Self { hardware_id: Some(id), ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Verifier {
    keys: JwkSet,
    skew: Duration,
}

impl Verifier {
    /// Takes the document at `/.well-known/jwks.json`.
    pub fn new(jwks: &str) -> Result<Self, TokenError> {
        Ok(Self {
            keys: serde_json::from_str(jwks).map_err(|error| TokenError::Keys(error.to_string()))?,
            skew: SKEW_PRESET,
        })
    }

    /// How far this machine's clock may be off, either way: 60 seconds unless set, and never over 15 minutes.
    pub fn skew(self, skew: Duration) -> Self {
        Self { skew: skew.min(SKEW_MAX), ..self }
    }

    pub fn verify(&self, token: &str, expected: Expected<'_>) -> Result<LeaseClaims, TokenError> {
        self.verify_at(token, expected, SystemTime::now())
    }

    pub fn verify_at(&self, token: &str, expected: Expected<'_>, now: SystemTime) -> Result<LeaseClaims, TokenError> {
        let token = token.trim();
        let id = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid).ok_or(TokenError::Invalid)?;
        let key = DecodingKey::from_jwk(self.keys.find(&id).ok_or(TokenError::UnknownKey)?)
            .map_err(|error| TokenError::Keys(error.to_string()))?;
        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.validate_exp = false;
        let claims: LeaseClaims =
            jsonwebtoken::decode(token, &key, &validation).map_err(|_| TokenError::Invalid)?.claims;

        let now = now.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64);
        let skew = self.skew.as_secs() as i64;
        Err(match () {
            () if claims.tenant != expected.tenant => TokenError::Mismatch("tenant"),
            () if claims.feature != expected.feature => TokenError::Mismatch("feature"),
            () if claims.hardware_id.as_deref() != expected.hardware_id => TokenError::Mismatch("machine"),
            () if now + skew < claims.issued_at => TokenError::ClockBehind,
            () if now - skew >= claims.exp => TokenError::Expired,
            () => return Ok(claims),
        })
    }
}
