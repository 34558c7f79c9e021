//! What a rule is given, and what it gives back.

use grantbook_schema::Time;
use grantbook_schema::v1::{Code, Context, Key, Problem, answer, event};

use crate::rows::{Draft, Rows};
use crate::{Stamp, evolve};

/// Everything that a decision may depend on.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    /// The rows of the tenant, of the definitions, or those that a partition's tenants share.
    pub state: &'a dyn Rows,
    pub definitions: &'a dyn Rows,
    /// Empty when the request names no tenant.
    pub tenant: &'a str,
    /// Which partition this is. 0 in the definitions.
    pub partition: u32,
    /// For a read, the instant that it asks about.
    pub now: Time,
    pub caller: &'a Key,
    /// The request's context as it was sent. A command's own copy is sealed, and good only for its events.
    pub context: Option<&'a Context>,
    pub settings: &'a Settings,
    pub vault: &'a dyn Vault,
    /// Shows the rows of any tenant of the partition, for the reads that span them.
    pub neighbours: Neighbours<'a>,
}

pub type Neighbours<'a> = &'a dyn Fn(&str, &mut dyn FnMut(&dyn Rows));

/// The secrets of a ledger. Master keys are named by their ids.
pub trait Vault {
    /// Unguessable bytes.
    fn entropy(&self) -> [u8; 32];

    /// The ledger's id, in 32 hexadecimal digits.
    fn ledger(&self) -> &str;

    /// The master key that the ledger was created with.
    fn first_key(&self) -> String;

    /// The master key that new secrets come from.
    fn current_key(&self) -> String;

    /// A secret that is always the same for this ledger, master key and purpose.
    fn derive(&self, master_key: &str, purpose: &str) -> [u8; 32];

    /// A sealed text, unless it is older than its owner's erasure. It is for searches: no command may depend on it.
    fn open(&self, sealed: &str, erased_at: u64) -> Option<String>;

    /// The public half of a signing key, in base64url.
    fn public_key(&self, master_key: &str, id: &str) -> String;
}

/// The rules that an operator can tune.
#[derive(Clone, Debug)]
pub struct Settings {
    pub late_usage_seconds_max: u32,
    /// How long before its end a license gets a notice.
    pub expiry_notice_seconds: u32,
    pub test_clock: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { late_usage_seconds_max: 24 * 3600, expiry_notice_seconds: 7 * 24 * 3600, test_clock: false }
    }
}

/// What happened, and what the caller is told.
#[derive(Debug)]
pub struct Decided {
    pub events: Vec<event::Kind>,
    pub answer: answer::Kind,
}

impl Decided {
    pub(crate) fn new(events: Vec<event::Kind>, answer: impl Into<answer::Kind>) -> Result<Self, Problem> {
        Ok(Self { events, answer: answer.into() })
    }

    /// Answers with a thing, and records it if it is not as it was.
    pub(crate) fn saving<T>(old: Option<&T>, new: T, event: fn(T) -> event::Kind) -> Result<Self, Problem>
    where
        T: Clone + PartialEq + Into<answer::Kind>,
    {
        Self::new(if old == Some(&new) { Vec::new() } else { vec![event(new.clone())] }, new)
    }

    /// An answer that changes nothing.
    pub(crate) fn answer(answer: impl Into<answer::Kind>) -> Result<Self, Problem> {
        Self::new(Vec::new(), answer)
    }
}

impl<'a> Facts<'a> {
    /// The sequence that the next event gets, after these.
    pub(crate) fn sequence_after(&self, events: &[event::Kind]) -> u64 {
        self.state.sequence() + events.len() as u64 + 1
    }

    /// The rows as they would be after these events.
    pub(crate) fn after(&self, events: &[event::Kind]) -> Draft<'a> {
        let mut draft = Draft::over(self.state);
        self.fold(&mut draft, events);
        draft
    }

    pub(crate) fn fold(&self, draft: &mut Draft<'_>, events: &[event::Kind]) {
        for event in events {
            let sequence = draft.count_event();
            evolve(draft, Stamp { tenant: self.tenant, sequence, time: self.now }, event);
        }
    }

    /// Reads the facts of one of the partition's tenants. `read` must use only those: the partition is locked meanwhile.
    pub(crate) fn about<T: Default>(&self, tenant: &str, mut read: impl FnMut(&Facts<'_>) -> T) -> T {
        let mut found = T::default();
        (self.neighbours)(tenant, &mut |state| found = read(&Facts { state, tenant, ..*self }));
        found
    }

    /// The same facts about other rows.
    pub(crate) fn with<'b>(&'b self, state: &'b dyn Rows) -> Facts<'b> {
        Facts { state, definitions: if self.tenant.is_empty() { state } else { self.definitions }, ..*self }
    }
}

pub(crate) fn invalid(detail: impl Into<String>) -> Problem {
    Code::InvalidRequest.because(detail)
}

pub(crate) fn not_found(kind: &str, id: &str) -> Problem {
    Code::NotFound.because(format!("there is no {kind} {id:?}; ids are case-sensitive"))
}

/// Says which part of a request a problem is about.
pub(crate) fn within(part: String) -> impl FnOnce(Problem) -> Problem {
    move |problem| Problem { detail: format!("{part}: {}", problem.detail), ..problem }
}
