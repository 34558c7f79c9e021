//! The master key: it seals secrets and authenticates nodes to each other.

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::rand::{SecureRandom, SystemRandom};
use bytes::Bytes;
use grantbook_schema::stored::Sealed;

const CHARACTERS_MIN: usize = 32;

pub struct MasterKey {
    id: u64,
    pub(super) text: String,
    sealing: LessSafeKey,
    peers: [u8; 32],
    secrets: [u8; 32],
}

impl MasterKey {
    pub fn new(text: &str) -> Result<Self, String> {
        if text.chars().count() < CHARACTERS_MIN {
            return Err(format!("the master key must have {CHARACTERS_MIN} characters or more"));
        }
        let derive = |purpose: &str| blake3::derive_key(purpose, text.as_bytes());
        let sealing = UnboundKey::new(&CHACHA20_POLY1305, &derive("grantbook format 1 sealing"))
            .map_err(|error| error.to_string())?;
        let id = u64::from_le_bytes(derive("grantbook format 1 key id").as_chunks().0[0]);
        Ok(Self {
            id,
            text: text.to_owned(),
            sealing: LessSafeKey::new(sealing),
            peers: derive("grantbook format 1 peers"),
            secrets: derive("grantbook format 1 secrets"),
        })
    }

    /// A new secret, as text.
    pub fn generate() -> String {
        data_encoding::BASE32_NOPAD.encode(&random::<30>()).to_lowercase()
    }

    /// Tells keys apart without revealing them.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// A secret of one ledger, for one purpose.
    pub(crate) fn derive(&self, ledger: &[u8], purpose: &str) -> [u8; 32] {
        blake3::Hasher::new_keyed(&self.secrets).update(ledger).update(purpose.as_bytes()).finalize().into()
    }

    pub(crate) fn seal(&self, mut bytes: Vec<u8>) -> Sealed {
        let nonce = random::<NONCE_LEN>();
        let sealed =
            self.sealing.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut bytes);
        sealed.expect("no record is too long for ChaCha20");
        Sealed { key: self.id, nonce: Bytes::copy_from_slice(&nonce), ciphertext: bytes.into() }
    }

    pub(crate) fn open(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        let (nonce, mut bytes) = (Nonce::try_assume_unique_for_key(&sealed.nonce).ok()?, sealed.ciphertext.to_vec());
        Some(self.sealing.open_in_place(nonce, Aad::empty(), &mut bytes).ok()?.to_vec())
    }

    /// Shows that a message comes from a node with this key. Comparing two of these takes constant time.
    pub(crate) fn vouch(&self, context: &[u8], message: &[u8]) -> blake3::Hash {
        blake3::Hasher::new_keyed(&self.peers).update(blake3::hash(context).as_bytes()).update(message).finalize()
    }
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the operating system gives random bytes");
    bytes
}
