//! Grantbook's commands, events and views, generated from proto/, with the values they are made of.
//!
//! This crate knows shapes and limits, and no business rule.

mod answer;
mod cisco;
mod claims;
mod decimal;
mod default_orders;
pub mod footprint;
mod format;
#[cfg(test)]
mod fuzz;
#[doc(hidden)]
pub mod idempotency;
pub mod json;
mod operation;
mod owner;
mod personal;
mod position;
mod price;
mod problem;
mod quantity;
mod raw;
mod time;
pub mod validate;
mod warnings;

pub use answer::FromAnswer;
pub use claims::LeaseClaims;
pub use default_orders::{default_order_id, is_default_order_id};
pub use derived::{OPERATIONS, PartitionAnswers, Request};
pub use format::{FIRST_FORMAT, NEWEST_FORMAT, Shaped};
pub use operation::{Asks, Operation, Target};
pub use owner::{OwnerKind, RowOwner};
pub use personal::Personal;
pub use position::{Position, Stream};
pub use price::Price;
pub use quantity::Quantity;
pub use raw::Json;
pub use time::Time;

/// The OpenAPI document of the HTTP API.
pub const OPENAPI: &str = include_str!(concat!(env!("OUT_DIR"), "/openapi.json"));

/// The public protos, as a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The public messages.
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/grantbook.v1.rs"));
}

/// The steps that nodes ask of each other. Not for clients.
#[doc(hidden)]
pub mod steps {
    pub use v1::*;

    mod v1 {
        include!(concat!(env!("OUT_DIR"), "/grantbook.steps.v1.rs"));
    }
}

/// What the server stores, and what its nodes send each other. Not for clients.
#[doc(hidden)]
pub mod stored {
    pub use v1::Memory as IdempotencyRecord;
    pub use v1::*;

    use crate::v1::RecordedEvent;

    mod v1 {
        include!(concat!(env!("OUT_DIR"), "/grantbook.stored.v1.rs"));
    }

    impl Decision {
        /// Its events, each at its place in the tenant's history.
        pub fn into_items(self) -> impl Iterator<Item = RecordedEvent> {
            let Self { sequence: last_sequence, time, actor, events, .. } = self;
            let first_sequence = last_sequence + 1 - events.len() as u64;
            (first_sequence..).zip(events).map(move |(sequence, event)| {
                let r#type = event.kind.as_ref().map_or("", |kind| kind.name()).to_owned();
                RecordedEvent { sequence, r#type, time, actor: actor.clone(), data: Some(event) }
            })
        }
    }
}

/// What build/rust generates, with all the names that it uses.
#[allow(unused_variables, clippy::all, reason = "one template serves messages of every shape")]
mod derived {
    use std::sync::LazyLock;

    use prost::Message;
    use serde::de::MapAccess;
    use serde::ser::SerializeMap;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::answer::{FromAnswer, all_from_answers};
    use crate::format::{FIRST_FORMAT, Shaped};
    use crate::operation::{Asks, Input, Operation, Target};
    use crate::personal::{Personal, Visit};
    use crate::validate::{self, Invalid, Validate};
    use crate::{footprint, json};

    mod v1 {
        pub use crate::steps::*;
        pub use crate::v1::*;
    }

    include!(concat!(env!("OUT_DIR"), "/derived.rs"));
}
