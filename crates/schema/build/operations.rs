//! Generates the `Request` enum and the table of operations from the service's routes.

use heck::{ToSnakeCase, ToUpperCamelCase};
use prost_reflect::{DescriptorPool, DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};

use crate::marks::*;

pub struct Operation {
    pub method: MethodDescriptor,
    route: DynamicMessage,
}

impl Operation {
    /// Pairs of HTTP method and path.
    pub fn routes(&self) -> Vec<(String, String)> {
        let split = |route: &str| route.split_once(' ').map(|(method, path)| (method.to_owned(), path.to_owned()));
        self.list("http").iter().map(|route| route.as_str().and_then(split).expect("a method and a path")).collect()
    }

    pub fn rights(&self) -> Vec<String> {
        let rights = self.method.parent_pool().get_enum_by_name("grantbook.v1.Right").expect("in options.proto");
        let name = |right: &prost_reflect::Value| Some(spelling(&rights.get_value(right.as_enum_number()?)?));
        self.list("right").iter().filter_map(name).collect()
    }

    pub fn reads(&self) -> bool {
        self.flag("reads") || self.routes().first().is_some_and(|(method, _)| method == "GET")
    }

    pub fn path_fields(&self) -> Vec<String> {
        let name = |segment: &str| Some(segment.strip_prefix('{')?.strip_suffix('}')?.to_owned());
        self.routes().first().map(|(_, path)| path.split('/').filter_map(name).collect()).unwrap_or_default()
    }

    /// The fields that a query string can set. Those of a nested message are written `outer.inner`.
    pub fn query_fields(&self) -> Vec<(String, FieldDescriptor)> {
        let single = |field: &FieldDescriptor| !field.is_list() && !field.is_map();
        let expand = |field: FieldDescriptor| match nested(&field) {
            None => vec![(json_name(&field), field)],
            Some(inner) => json_fields(&inner)
                .into_iter()
                .filter(|inner| single(inner) && nested(inner).is_none())
                .map(|inner| (format!("{}.{}", json_name(&field), json_name(&inner)), inner))
                .collect(),
        };
        let in_path = self.path_fields();
        let fields = json_fields(&self.method.input()).into_iter().filter(single);
        fields.filter(|field| !in_path.contains(&json_name(field))).flat_map(expand).collect()
    }

    pub fn command(&self) -> String {
        self.route.get_field_by_name("command").and_then(|words| Some(words.as_str()?.to_owned())).unwrap_or_default()
    }

    fn has_tenant(&self) -> bool {
        let is_step = self.routes().is_empty() && self.method.input().get_field_by_name("tenant").is_some();
        is_step || self.path_fields().iter().any(|field| field == "tenant")
    }

    fn flag(&self, name: &str) -> bool {
        self.route.has_field_by_name(name)
    }

    fn list(&self, name: &str) -> Vec<prost_reflect::Value> {
        self.route.get_field_by_name(name).and_then(|value| Some(value.as_list()?.to_vec())).unwrap_or_default()
    }
}

pub fn all(pool: &DescriptorPool) -> Vec<Operation> {
    let operation = |method: MethodDescriptor| {
        let route = option(pool, &method.options(), "route").and_then(|route| route.as_message().cloned());
        Operation { route: route.unwrap_or_else(|| panic!("{} needs a route", method.name())), method }
    };
    pool.services()
        .flat_map(|service| service.methods().collect::<Vec<_>>())
        .filter(|method| !method.is_server_streaming())
        .map(operation)
        .collect()
}

pub fn code(pool: &DescriptorPool, operations: &[Operation]) -> String {
    let message = |name: &str| pool.get_message_by_name(&format!("{PACKAGE}.{name}")).expect("in batch.proto");
    let (command, answer) = (message("Command"), message("Answer"));
    let entries: String =
        operations.iter().enumerate().map(|(index, one)| entry(index, one, &command, &answer)).collect();
    let table = format!("/// Every operation.\npub static OPERATIONS: &[Operation] = &[{entries}];\n");
    [table, request(operations), commands(&command, operations), answers(&answer)].concat()
}

fn case_of(oneof: &MessageDescriptor, inner: &MessageDescriptor) -> String {
    let field = oneof.fields().find(|field| nested(field).as_ref() == Some(inner));
    variant(&field.unwrap_or_else(|| panic!("add {} to the oneof of {} in batch.proto", inner.name(), oneof.name())))
}

fn entry(index: usize, operation: &Operation, command: &MessageDescriptor, answer: &MessageDescriptor) -> String {
    let name = operation.method.name();
    let item = command.fields().find(|field| nested(field) == Some(operation.method.input()));
    let item = item.map_or_else(|| name.to_snake_case(), |field| field.name().to_owned());
    let rights: String =
        operation.rights().iter().map(|r| format!("v1::Right::{},", r.to_upper_camel_case())).collect();
    let is_text = |field: &FieldDescriptor| !matches!(field.kind(), Kind::Bool | Kind::Uint32 | Kind::Uint64);
    let query: Vec<(String, bool)> = operation.query_fields().into_iter().map(|(n, f)| (n, is_text(&f))).collect();
    let target = match () {
        () if operation.has_tenant() => "Tenant",
        () if operation.flag("everywhere") => "Everywhere",
        () => "Definitions",
    };
    format!(
        "Operation {{
            index: {index}, name: {:?}, method: {name:?}, item: {item:?}, routes: &{:?}, rights: &[{rights}], target: Target::{target},
            reads: {}, quick: {}, secret: {}, narrows: {}, query: &{query:?}, command: {:?},
            empty: || Request::{name}(Default::default()),
            decode_answer: |bytes| Message::decode(bytes).map(v1::answer::Kind::{}),
        }},\n",
        name.to_snake_case(),
        operation.routes(),
        operation.reads(),
        operation.flag("quick"),
        operation.flag("secret"),
        operation.flag("narrows"),
        operation.command(),
        case_of(answer, &operation.method.output()),
    )
}

fn request(operations: &[Operation]) -> String {
    let each = |line: &dyn Fn(usize, &Operation, &str) -> Option<String>| -> String {
        operations.iter().enumerate().filter_map(|(index, one)| line(index, one, one.method.name())).collect()
    };
    let arms = |body: &str| each(&|_, _, name| Some(format!("Self::{name}(r) => {body},")));
    let field = |wanted: &str, body: &str| {
        each(&|_, one, name| {
            let field = one.method.input().get_field_by_name(wanted)?;
            (wanted != "feature" || is_required(&field)).then(|| format!("Self::{name}(r) => {body},"))
        })
    };
    let variants = each(&|_, one, name| Some(format!("{name}(v1::{}),", one.method.input().name())));
    let indexes = each(&|index, _, name| Some(format!("Self::{name}(_) => {index},")));
    let tenants = each(&|_, one, name| one.has_tenant().then(|| format!("Self::{name}(r) => Some(&r.tenant),")));
    let paths = each(&|_, one, name| {
        Some(one.path_fields().iter().map(|f| format!("(Self::{name}(r), {f:?}) => Some(&mut r.{f}),")).collect())
    });
    let subjects = each(&|_, one, name| {
        let is_in_path = one.routes().first().is_some_and(|(_, path)| path.contains("/subjects/{id}"));
        let field = one.method.input().get_field_by_name(if is_in_path { "id" } else { "subject" })?;
        let value = if field.supports_presence() {
            "r.subject.as_deref()".to_owned()
        } else {
            format!("Some(&r.{})", field.name())
        };
        Some(format!("Self::{name}(r) => {value},"))
    });
    let (contexts, visits, tests) =
        (field("context", "r.context.as_ref()"), arms("r.personal(visit)"), arms("r.is_personal()"));
    let conversions = each(&|_, one, name| {
        let (input, output) = (one.method.input(), one.method.output());
        Some(format!(
            "impl From<v1::{0}> for Request {{ fn from(r: v1::{0}) -> Self {{ Self::{name}(r) }} }}
            impl Asks for v1::{0} {{ type Answer = v1::{1}; }}\n",
            input.name(),
            output.name()
        ))
    });
    format!(
        "/// The input of any operation.
        #[derive(Clone, Debug, PartialEq)]
        #[allow(clippy::large_enum_variant)]
        pub enum Request {{ {variants} }}
        {conversions}
        impl Personal for Request {{
            fn personal(&mut self, visit: Visit<'_>) {{ match self {{ {visits} }} }}
            fn is_personal(&self) -> bool {{ match self {{ {tests} }} }}
        }}
        impl Request {{
            /// The subject that the request is about.
            pub fn subject(&self) -> Option<&str> {{ match self {{ {subjects} _ => None }} }}
            /// What licenses' conditions are tested against.
            pub fn context(&self) -> Option<&v1::Context> {{ match self {{ {contexts} _ => None }} }}
            /// The operation that this is the input of.
            pub fn operation(&self) -> &'static Operation {{ &OPERATIONS[match self {{ {indexes} }}] }}
            /// The tenant in the operation's path.
            pub fn tenant(&self) -> Option<&str> {{ match self {{ {tenants} _ => None }} }}
            /// The feature that the request is about.
            pub fn feature(&self) -> Option<&str> {{ match self {{ {} _ => None }} }}
            /// The instant that a read asks about.
            pub fn at(&self) -> Option<crate::Time> {{ match self {{ {} _ => None }} }}
            /// Whether the caller only wants to know what would happen.
            pub fn is_dry_run(&self) -> bool {{ match self {{ {} _ => false }} }}
            /// Which part of a list is wanted.
            pub fn page(&self) -> Option<&v1::Page> {{ match self {{ {} _ => None }} }}
            /// The field that a segment of the path sets.
            pub fn path_field(&mut self, name: &str) -> Option<&mut String> {{ match (self, name) {{ {paths} _ => None }} }}
            pub(crate) fn message(&mut self) -> &mut dyn Input {{ match self {{ {} }} }}
            /// The request as protobuf.
            pub fn encode(&self) -> Vec<u8> {{ match self {{ {} }} }}
        }}\n",
        field("feature", "Some(&r.feature)"),
        field("at", "r.at"),
        field("dry_run", "r.dry_run"),
        field("page", "r.page.as_ref()"),
        arms("r"),
        arms("r.encode_to_vec()"),
    )
}

fn commands(command: &MessageDescriptor, operations: &[Operation]) -> String {
    let listed = |one: &&Operation| command.fields().any(|field| nested(&field) == Some(one.method.input()));
    let arms: String = operations
        .iter()
        .filter(|one| one.has_tenant() && !one.routes().is_empty() && (!one.reads() || listed(one)))
        .map(|one| format!("v1::command::Kind::{}(r) => r.into(),", case_of(command, &one.method.input())))
        .collect();
    format!(
        "impl From<v1::command::Kind> for Request {{
            fn from(kind: v1::command::Kind) -> Self {{ match kind {{ {arms} }} }}
        }}\n"
    )
}

fn answers(answer: &MessageDescriptor) -> String {
    let conversions = |field: FieldDescriptor| {
        format!(
            "impl From<v1::{0}> for v1::answer::Kind {{ fn from(a: v1::{0}) -> Self {{ Self::{1}(a) }} }}
            impl FromAnswer for v1::{0} {{
                fn from_answer(a: v1::answer::Kind) -> Option<Self> {{
                    if let v1::answer::Kind::{1}(a) = a {{ Some(a) }} else {{ None }}
                }}
            }}\n",
            nested(&field).expect("an answer is a message").name(),
            variant(&field)
        )
    };
    let arms: String =
        answer.fields().map(|field| format!("Self::{}(a) => a.encode_to_vec(),", variant(&field))).collect();
    answer.fields().map(conversions).collect::<String>()
        + &format!(
            "impl v1::answer::Kind {{
                /// The message inside, as protobuf.
                pub fn encode_inner(&self) -> Vec<u8> {{ match self {{ {arms} }} }}
            }}\n"
        )
}
