//! What the schema says of each operation, and how its request is read.

use prost::{DecodeError, Message};

use crate::footprint::Layout;
use crate::v1::{Code, Command, Effective, OnShortfall, Problem, Right, answer};
use crate::validate::{self, Validate};
use crate::{FromAnswer, OPERATIONS, Request, json};

/// One method of the service. The flags are those of `Route` in options.proto.
#[derive(Debug)]
pub struct Operation {
    /// Its place in [`OPERATIONS`].
    pub index: usize,
    /// Its name in snake case.
    pub name: &'static str,
    /// Its name in the service.
    pub method: &'static str,
    /// Its name in a batch and in a recorded refusal.
    pub item: &'static str,
    /// Pairs of HTTP method and path.
    pub routes: &'static [(&'static str, &'static str)],
    pub rights: &'static [Right],
    pub target: Target,
    pub reads: bool,
    pub quick: bool,
    pub secret: bool,
    pub narrows: bool,
    pub unscoped: bool,
    pub repeatable: bool,
    pub shows_secret: bool,
    pub replays: bool,
    pub command: &'static str,
    /// Of its request.
    pub layout: &'static Layout,
    /// The fields that a query string can set, and whether JSON puts each in quotes.
    pub(crate) query: &'static [(&'static str, bool)],
    /// The maps whose entries a query string can set.
    pub(crate) query_maps: &'static [&'static str],
    pub(crate) empty: fn() -> Request,
    pub(crate) decode_answer: fn(&[u8]) -> Result<answer::Kind, DecodeError>,
}

/// Where an operation runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Definitions,
    Tenant,
    Everywhere,
}

/// A request, with the type of its answer.
pub trait Asks: Into<Request> {
    type Answer: FromAnswer;
}

/// The message inside any [`Request`].
pub(crate) trait Input: Validate {
    fn merge_json(&mut self, json: &[u8]) -> Result<(), Problem>;
    fn merge_protobuf(&mut self, bytes: &[u8]) -> Result<(), DecodeError>;
}

impl<T: Validate + json::Read + Message> Input for T {
    fn merge_json(&mut self, bytes: &[u8]) -> Result<(), Problem> {
        json::merge(self, bytes)
    }

    fn merge_protobuf(&mut self, bytes: &[u8]) -> Result<(), DecodeError> {
        self.merge(bytes)
    }
}

impl Operation {
    /// The operation with this name in snake case.
    pub fn named(name: &str) -> Option<&'static Self> {
        OPERATIONS.iter().find(|operation| operation.name == name)
    }

    /// A request with no field set.
    pub fn request(&self) -> Request {
        (self.empty)()
    }

    /// Reads this operation's answer from protobuf.
    pub fn answer(&self, bytes: &[u8]) -> Result<answer::Kind, DecodeError> {
        (self.decode_answer)(bytes)
    }
}

impl Request {
    /// Sets the fields of a JSON object.
    pub fn merge_json(&mut self, json: &[u8]) -> Result<(), Problem> {
        self.message().merge_json(json)
    }

    /// Sets the fields of a protobuf message.
    pub fn merge_protobuf(&mut self, bytes: &[u8]) -> Result<(), Problem> {
        match self.message().merge_protobuf(bytes) {
            Ok(()) => Ok(()),
            Err(error) => {
                Err(Code::InvalidRequest.because(format!("the body is not this request's protobuf: {error}")))
            }
        }
    }

    /// Sets a field that the path gives. The body may repeat it, but not contradict it.
    pub fn set_path_field(&mut self, name: &str, value: String) -> Result<(), Problem> {
        let Some(field) = self.path_field(name) else {
            return Ok(());
        };
        if !field.is_empty() && *field != value {
            let detail = format!("{name} is given twice, with different values; leave one out");
            return Err(Code::InvalidRequest.because(detail));
        }
        *field = value;
        Ok(())
    }

    /// Checks every field against the schema, and fills in the presets.
    pub fn validate(&mut self) -> Result<(), Problem> {
        Ok(self.message().validate()?)
    }

    /// Clears the fields that are marked `incidental`. The command does the same without them, but warns of less.
    ///
    /// It also clears the presets of fields that 0.1.0 lacks, since that release refuses a forward with one.
    pub fn drop_incidental_fields(&mut self) {
        match self {
            Self::CancelOrder(request) if request.effective() == Effective::Now => request.effective = 0,
            Self::Consume(request) if request.on_shortfall() == OnShortfall::Refuse => request.on_shortfall = 0,
            Self::CommitHold(request) if request.on_shortfall() == OnShortfall::Refuse => request.on_shortfall = 0,
            Self::Provision(request) => {
                request.ignored_fields.clear();
                for entry in request.entitlements.iter_mut().flat_map(|list| &mut list.entitlements) {
                    entry.ignored_fields.clear();
                }
            }
            _ => {}
        }
    }

    /// The same for all valid requests that mean the same. Stored in the log, so part of the format.
    pub fn fingerprint(&self) -> [u8; 16] {
        let mut reduced = self.clone();
        reduced.message().canonicalize();
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.operation().name.as_bytes());
        hasher.update(&[0]);
        hasher.update(&reduced.encode());
        let mut fingerprint = [0; 16];
        fingerprint.copy_from_slice(&hasher.finalize().as_bytes()[..16]);
        fingerprint
    }
}

impl Command {
    /// The valid request that this holds, and its idempotency key.
    pub fn into_request(self) -> Result<(Request, Option<String>), Problem> {
        let Some(kind) = self.kind else {
            let detail = "the item holds no command; add one such as consume, grant or order";
            return Err(Code::InvalidRequest.because(detail));
        };
        let mut request = Request::from(kind);
        request.set_path_field("tenant", self.tenant)?;
        request.validate()?;
        if let Some(key) = &self.idempotency_key {
            validate::id("idempotency_key", key)?;
        }
        Ok((request, self.idempotency_key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Quantity;
    use crate::v1::{
        CancelOrderRequest, CheckRequest, CommitHoldRequest, ConsumeRequest, GetSubjectRequest, ListLicensesRequest,
    };

    fn methods_where(flag: fn(&Operation) -> bool) -> Vec<&'static str> {
        let mut methods: Vec<&str> =
            OPERATIONS.iter().filter(|operation| flag(operation)).map(|operation| operation.method).collect();
        methods.sort_unstable();
        methods
    }

    #[test]
    fn each_exception_is_made_for_these_operations_alone() {
        assert_eq!(methods_where(|operation| operation.unscoped), ["MarkCode"]);
        assert_eq!(methods_where(|operation| operation.shows_secret), ["PutWebhook"]);
        assert_eq!(methods_where(|operation| operation.replays), ["GetHistory"]);
        assert_eq!(
            methods_where(|operation| operation.repeatable),
            ["CancelOrder", "CommitHold", "PlaceOrder", "PutSubscription", "Redeem", "ReleaseHold", "RevokeLicense"]
        );
    }

    #[test]
    fn a_cancellation_for_now_is_sent_to_an_old_writer_without_its_time() {
        let cancel = |effective: Effective| {
            Request::from(CancelOrderRequest { effective: effective.into(), ..Default::default() })
        };
        for (given, sent) in [(Effective::Now, Effective::Unspecified), (Effective::PeriodEnd, Effective::PeriodEnd)] {
            let mut request = cancel(given);
            request.drop_incidental_fields();
            assert_eq!(request.encode(), cancel(sent).encode());
            assert_eq!(request.fingerprint(), cancel(given).fingerprint());
        }
    }

    #[test]
    fn a_request_that_an_old_writer_knows_is_sent_to_it_with_no_preset_of_a_newer_field() {
        let consume =
            ConsumeRequest { tenant: "t".into(), feature: "f".into(), quantity: Some(1.into()), ..Default::default() };
        let commit = CommitHoldRequest { tenant: "t".into(), id: "h".into(), ..Default::default() };
        for given in [Request::from(consume), Request::from(commit)] {
            let mut sent = given.clone();
            sent.validate().unwrap();
            sent.drop_incidental_fields();
            assert_eq!(sent.encode(), given.encode());
        }
    }

    #[test]
    fn a_refusal_names_the_command_as_its_sender_knows_it() {
        for (name, item) in [("order_by_code", "redeem"), ("place_order", "order"), ("put_feature", "put_feature")] {
            assert_eq!(Operation::named(name).unwrap().item, item);
        }
    }

    #[test]
    fn a_field_is_found_by_its_meaning_and_not_by_its_name() {
        let subject = Request::from(GetSubjectRequest { id: "ana".to_owned(), ..Default::default() });
        assert_eq!(subject.subject(), Some("ana"));

        let filtered = Request::from(ListLicensesRequest { feature: Some("calls".to_owned()), ..Default::default() });
        assert_eq!(filtered.feature(), None);

        let quantity = Some(Quantity::whole(3));
        assert_eq!(Request::from(ConsumeRequest { quantity, ..Default::default() }).quantity(), quantity);
        assert_eq!(Request::from(CommitHoldRequest { quantity, ..Default::default() }).quantity(), quantity);
        assert_eq!(Request::from(CheckRequest { quantity, ..Default::default() }).quantity(), None);
    }
}
