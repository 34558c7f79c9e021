//! What a rule is given.

use grantbook_schema::v1::{Context, Key};
use grantbook_schema::{NEWEST_FORMAT, RowOwner, Time};

use super::rows::Rows;

/// Everything that a decision may depend on.
#[derive(Clone, Copy)]
pub struct DecisionContext<'a> {
    /// The rows of `owner`.
    pub rows: &'a dyn Rows,
    pub definitions: &'a dyn Rows,
    /// Given with a read of the past, whose `definitions` are of that instant. Rights are always today's.
    pub present_definitions: Option<&'a dyn Rows>,
    /// Usually a tenant.
    pub owner: RowOwner<'a>,
    /// Which partition this is. 0 in the definitions.
    pub partition: u32,
    /// For a read, the instant that it asks about.
    pub now: Time,
    pub caller: &'a Key,
    /// The request's context as it was sent. A command's own copy is encrypted, and good only for its events.
    pub request_context: Option<&'a Context>,
    pub settings: &'a Settings,
    pub vault: &'a dyn Vault,
    pub neighbours: Neighbours<'a>,
    /// Given with a read that replays events.
    pub snapshots: Option<Snapshots<'a>>,
}

/// Shows the latest snapshot of the owner's rows that does not pass a sequence. Before the first, it is empty.
pub type Snapshots<'a> = &'a dyn Fn(u64, &mut dyn FnMut(&dyn Rows));

/// Shows the rows of any tenant of the partition, for the reads that span them.
pub type Neighbours<'a> = &'a dyn Fn(&str, &mut dyn FnMut(&dyn Rows));

impl<'a> DecisionContext<'a> {
    /// The id of the tenant that the request is about.
    pub(crate) fn tenant(&self) -> &'a str {
        self.owner.key()
    }

    /// The sequence that the first event of this decision gets.
    pub(crate) fn next_sequence(&self) -> u64 {
        self.rows.sequence() + 1
    }

    /// The same context over other rows of the same owner.
    pub(crate) fn with_rows<'b>(&'b self, rows: &'b dyn Rows) -> DecisionContext<'b> {
        let definitions = if self.owner.is_stream() { rows } else { self.definitions };
        DecisionContext { rows, definitions, ..*self }
    }

    /// Reads one of the partition's tenants. `read` must use only the context it is given: the partition is locked.
    pub(crate) fn read_tenant<T: Default>(&self, tenant: &str, mut read: impl FnMut(&DecisionContext<'_>) -> T) -> T {
        let owner = RowOwner::from_key(tenant);
        let mut found = T::default();
        (self.neighbours)(tenant, &mut |rows| found = read(&DecisionContext { rows, owner, ..*self }));
        found
    }
}

/// An event's place in its owner's history.
#[derive(Clone, Copy, Debug)]
pub struct Stamp<'a> {
    pub owner: RowOwner<'a>,
    pub sequence: u64,
    pub time: Time,
}

impl<'a> Stamp<'a> {
    /// The id of the tenant that the event is about.
    pub(crate) fn tenant(&self) -> &'a str {
        self.owner.key()
    }
}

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

    /// Decrypts a text, unless it is older than its owner's erasure. It is for searches: no command may depend on it.
    fn open(&self, sealed: &str, erased_at: u64) -> Option<String>;

    /// Encrypts a secret that a caller has given, under the current master key. The result differs each time.
    fn seal_secret(&self, secret: &str) -> String;

    /// Decrypts that, even after a rotation. `None` if its master key is not known.
    fn open_secret(&self, sealed: &str) -> Option<String>;

    /// The public half of a signing key, in base64url.
    fn public_key(&self, master_key: &str, id: &str) -> String;
}

/// What the rules need to know of the ledger and its operator's options.
#[derive(Clone, Debug)]
pub struct Settings {
    pub late_usage_seconds_max: u32,
    /// How long before its end a license gets a notice.
    pub expiry_notice_seconds: u32,
    pub test_clock: bool,
    /// The stored format that the ledger was created in.
    pub first_format: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            late_usage_seconds_max: 24 * 3600,
            expiry_notice_seconds: 7 * 24 * 3600,
            test_clock: false,
            first_format: NEWEST_FORMAT,
        }
    }
}
