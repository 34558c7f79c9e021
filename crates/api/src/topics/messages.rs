//! Reads an inbound message: JSON or protobuf, bare or as a CloudEvent in either mode.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use data_encoding::BASE64;
use grantbook_schema::v1::{Checkout, Code, Command, Problem, ProvisionRequest, command};
use grantbook_schema::{Request, json};
use prost::Message as _;
use rdkafka::Message;
use rdkafka::message::{Header, Headers, OwnedMessage};
use serde_json::value::RawValue;

use super::names_protobuf;

const PAYLOAD_BYTES_MAX: usize = 4 << 20;

type Reader = fn(&Data<'_>) -> Result<Command, Problem>;

/// Each inbound topic, and how its payload becomes a command.
pub const INBOUND: &[(&str, Reader)] =
    &[("commands", |data| data.decode()), ("checkouts", checkout), ("provisioning", provisioning)];

/// What a message asks for.
pub struct Asked {
    pub request: Request,
    pub own_key: Option<String>,
    /// The source and id of its CloudEvent.
    pub event: Option<(String, String)>,
}

pub struct Data<'a> {
    bytes: Cow<'a, [u8]>,
    is_protobuf: bool,
}

impl Data<'_> {
    fn decode<T: json::Read + prost::Message>(&self) -> Result<T, Problem> {
        match self.is_protobuf {
            true => T::decode(&self.bytes[..])
                .map_err(|error| unreadable(format!("the payload is not this topic's protobuf: {error}"))),
            false
                if self.bytes.first() == Some(&b'\n')
                    && self.bytes.iter().any(|byte| *byte < b'\t' || (0x0e..0x20).contains(byte)) =>
            {
                Err(unreadable("the payload is not JSON; protobuf needs the header content-type: application/protobuf"))
            }
            false => json::parse(&self.bytes),
        }
    }
}

fn checkout(data: &Data<'_>) -> Result<Command, Problem> {
    let Checkout { order, idempotency_key } = data.decode()?;
    let order = order.unwrap_or_default();
    Ok(Command { tenant: order.tenant.clone(), idempotency_key, kind: Some(command::Kind::Order(order)) })
}

fn provisioning(data: &Data<'_>) -> Result<Command, Problem> {
    let list: ProvisionRequest = data.decode()?;
    list.entitlements.as_ref().ok_or_else(|| unreadable("entitlements is required"))?;
    Ok(Command { tenant: list.tenant.clone(), idempotency_key: None, kind: Some(command::Kind::Provision(list)) })
}

/// rdkafka panics on a header whose name is not UTF-8. Such a header is left out.
pub fn headers(message: &OwnedMessage) -> impl Iterator<Item = Header<'_, &[u8]>> {
    let each = |headers| {
        (0..Headers::count(headers))
            .filter_map(move |index| catch_unwind(AssertUnwindSafe(|| Headers::try_get(headers, index))).ok()?)
    };
    message.headers().into_iter().flat_map(each)
}

/// The last header with this name, in any case.
pub fn header<'a>(message: &'a OwnedMessage, name: &str) -> Option<&'a [u8]> {
    headers(message).filter(|header| header.key.eq_ignore_ascii_case(name)).last()?.value
}

pub fn read(message: &OwnedMessage, reader: Reader) -> Result<Asked, Problem> {
    let payload =
        message.payload().filter(|payload| !payload.is_empty()).ok_or_else(|| unreadable("the message is empty"))?;
    if payload.len() > PAYLOAD_BYTES_MAX {
        return Err(Code::TooLarge.because(format!("the message is over {} MiB; split it", PAYLOAD_BYTES_MAX >> 20)));
    }
    // Bytes that are no text are written out, so that two keys never become one.
    let text = |name: &str| {
        header(message, name).map(|value| {
            String::from_utf8(value.to_vec()).unwrap_or_else(|_| format!("base64:{}", BASE64.encode(value)))
        })
    };
    let attribute = |name: &str| text(&format!("ce_{name}")).or_else(|| text(&format!("ce-{name}")));
    let media_type = text("content-type").unwrap_or_default().to_ascii_lowercase();
    let bare = Data { bytes: payload.into(), is_protobuf: names_protobuf(media_type.as_bytes()) };
    let (mut command, event) = match () {
        () if media_type.starts_with("application/cloudevents-batch") => {
            return Err(unreadable("send one CloudEvent a message, not a batch"));
        }
        () if media_type.starts_with("application/cloudevents+proto") => with_event(reader, protobuf_event(payload)?)?,
        () if media_type.starts_with("application/cloudevents") => with_event(reader, json_event(payload)?)?,
        () if attribute("specversion").or_else(|| attribute("id")).is_some() => {
            with_event(reader, (bare, attribute("source").unwrap_or_default(), attribute("id").unwrap_or_default()))?
        }
        // Some publishers cannot set headers. No command has a field called specversion.
        () => match reader(&bare) {
            Err(_) if !bare.is_protobuf && payload.windows(13).any(|window| window == b"\"specversion\"") => {
                with_event(reader, json_event(payload)?)?
            }
            command => (command?, None),
        },
    };
    if command.idempotency_key.is_none() {
        command.idempotency_key = text("idempotency-key");
    }
    let (request, own_key) = command.into_request()?;
    Ok(Asked { request, own_key, event })
}

fn with_event(
    reader: Reader,
    (data, source, id): (Data<'_>, String, String),
) -> Result<(Command, Option<(String, String)>), Problem> {
    const ATTRIBUTE_BYTES_MAX: usize = 2000;
    if [&source, &id].iter().any(|text| text.is_empty() || text.len() > ATTRIBUTE_BYTES_MAX) {
        return Err(unreadable(format!(
            "a CloudEvent needs a source and an id, each of 1 to {ATTRIBUTE_BYTES_MAX} bytes"
        )));
    }
    Ok((reader(&data)?, Some((source, id))))
}

fn json_event(payload: &[u8]) -> Result<(Data<'_>, String, String), Problem> {
    #[derive(serde::Deserialize)]
    struct Event<'a> {
        source: String,
        id: String,
        datacontenttype: Option<String>,
        #[serde(borrow)]
        data: Option<&'a RawValue>,
        data_base64: Option<String>,
    }
    let payload = json::without_mark(payload);
    let event: Event<'_> =
        serde_json::from_slice(payload).map_err(|error| json::explain(payload, &error, "the CloudEvent"))?;
    let bytes = match (event.data, event.data_base64) {
        (Some(data), None) => serde_json::from_str::<String>(data.get())
            .map_or(data.get().as_bytes().into(), |text| text.into_bytes().into()),
        (None, Some(encoded)) => {
            BASE64.decode(encoded.as_bytes()).map_err(|error| unreadable(format!("data_base64: {error}")))?.into()
        }
        _ => return Err(unreadable("a CloudEvent needs either data or data_base64")),
    };
    let is_protobuf = names_protobuf(event.datacontenttype.unwrap_or_default().as_bytes());
    Ok((Data { bytes, is_protobuf }, event.source, event.id))
}

/// The fields that are needed of the CloudEvents protobuf format.
#[derive(prost::Message)]
struct ProtobufEvent {
    #[prost(string, tag = "1")]
    id: String,
    #[prost(string, tag = "2")]
    source: String,
    #[prost(btree_map = "string, message", tag = "5")]
    attributes: BTreeMap<String, Attribute>,
    #[prost(bytes = "vec", tag = "6")]
    binary_data: Vec<u8>,
    #[prost(bytes = "vec", optional, tag = "7")]
    text_data: Option<Vec<u8>>,
    #[prost(message, optional, tag = "8")]
    proto_data: Option<Any>,
}

#[derive(PartialEq, prost::Message)]
struct Attribute {
    #[prost(string, tag = "3")]
    text: String,
}

#[derive(prost::Message)]
struct Any {
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

fn protobuf_event(payload: &[u8]) -> Result<(Data<'static>, String, String), Problem> {
    let event = ProtobufEvent::decode(payload)
        .map_err(|error| unreadable(format!("the payload is no protobuf CloudEvent: {error}")))?;
    let is_named =
        event.attributes.get("datacontenttype").is_some_and(|attribute| names_protobuf(attribute.text.as_bytes()));
    let (bytes, is_protobuf) = match (event.proto_data, event.text_data) {
        (Some(any), _) => (any.value, true),
        (None, Some(text)) => (text, false),
        (None, None) => (event.binary_data, is_named),
    };
    Ok((Data { bytes: bytes.into(), is_protobuf }, event.source, event.id))
}

fn unreadable(why: impl Into<String>) -> Problem {
    Code::InvalidRequest.because(why)
}
