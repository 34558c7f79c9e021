//! The client commands, made from the schema: each operation's `command` gives its words, and its fields the flags.

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Args, Command};
use grantbook_schema::{OPENAPI, OPERATIONS, Operation};
use serde_json::{Value, json};

use super::{Connection, Shape};
use crate::options::REQUEST;

pub const FILE: &str = "file";
pub const IDEMPOTENCY_KEY: &str = "idempotency-key";
/// The map that a line of a request to spend has, after its feature and quantity.
const DIMENSIONS: &str = "dimensions";

pub struct Catalog {
    document: Value,
}

/// A field that can be set from the command line.
struct Field<'a> {
    path: Vec<&'a str>,
    shape: Shape<'a>,
}

impl Field<'_> {
    fn flag(&self) -> String {
        self.path.join("-").replace('_', "-")
    }
}

fn words(operation: &Operation) -> impl Iterator<Item = &'static str> + use<> {
    operation.command.split(' ').filter(|word| word.starts_with(char::is_alphabetic))
}

impl Catalog {
    pub fn new() -> Self {
        Self { document: serde_json::from_str(OPENAPI).expect("the build made this document") }
    }

    /// The shape of an operation's request, without its tenant.
    pub fn shape_of(&self, operation: &Operation) -> Shape<'_> {
        Shape::new(&self.document, &self.document["components"]["schemas"][format!("{}Request", operation.method)])
    }

    /// Adds a subcommand for each operation that has words.
    pub fn extend(&self, mut root: Command) -> Command {
        for operation in OPERATIONS {
            match words(operation).collect::<Vec<_>>()[..] {
                [name] => root = root.subcommand(self.command(name, operation)),
                [group, name] => {
                    if root.find_subcommand(group).is_none() {
                        let verbs: Vec<&str> = OPERATIONS
                            .iter()
                            .filter(|one| words(one).next() == Some(group))
                            .filter_map(|one| words(one).nth(1))
                            .collect();
                        let parent = Command::new(group)
                            .about(verbs.join(", "))
                            .subcommand_required(true)
                            .arg_required_else_help(true);
                        root = root.subcommand(parent.display_order(2000));
                    }
                    root = root.mut_subcommand(group, |parent| parent.subcommand(self.command(name, operation)));
                }
                _ => {}
            }
        }
        root
    }

    /// The operation that the arguments name, if they name one.
    pub fn chosen<'m>(&self, matches: &'m ArgMatches) -> Option<(&'static Operation, &'m ArgMatches)> {
        let path: Vec<(&str, &ArgMatches)> =
            std::iter::successors(matches.subcommand(), |(_, inner)| inner.subcommand()).collect();
        Some((OPERATIONS.iter().find(|one| words(one).eq(path.iter().map(|(word, _)| *word)))?, path.last()?.1))
    }

    /// The fields that the arguments set, as JSON.
    pub fn fields_given(&self, operation: &Operation, matches: &ArgMatches) -> Result<Value> {
        let mut request = json!({});
        for field in self.fields(operation) {
            let Some(texts) = matches.get_many::<String>(&field.flag()) else { continue };
            let (shape, texts): (_, Vec<&str>) = (field.shape, texts.map(String::as_str).collect());
            *field.path.iter().fold(&mut request, |object, name| &mut object[name]) = match texts[..] {
                _ if shape.is_map() => {
                    let entry = |text: &&str| {
                        text.split_once('=').map(|(name, value)| (name.to_owned(), shape.typed_entry(name, value)))
                    };
                    let entries: Option<serde_json::Map<String, Value>> = texts.iter().map(entry).collect();
                    entries.with_context(|| format!("write --{} as NAME=VALUE", field.flag()))?.into()
                }
                _ if !shape.items().choices().is_empty() => texts
                    .iter()
                    .flat_map(|text| text.split(','))
                    .filter(|text| !text.is_empty())
                    .map(|text| shape.items().typed(text.trim()))
                    .collect(),
                [text] if !shape.is_list() || shape.takes_commas() => shape.typed_flag(text),
                _ => texts.iter().map(|text| item(shape.items(), text)).collect::<Result<Value>>()?,
            };
        }
        Ok(request)
    }

    fn fields(&self, operation: &Operation) -> Vec<Field<'_>> {
        fn flatten<'a>(path: Vec<&'a str>, shape: Shape<'a>) -> Vec<Field<'a>> {
            match shape.is_object() && !shape.is_map() {
                true => {
                    shape.fields().flat_map(|(name, inner)| flatten([&path[..], &[name]].concat(), inner)).collect()
                }
                false => vec![Field { path, shape }],
            }
        }
        let mut fields = flatten(Vec::new(), self.shape_of(operation));
        fields.retain(|field| {
            !(field.shape.is_free() || (operation.command.contains("{file}") && field.shape.is_list()))
        });
        if operation.target == grantbook_schema::Target::Tenant {
            fields.insert(0, Field { path: vec!["tenant"], shape: Shape::new(&self.document, &Value::Null) });
        }
        fields
    }

    fn command(&self, name: &'static str, operation: &Operation) -> Command {
        let (method, path) = operation.routes[0];
        let about =
            self.document["paths"][path][method.to_lowercase()]["summary"].as_str().unwrap_or_default().to_owned();
        let places: Vec<&str> = operation.command.split(' ').skip(words(operation).count()).collect();
        let place = |arg: Arg| {
            let name = arg.get_id().to_string();
            match places.iter().position(|place| place[1..place.len() - 1] == name) {
                Some(index) => arg.index(index + 1).required(places[index].starts_with('{')),
                None => arg.long(name).help_heading(REQUEST),
            }
        };
        let mut command =
            Command::new(name).display_order(1000).args(self.fields(operation).iter().map(argument).map(place));
        if !operation.reads {
            command = command.arg(place(
                Arg::new(FILE).value_name("FILE").help("The request, in YAML or JSON. Use - for standard input"),
            ));
            command = command.arg(place(
                Arg::new(IDEMPOTENCY_KEY)
                    .value_name("KEY")
                    .help("Makes the command count once, however often it is run"),
            ));
        }
        Connection::augment_args(command).about(about)
    }
}

fn argument(field: &Field<'_>) -> Arg {
    let (shape, name) = (field.shape, field.path.last().copied().unwrap_or_default());
    let arg = Arg::new(field.flag()).value_name(name.to_uppercase()).help(shape.help()).allow_negative_numbers(true);
    match shape.items().first_required() {
        Some(first) => arg.num_args(1..).action(ArgAction::Append).value_name(item_form(shape.items(), first)),
        None if shape.is_map() => arg.action(ArgAction::Append).value_name("NAME=VALUE"),
        None if shape.is_list() => arg.action(ArgAction::Append),
        None if shape.is_boolean() => {
            arg.num_args(0..=1).require_equals(true).default_missing_value("true").value_name("BOOL")
        }
        None if !shape.choices().is_empty() => arg.value_parser(shape.choices()).ignore_case(true),
        None => arg,
    }
}

/// How the help shows an entry that is an object.
fn item_form(shape: Shape<'_>, first: &str) -> String {
    let second = second_field(shape).unwrap_or_default();
    if shape.field(DIMENSIONS).is_map() {
        return format!("{first}={second}[,NAME=VALUE]").to_uppercase();
    }
    format!("{first}[={second}]").to_uppercase()
}

/// One entry of a list. If it can have dimensions, they follow the first comma after an `=`: `tokens=1000,model=large`.
fn item(shape: Shape<'_>, text: &str) -> Result<Value> {
    if !shape.field(DIMENSIONS).is_map() {
        return Ok(plain_item(shape, text));
    }
    let Some(equals_at) = text.find('=') else { return Ok(plain_item(shape, text)) };
    let Some(length) = text[equals_at..].find(',') else { return Ok(plain_item(shape, text)) };
    let comma_at = equals_at + length;

    let mut dimensions = serde_json::Map::new();
    for pair in text[comma_at + 1..].split(',') {
        let (name, value) =
            pair.split_once('=').with_context(|| format!("write {text:?} as FEATURE=QUANTITY,NAME=VALUE"))?;
        let earlier = dimensions.insert(name.to_owned(), value.into());
        ensure!(earlier.is_none(), "{text:?} names {name:?} twice; give it one value");
    }
    let mut line = plain_item(shape, &text[..comma_at]);
    line[DIMENSIONS] = dimensions.into();
    Ok(line)
}

/// An entry that is an object is written as its first field, with `=` and its second.
fn plain_item(shape: Shape<'_>, text: &str) -> Value {
    let Some(first) = shape.first_required() else { return shape.typed(text) };
    match text.rsplit_once('=').zip(second_field(shape)) {
        Some(((name, value), second)) => json!({first: name, second: value}),
        None => json!({first: text}),
    }
}

fn second_field(shape: Shape<'_>) -> Option<&str> {
    shape.fields().map(|(name, _)| name).skip_while(|name| Some(*name) != shape.first_required()).nth(1)
}
