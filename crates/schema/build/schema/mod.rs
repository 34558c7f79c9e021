//! The compiled protos, as the generators see them.

pub mod fields;
pub mod meanings;
pub mod operations;
pub mod options;

use std::collections::BTreeMap;

use prost_reflect::{DescriptorPool, EnumDescriptor, FileDescriptor, Kind, MessageDescriptor};

use self::operations::Operation;

pub const PUBLIC_PACKAGE: &str = "grantbook.v1";
pub const STEPS_PACKAGE: &str = "grantbook.steps.v1";
pub const STORED_PACKAGE: &str = "grantbook.stored.v1";

pub const TIME: &str = "google.protobuf.Timestamp";
pub const QUANTITY: &str = "grantbook.v1.Quantity";
pub const PRICE: &str = "grantbook.v1.Price";
pub const JSON: &str = "grantbook.v1.Json";

/// The messages whose Rust types are written by hand, with their names in the root of the crate.
pub const HAND_WRITTEN: [(&str, &str); 4] = [(TIME, "Time"), (QUANTITY, "Quantity"), (PRICE, "Price"), (JSON, "Json")];

/// The fields that are kept in a box, because they are seldom set and their message is passed around a lot.
pub const BOXED: [&str; 2] = ["grantbook.v1.Problem.shortage", "grantbook.v1.Refused.shortage"];

/// Messages by their full names.
pub type MessageSet = BTreeMap<String, MessageDescriptor>;

pub struct Schema {
    pub pool: DescriptorPool,
    pub operations: Vec<Operation>,
    inputs: MessageSet,
}

impl Schema {
    pub fn new(pool: DescriptorPool) -> Self {
        let operations = operations::read_all(&pool);
        for operation in &operations {
            meanings::check(operation);
        }
        let mut roots: Vec<MessageDescriptor> = operations.iter().map(Operation::input).collect();
        roots.extend(pool.all_messages().filter(options::is_inbound));
        Self { pool, operations, inputs: reachable_from(roots) }
    }

    /// A message of the public package that the generator relies on.
    pub fn message(&self, name: &str) -> MessageDescriptor {
        let found = self.pool.get_message_by_name(&format!("{PUBLIC_PACKAGE}.{name}"));
        found.unwrap_or_else(|| panic!("{PUBLIC_PACKAGE} must declare the message {name}"))
    }

    /// Whether callers send this message, alone or inside another.
    pub fn is_input(&self, message: &MessageDescriptor) -> bool {
        self.inputs.contains_key(message.full_name())
    }

    /// The messages of a package for which prost writes a struct.
    pub fn generated_messages(&self, package: &str) -> Vec<MessageDescriptor> {
        self.pool
            .all_messages()
            .filter(|message| message.package_name() == package)
            .filter(|message| !message.is_map_entry() && !is_hand_written(message))
            .collect()
    }

    /// The messages of a package that have a generated JSON form.
    pub fn json_messages(&self, package: &str) -> Vec<MessageDescriptor> {
        let mut messages = self.generated_messages(package);
        messages.retain(|message| !self.is_type_of_option(&Kind::Message(message.clone())));
        messages
    }

    /// The enums that have a JSON form.
    pub fn json_enums(&self) -> Vec<EnumDescriptor> {
        self.pool
            .all_enums()
            .filter(|declared| declared.package_name() == PUBLIC_PACKAGE)
            .filter(|declared| !self.is_type_of_option(&Kind::Enum(declared.clone())))
            .collect()
    }

    /// Such a type, like `Route`, describes the protos and is never sent.
    fn is_type_of_option(&self, kind: &Kind) -> bool {
        self.pool.all_extensions().any(|option| option.kind() == *kind)
    }
}

pub fn is_hand_written(message: &MessageDescriptor) -> bool {
    HAND_WRITTEN.iter().any(|(proto_name, _)| *proto_name == message.full_name())
}

/// These messages, and all the generated messages that they hold at any depth.
pub fn reachable_from(roots: Vec<MessageDescriptor>) -> MessageSet {
    let mut found = MessageSet::new();
    let mut pending = roots;
    while let Some(message) = pending.pop() {
        if found.contains_key(message.full_name()) {
            continue;
        }
        pending.extend(message.fields().filter_map(|field| fields::nested(&field)));
        found.insert(message.full_name().to_owned(), message);
    }
    found
}

/// The comment above the declaration at this path of a file, on one line.
pub fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let Some(source) = &file.file_descriptor_proto().source_code_info else {
        return String::new();
    };
    let locations = source.location.iter().filter(|location| location.path == path);
    let lines: Vec<&str> = locations.flat_map(|location| location.leading_comments().lines()).map(str::trim).collect();
    lines.join(" ")
}
