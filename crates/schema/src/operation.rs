//! What the schema says of each operation, and how its request is read.

use prost::{DecodeError, Message};

use crate::v1::{Code, Command, Problem, Right, answer};
use crate::validate::{self, Validate};
use crate::{OPERATIONS, Request, json};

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
    pub command: &'static str,
    /// The fields that a query string can set, and whether JSON puts each in quotes.
    pub(crate) query: &'static [(&'static str, bool)],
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

/// A message that an [`answer::Kind`] may hold.
pub trait FromAnswer: Sized {
    fn from_answer(answer: answer::Kind) -> Option<Self>;
}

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
        let merged = self.message().merge_protobuf(bytes);
        merged
            .map_err(|error| Code::InvalidRequest.because(format!("the body is not this request's protobuf: {error}")))
    }

    /// Sets the field that one parameter of a query string names.
    pub fn merge_parameter(&mut self, name: &str, value: &str) -> Result<(), Problem> {
        let known = self.operation().query;
        let Some(&(name, is_text)) = known.iter().find(|(listed, _)| *listed == name) else {
            let known: Vec<&str> = known.iter().map(|(name, _)| *name).collect();
            let detail = format!("unknown query parameter `{name:.40}`; this route takes [{}]", known.join(", "));
            return Err(Code::InvalidRequest.because(detail));
        };
        // An unescaped + in a query is a space, and people type the offset of a time that way.
        let with_offset = value.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
        let value = with_offset.as_deref().filter(|time| time.parse::<crate::Time>().is_ok()).unwrap_or(value);
        let is_literal = !is_text && !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let value = if is_literal { value.to_owned() } else { serde_json::Value::from(value).to_string() };
        let object = name.rsplit('.').fold(value, |inner, key| format!("{{\"{key}\":{inner}}}"));
        if !name.contains('.') {
            return self.merge_json(object.as_bytes());
        }
        // JSON would replace the nested message. Protobuf merges it, and so keeps its other fields.
        let mut part = self.operation().request();
        part.merge_json(object.as_bytes())?;
        self.merge_protobuf(&part.encode())
    }

    /// Sets a field that the path gives. The body may repeat it, but not contradict it.
    pub fn set_path_field(&mut self, name: &str, value: String) -> Result<(), Problem> {
        match self.path_field(name) {
            Some(field) if !field.is_empty() && *field != value => {
                Err(Code::InvalidRequest
                    .because(format!("{name} is given twice, with different values; leave one out")))
            }
            Some(field) => {
                *field = value;
                Ok(())
            }
            None => Ok(()),
        }
    }

    /// Checks every field against the schema, and fills in the presets.
    pub fn validate(&mut self) -> Result<(), Problem> {
        Ok(self.message().validate()?)
    }

    /// The same for all valid requests that mean the same. Stored in the log, so part of the format.
    pub fn fingerprint(&self) -> [u8; 16] {
        let mut reduced = self.clone();
        reduced.message().canonicalize();
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.operation().name.as_bytes()).update(&[0]).update(&reduced.encode());
        let mut fingerprint = [0; 16];
        fingerprint.copy_from_slice(&hasher.finalize().as_bytes()[..16]);
        fingerprint
    }
}

impl Command {
    /// The valid request that this holds, and its idempotency key.
    pub fn into_request(self) -> Result<(Request, Option<String>), Problem> {
        let Some(kind) = self.kind else {
            return Err(
                Code::InvalidRequest.because("the item holds no command; add one such as consume, grant or order")
            );
        };
        let mut request = Request::from(kind);
        request.set_path_field("tenant", self.tenant)?;
        request.validate()?;
        self.idempotency_key.iter().try_for_each(|key| validate::id("idempotency_key", key))?;
        Ok((request, self.idempotency_key))
    }
}
