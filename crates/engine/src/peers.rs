//! Calls between nodes. Each message, and each answer, proves that its sender has the master key.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_schema::stored::{Forward, Forwarded, ForwardedCall};
use grantbook_schema::v1::{Code, Outcome, Problem};
use grantbook_schema::{Operation, Position, Stream};
use prost::Message;
use tokio::time::Instant;

use crate::routing::{COMMAND_WAIT, outcome_unknown};
use crate::secrets::random;
use crate::{Call, Engine, MasterKey, system_time};

/// Two clocks may each be off by the most that a node tolerates.
const MESSAGE_AGE_SECONDS_MAX: i64 = 3 * CLOCK_SKEW_SECONDS_MAX;
/// At least this many of the latest messages are known again.
const MESSAGES_SEEN_MIN: usize = 100_000;

/// Carries bytes to another node's [`Engine::serve_peer`], and its answer back.
#[async_trait]
pub trait Peers: Send + Sync {
    /// False where a ledger has only one node, whatever addresses its old claims name.
    fn exist(&self) -> bool;

    async fn send(&self, address: &str, message: Vec<u8>) -> Result<Bytes, PeerFault>;
}

#[derive(Debug, thiserror::Error)]
pub enum PeerFault {
    /// The other node did nothing.
    #[error("{0}")]
    Unreached(String),
    /// It may have acted.
    #[error("{0}")]
    Unanswered(String),
}

/// The nonces of the latest messages that held a command.
///
/// A proxy can deliver a message twice. Were both copies run, one could report that nothing happened while the other
/// took effect.
#[derive(Default)]
pub(crate) struct MessagesSeen {
    newer: HashSet<u64>,
    older: HashSet<u64>,
}

impl MessagesSeen {
    fn is_new(&mut self, nonce: u64) -> bool {
        if self.newer.len() == MESSAGES_SEEN_MIN {
            self.older = std::mem::take(&mut self.newer);
        }
        !self.older.contains(&nonce) && self.newer.insert(nonce)
    }
}

impl Engine {
    pub(crate) async fn forward(
        &self,
        owner: &str,
        stream: Stream,
        calls: &[Call],
        min: &Position,
    ) -> Result<Forwarded, PeerFault> {
        let forwarded = |call: &Call| ForwardedCall {
            operation: call.request.operation().name.to_owned(),
            request: call.request.encode().into(),
            caller: Some((*call.caller).clone()),
            idempotency_key: call.idempotency_key.clone(),
            dry_run: call.dry_run,
        };
        let forward = Forward {
            stream: stream.index() as u32,
            calls: calls.iter().map(forwarded).collect(),
            height: min.height(stream),
            definitions: min.height(Stream::DEFINITIONS).max(self.position().height(Stream::DEFINITIONS)),
            sent_seconds: system_time().seconds(),
            nonce: u64::from_le_bytes(random()),
        };
        let key = self.keyring.current();
        let (message, proof) = vouched(&key, &self.ledger.genesis.ledger, &forward);
        let answer = self.peers.send(owner, message).await?;
        let answer = verified::<Forwarded>(&key, proof.as_bytes(), answer)
            .filter(|(answer, _)| answer.outcomes.len() <= calls.len());
        answer
            .map(|(answer, _)| answer)
            .ok_or_else(|| PeerFault::Unanswered(format!("{owner} is no node of this ledger")))
    }

    /// Answers another node's message. It is never passed on again.
    pub async fn serve_peer(self: &Arc<Self>, message: Bytes) -> Result<Vec<u8>, Problem> {
        let is_fresh =
            |forward: &Forward| (system_time().seconds() - forward.sent_seconds).abs() <= MESSAGE_AGE_SECONDS_MAX;
        // During a rotation one side can learn the new key a moment before the other. The sender tries again.
        let key = self.keyring.current();
        let (forward, proof) = (verified::<Forward>(&key, &self.ledger.genesis.ledger, message)
            .filter(|(forward, _)| is_fresh(forward)))
        .ok_or_else(|| {
            Code::Unauthenticated.because("the sender has another master key or ledger, or a wrong clock")
        })?;
        let stream = Stream::from_index(forward.stream);
        let calls = Arc::new(forward.calls.into_iter().map(received).collect::<Result<Vec<Call>, Problem>>()?);
        let mut min = Position::default();
        min.advance(Stream::DEFINITIONS, forward.definitions);
        min.advance(stream, forward.height);

        let mut answer = Forwarded::default();
        if !calls.iter().all(|call| call.request.operation().reads) && !self.messages_seen.lock().is_new(forward.nonce)
        {
            answer.outcomes = vec![Outcome::of(outcome_unknown("the owner was sent the command twice")); calls.len()];
        } else if let Some(attempt) = self.attempt_here(stream, &calls, 0, &min, Instant::now() + COMMAND_WAIT).await {
            answer = Forwarded { outcomes: attempt.outcomes, height: attempt.height };
            attempt.problem.into_iter().for_each(|problem| answer.outcomes.resize(calls.len(), Outcome::of(problem)));
        }
        Ok(vouched(&key, proof.as_bytes(), &answer).0)
    }
}

fn vouched(key: &MasterKey, context: &[u8], message: &impl Message) -> (Vec<u8>, blake3::Hash) {
    let mut bytes = message.encode_to_vec();
    let proof = key.vouch(context, &bytes);
    bytes.extend_from_slice(proof.as_bytes());
    (bytes, proof)
}

fn verified<M: Message + Default>(key: &MasterKey, context: &[u8], bytes: Bytes) -> Option<(M, blake3::Hash)> {
    let (message, given) = bytes.split_last_chunk::<32>()?;
    let proof = key.vouch(context, message);
    (proof == *given).then(|| Some((M::decode(bytes.slice(..message.len())).ok()?, proof)))?
}

fn received(call: ForwardedCall) -> Result<Call, Problem> {
    let newer = || Code::Unavailable.because("the owner runs an older release, which does not know this request");
    let mut request = Operation::named(&call.operation).ok_or_else(newer)?.request();
    request.merge_protobuf(&call.request)?;
    // Decoding drops unknown fields without a word, and a dropped field could be a limit.
    if request.encode().len() != call.request.len() {
        return Err(newer());
    }
    Ok(Call {
        request,
        caller: Arc::new(call.caller.unwrap_or_default()),
        idempotency_key: call.idempotency_key,
        dry_run: call.dry_run,
        sealing: None,
    })
}
