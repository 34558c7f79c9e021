//! The messages between nodes. Each message, and each answer, proves that its sender has the master key.
//!
//! Nodes of two releases exchange them during an upgrade.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use grantbook_log::Safeguard;
use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_schema::stored::{Forward, Forwarded};
use grantbook_schema::v1::{Code, Problem};
use grantbook_schema::{Position, Stream};
use parking_lot::Mutex;
use prost::Message;

use super::forwarded_calls::{decode_calls, encode_calls};
use super::peers::{PeerFault, Peers};
use crate::node::Config;
use crate::request::Call;
use crate::secrets::{Keyring, MasterKey, random};
use crate::stream::Streams;

/// Two clocks may each be off by the most that a node tolerates.
const MESSAGE_AGE_SECONDS_MAX: i64 = 3 * CLOCK_SKEW_SECONDS_MAX;
/// At least this many of the latest messages are known again.
const NONCES_KEPT_MIN: usize = 100_000;

pub(crate) struct Forwarding {
    config: Arc<Config>,
    peers: Arc<dyn Peers>,
    keyring: Arc<Keyring>,
    streams: Arc<Streams>,
    ledger_id: Bytes,
    nonces: Mutex<RecentNonces>,
}

/// Calls that another node has passed to this one.
pub(crate) struct Incoming {
    pub stream: Stream,
    pub calls: Arc<Vec<Call>>,
    /// How far a read must see.
    pub min: Position,
    /// A proxy can deliver a message twice. Were both copies of a command run, one could report that nothing happened
    /// while the other took effect.
    pub is_second_copy: bool,
    key: Arc<MasterKey>,
    proof: blake3::Hash,
}

impl Incoming {
    /// The bytes to send back, which are good only as the answer to this message.
    pub fn encode_answer(&self, answer: &Forwarded) -> Vec<u8> {
        let (bytes, _) = encode_with_proof(&self.key, self.proof.as_bytes(), answer);
        bytes
    }
}

impl Forwarding {
    pub fn new(
        config: Arc<Config>,
        peers: Arc<dyn Peers>,
        keyring: Arc<Keyring>,
        streams: Arc<Streams>,
        ledger_id: Bytes,
    ) -> Self {
        Self { config, peers, keyring, streams, ledger_id, nonces: Mutex::default() }
    }

    pub fn has_peers(&self) -> bool {
        self.peers.exist()
    }

    /// Passes calls to the writer of their stream.
    pub async fn send(
        &self,
        writer: &str,
        stream: Stream,
        calls: &[Call],
        min: &Position,
    ) -> Result<Forwarded, PeerFault> {
        let (encoded_calls, parts) = encode_calls(calls).await;
        let forward = Forward {
            stream: stream.index() as u32,
            calls: encoded_calls,
            parts,
            height: min.height(stream),
            definitions: min.height(Stream::DEFINITIONS).max(self.streams.definitions_height()),
            sent_seconds: self.config.message_seconds(),
            nonce: u64::from_le_bytes(random()),
        };
        let key = self.keyring.current();
        let (message, proof) = encode_with_proof(&key, &self.ledger_id, &forward);
        let bytes = self.peers.send(writer, message).await?;
        match decode_with_proof::<Forwarded>(&key, proof.as_bytes(), &bytes) {
            Some((answer, _)) if answer.outcomes.len() <= calls.len() => Ok(answer),
            _ => Err(PeerFault::Unanswered(format!("{writer} is no node of this ledger"))),
        }
    }

    /// Checks and decodes another node's message.
    pub fn receive(&self, message: &Bytes) -> Result<Incoming, Problem> {
        // During a rotation one side can learn the new key a moment before the other. The sender tries again.
        let key = self.keyring.current();
        let decoded = decode_with_proof::<Forward>(&key, &self.ledger_id, message);
        let Some((forward, proof)) = decoded.filter(|(forward, _)| self.is_recent(forward)) else {
            return Err(Code::Unauthenticated.because("the sender has another master key or ledger, or a wrong clock"));
        };
        let stream = Stream::from_index(forward.stream);
        let calls = decode_calls(forward.calls, forward.parts)?;
        let mut min = Position::default();
        min.advance(Stream::DEFINITIONS, forward.definitions);
        min.advance(stream, forward.height);

        let has_command = !calls.iter().all(Call::is_read);
        let is_second_copy = has_command && Safeguard::ForwardOnce.is_on() && !self.nonces.lock().insert(forward.nonce);
        Ok(Incoming { stream, calls: Arc::new(calls), min, is_second_copy, key, proof })
    }

    fn is_recent(&self, forward: &Forward) -> bool {
        (self.config.message_seconds() - forward.sent_seconds).abs() <= MESSAGE_AGE_SECONDS_MAX
    }
}

/// Those of the latest messages that held a command.
#[derive(Default)]
struct RecentNonces {
    newer: HashSet<u64>,
    older: HashSet<u64>,
}

impl RecentNonces {
    /// Returns whether it is new.
    fn insert(&mut self, nonce: u64) -> bool {
        if self.newer.len() == NONCES_KEPT_MIN {
            self.older = std::mem::take(&mut self.newer);
        }
        !self.older.contains(&nonce) && self.newer.insert(nonce)
    }
}

fn encode_with_proof(key: &MasterKey, context: &[u8], message: &impl Message) -> (Vec<u8>, blake3::Hash) {
    let mut bytes = message.encode_to_vec();
    let proof = key.vouch(context, &bytes);
    bytes.extend_from_slice(proof.as_bytes());
    (bytes, proof)
}

fn decode_with_proof<M: Message + Default>(
    key: &MasterKey,
    context: &[u8],
    bytes: &Bytes,
) -> Option<(M, blake3::Hash)> {
    let (encoded, given_proof) = bytes.split_last_chunk::<32>()?;
    let proof = key.vouch(context, encoded);
    // A `Hash` is compared in constant time.
    if proof != *given_proof {
        return None;
    }
    let message = M::decode(bytes.slice(..encoded.len())).ok()?;
    Some((message, proof))
}

#[cfg(test)]
mod tests;
