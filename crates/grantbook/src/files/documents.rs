//! A request in a YAML or JSON file.
//!
//! The schema says what each YAML scalar is, so `id: 007` stays that text and `1.10` is never a float.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::rc::Rc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use grantbook_schema::Request;
use saphyr_parser::{Event, Parser, ScalarStyle, Span};
use serde_json::Value;

use crate::remote::Shape;

const DEPTH_MAX: usize = 32;
/// Aliases can make a small file stand for a vast one.
const EXPANDED_BYTES_MAX: usize = 16 << 20;

struct Node {
    line: usize,
    content: Content,
}

enum Content {
    Null,
    Text(String),
    /// Written without quotes.
    Plain(String),
    List(Vec<Rc<Node>>),
    Map(Vec<(String, usize, Rc<Node>)>),
}

/// Sets the fields of a request from a document.
pub fn merge(request: &mut Request, text: &str, shape: Shape<'_>) -> Result<()> {
    if serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok() {
        return request.merge_json(text.as_bytes()).map_err(|problem| anyhow!(problem.detail));
    }
    let mut json = Json::default();
    let has_comments = text.lines().any(|line| line.trim_start().starts_with("//"));
    let document = parse(text)
        .map_err(|error| if has_comments { error.context("a comment starts with #, not //") } else { error })?;
    json.write(&document, shape, String::new())?;
    request.merge_json(json.text.as_bytes()).map_err(|problem| {
        let (path, cause) = problem.detail.split_once(": ").unwrap_or(("", &problem.detail));
        let field = cause.split('`').nth(1).map(|field| format!("{path}.{field}").trim_start_matches('.').to_owned());
        match field.and_then(|field| json.lines.get(&field)).or(json.lines.get(path)) {
            Some(line) => anyhow!("line {line}: {}", problem.detail),
            None => anyhow!(problem.detail),
        }
    })
}

fn parse(text: &str) -> Result<Rc<Node>> {
    let mut reader = Reader { events: Parser::new_from_str(text), anchors: BTreeMap::new() };
    let mut documents = Vec::new();
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => break,
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            start => {
                documents.extend(Some(reader.node(start, 0)?).filter(|node| !matches!(node.content, Content::Null)))
            }
        }
    }
    ensure!(
        documents.len() < 2,
        "line {}: a second document starts; put all in one, or in two files",
        documents[1].line
    );
    documents.pop().context("the file is empty")
}

struct Reader<'a> {
    events: Parser<'a, saphyr_parser::StrInput<'a>>,
    anchors: BTreeMap<usize, Rc<Node>>,
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Span)> {
        let event = self.events.next().context("the file ends too soon")?;
        event
            .map_err(|error| anyhow!("line {}: this is neither YAML nor JSON: {}", error.marker().line(), error.info()))
    }

    fn node(&mut self, (event, span): (Event<'a>, Span), depth: usize) -> Result<Rc<Node>> {
        let line = span.start.line();
        ensure!(depth <= DEPTH_MAX, "line {line}: this nests deeper than {DEPTH_MAX} levels");
        let (content, anchor) = match event {
            Event::Alias(anchor) => {
                return self
                    .anchors
                    .get(&anchor)
                    .cloned()
                    .with_context(|| format!("line {line}: an alias names itself"));
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, None)
                if ["", "~", "null", "Null", "NULL"].contains(&&*text) =>
            {
                (Content::Null, anchor)
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, None) => (Content::Plain(text.into_owned()), anchor),
            Event::Scalar(text, _, anchor, _) => (Content::Text(text.into_owned()), anchor),
            Event::SequenceStart(anchor, _) => (Content::List(self.children(depth)?), anchor),
            Event::MappingStart(anchor, _) => (Content::Map(entries(&self.children(depth)?)?), anchor),
            _ => bail!("line {line}: a value is missing"),
        };
        let node = Rc::new(Node { line, content });
        self.anchors.insert(anchor, node.clone());
        Ok(node)
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Rc<Node>>> {
        let mut children = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(children),
                start => children.push(self.node(start, depth + 1)?),
            }
        }
    }
}

/// Pairs keys with values, and takes in the entries of a `<<` key that are not given otherwise.
fn entries(children: &[Rc<Node>]) -> Result<Vec<(String, usize, Rc<Node>)>> {
    let (mut own, mut merged) = (Vec::new(), Vec::new());
    for [key, value] in children.as_chunks().0 {
        match (&key.content, &value.content) {
            (Content::Plain(name), Content::List(maps)) if name == "<<" => merged.extend(maps),
            (Content::Plain(name), _) if name == "<<" => merged.push(value),
            (Content::Text(name) | Content::Plain(name), _) => own.push((name.clone(), key.line, value.clone())),
            _ => bail!("line {}: a key must be text", key.line),
        }
    }
    let mut names: std::collections::BTreeSet<String> = own.iter().map(|(name, ..)| name.clone()).collect();
    for map in merged {
        let Content::Map(entries) = &map.content else { bail!("line {}: only a mapping can be merged", map.line) };
        own.extend(entries.iter().filter(|(name, ..)| names.insert(name.clone())).cloned());
    }
    Ok(own)
}

#[derive(Default)]
struct Json {
    text: String,
    /// Where each path was in the file.
    lines: BTreeMap<String, usize>,
}

impl Json {
    fn write(&mut self, node: &Node, shape: Shape<'_>, path: String) -> Result<()> {
        ensure!(
            self.text.len() < EXPANDED_BYTES_MAX,
            "with its aliases written out, the file is over {} MiB",
            EXPANDED_BYTES_MAX >> 20
        );
        match &node.content {
            // The parser will refuse this by its path, so what is inside need not be written out.
            Content::List(_) if !shape.is_list() && !shape.is_free() && !path.is_empty() => self.text.push_str("[]"),
            Content::Map(_) if !shape.is_object() && !shape.is_free() => self.text.push_str("{}"),
            Content::Null => self.text.push_str("null"),
            Content::Plain(text) if shape.is_free() && serde_json::from_str::<Value>(text).is_ok() => {
                self.text.push_str(text)
            }
            Content::Text(text) | Content::Plain(text) => write!(self.text, "{}", shape.typed(text))?,
            Content::List(items) => {
                self.text.push('[');
                for (index, item) in items.iter().enumerate() {
                    self.text.push_str(if index > 0 { "," } else { "" });
                    self.write(item, shape.items(), format!("{path}[{index}]"))?;
                }
                self.text.push(']');
            }
            Content::Map(entries) => {
                self.text.push('{');
                for (index, (name, line, value)) in entries.iter().enumerate() {
                    write!(self.text, "{}{}:", if index > 0 { "," } else { "" }, Value::from(name.as_str()))?;
                    let inner = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
                    self.write(value, shape.field(name), inner.clone())?;
                    self.lines.insert(inner, *line);
                }
                self.text.push('}');
            }
        }
        self.lines.insert(path, node.line);
        Ok(())
    }
}
