//! The ledger's secrets, and the parts of answers that are made from them and so are never stored.

use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use bytes::Bytes;
use data_encoding::BASE64URL_NOPAD;
use grantbook_domain::{Vault, webhooks};
use grantbook_schema::stored::Sealed;
use grantbook_schema::v1::{Code, Lease, LeaseStatus, Outcome, Problem, Webhook, answer};
use grantbook_schema::{LeaseClaims, Operation, Stream};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use prost::Message;
use tokio::time::Instant;

use crate::Engine;
use crate::routing::{COMMAND_WAIT, outcome_unknown};
use crate::secrets::random;

/// What comes before the seed in an Ed25519 private key in PKCS #8, by RFC 8410.
const PKCS8_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

impl Vault for Engine {
    fn entropy(&self) -> [u8; 32] {
        random()
    }

    fn ledger(&self) -> &str {
        self.id()
    }

    fn first_key(&self) -> String {
        format!("{:016x}", self.ledger.genesis.master_key)
    }

    fn current_key(&self) -> String {
        format!("{:016x}", self.keyring.current().id())
    }

    fn derive(&self, master_key: &str, purpose: &str) -> [u8; 32] {
        let master = u64::from_str_radix(master_key, 16).ok().and_then(|id| self.keyring.master(id));
        // One is lacking only after its loss was repaired. What was derived from it is then replaced, for good.
        master.unwrap_or_else(|| self.keyring.oldest()).derive(&self.ledger.genesis.ledger, purpose)
    }

    fn open(&self, sealed: &str, erased_at: u64) -> Option<String> {
        self.open_if(sealed, |_, after| after == erased_at)
    }

    fn public_key(&self, master_key: &str, id: &str) -> String {
        let pair =
            Ed25519KeyPair::from_seed_unchecked(&self.signing_seed(master_key, id)).expect("any 32 bytes are a seed");
        BASE64URL_NOPAD.encode(pair.public_key().as_ref())
    }
}

impl Engine {
    /// The ledger's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Text that only this ledger's nodes can read, or could have made for this purpose.
    pub fn seal_text(&self, purpose: &str, text: &str) -> String {
        BASE64URL_NOPAD
            .encode(&self.keyring.current().seal(format!("{} {purpose} {text}", self.id).into_bytes()).encode_to_vec())
    }

    /// A rotation of the master key ends what was sealed before it.
    pub fn open_text(&self, purpose: &str, sealed: &str) -> Option<String> {
        let sealed = Sealed::decode(Bytes::from(BASE64URL_NOPAD.decode(sealed.as_bytes()).ok()?)).ok()?;
        Some(
            String::from_utf8(self.keyring.current().open(&sealed)?)
                .ok()?
                .strip_prefix(&format!("{} {purpose} ", self.id))?
                .to_owned(),
        )
    }

    /// Every webhook that this node knows of, with its secret.
    pub fn webhooks(&self) -> Result<Vec<Webhook>, Problem> {
        let with_secret = |webhook: Webhook| Webhook { secret: Some(webhooks::secret_of(self, &webhook)), ..webhook };
        Ok(self.with_definitions(webhooks::all)?.into_iter().map(with_secret).collect())
    }

    fn signing_seed(&self, master_key: &str, id: &str) -> [u8; 32] {
        self.derive(master_key, &format!("signing {id}"))
    }

    /// Whether an outcome lacks something that only [`Engine::complete`] adds.
    pub(crate) fn is_incomplete(operation: &Operation, outcome: &Outcome) -> bool {
        match outcome.body.as_ref().and_then(|body| body.kind.as_ref()) {
            Some(answer::Kind::Lease(lease)) => !operation.reads && lease.status() == LeaseStatus::Active,
            Some(answer::Kind::Codes(_)) => true,
            Some(answer::Kind::Webhook(_)) => operation.name == "put_webhook",
            _ => false,
        }
    }

    /// Adds a lease's token, a batch's codes or a webhook's secret. All come out the same each time, so a replay gets them too.
    pub(crate) async fn complete(self: &Arc<Self>, tenant: &str, outcome: &mut Outcome) {
        match outcome.body.as_mut().and_then(|body| body.kind.as_mut()) {
            Some(answer::Kind::Codes(codes)) => codes.codes = grantbook_domain::spell_codes(&**self, codes.batch()),
            Some(answer::Kind::Webhook(webhook)) => webhook.secret = Some(webhooks::secret_of(&**self, webhook)),
            Some(answer::Kind::Lease(lease)) => match self.token(tenant, lease).await {
                Ok(token) => lease.token = Some(token),
                Err(problem) => *outcome = Outcome::of(outcome_unknown(&problem.detail)),
            },
            _ => {}
        }
    }

    async fn token(&self, tenant: &str, lease: &Lease) -> Result<String, Problem> {
        let find = || {
            self.with_definitions(|definitions| grantbook_domain::master_key_of(definitions, self, &lease.signing_key))
        };
        if find()?.is_none() {
            self.catch_up(&[Stream::DEFINITIONS], Instant::now() + COMMAND_WAIT).await?;
        }
        let master_key = find()?.ok_or_else(|| Code::Internal.because("the lease's signing key is unknown"))?;
        let key = EncodingKey::from_ed_der(
            &[&PKCS8_PREFIX[..], &self.signing_seed(&master_key, &lease.signing_key)].concat(),
        );
        let mut header = Header::new(Algorithm::EdDSA);
        header.kid = Some(lease.signing_key.clone());
        let token = jsonwebtoken::encode(&header, &LeaseClaims::of(self.id(), tenant, lease), &key);
        token.map_err(|error| Code::Internal.because(format!("the token could not be signed: {error}")))
    }
}
