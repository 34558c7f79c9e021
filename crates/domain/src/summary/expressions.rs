//! Compiles and runs CEL, so that no expression can stall or crash the process.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};

use cel::common::ast::IdedExpr;
use cel::objects::{Key, Map};
use cel::{Context, Program, Value};
use grantbook_schema::Json;
use grantbook_schema::v1::{RuleResult, SummaryEntry};
use quick_cache::sync::Cache;

use super::cost::{self, Extent};
use super::functions;

const EXPRESSION_BYTES_MAX: usize = 8192;
const NESTING_MAX: usize = 32;
/// The parser recurses once for each operator of a chain, before anything can count them.
const PARSER_STACK_BYTES: usize = 256 << 20;
const COMPILED_KEPT: usize = 1000;
/// A rule must be affordable for a tenant of this size to be saved. For a larger one it is weighed again.
const USUAL_FEATURES: u64 = 20;
const USUAL_TEXT_BYTES: u64 = 200;

/// Compiling is a pure function of the text, so this changes no answer.
static COMPILED: LazyLock<Cache<String, Arc<Compiled>>> = LazyLock::new(|| Cache::new(COMPILED_KEPT));

pub struct Compiled {
    program: Program,
    /// What runs: the program with its loops in order.
    ordered: IdedExpr,
}

pub fn compiled(expression: &str) -> Result<Arc<Compiled>, String> {
    COMPILED.get_or_insert_with(expression, || {
        if expression.len() > EXPRESSION_BYTES_MAX {
            return Err(format!("it is over {EXPRESSION_BYTES_MAX} bytes long"));
        }
        if nesting(expression) > NESTING_MAX {
            return Err(format!("it nests deeper than {NESTING_MAX} levels"));
        }
        let compile = || {
            let program = Program::compile(expression).map_err(|errors| match errors.errors.first() {
                Some(first) if first.msg.contains("ParseError") => "it nests too deeply".to_owned(),
                Some(first) => format!("at line {}, column {}: {:.300}", first.pos.0, first.pos.1, first.msg),
                None => "it is not CEL".to_owned(),
            })?;
            cost::check(program.expression(), &Extent::of_entitlements(USUAL_FEATURES, USUAL_TEXT_BYTES))?;
            let mut ordered = program.expression().clone();
            functions::order_loops(&mut ordered);
            Ok(Arc::new(Compiled { program, ordered }))
        };
        std::thread::scope(|scope| {
            let parser = std::thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, compile);
            parser
                .ok()
                .and_then(|parser| parser.join().ok())
                .unwrap_or_else(|| Err("it could not be parsed".to_owned()))
        })
    })
}

/// A quick first test, which brackets inside strings can mislead. The parser has a limit of its own.
fn nesting(expression: &str) -> usize {
    let depths = expression.bytes().scan(0usize, |depth, byte| {
        *depth = (*depth + usize::from(b"([{".contains(&byte))).saturating_sub(b")]}".contains(&byte).into());
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

pub struct Evaluator {
    context: Context<'static, 'static>,
    /// Of a tenant that is larger than rules are weighed for when they are saved.
    unusual: Option<Extent>,
}

impl Evaluator {
    pub fn over(entitlements: &BTreeMap<String, SummaryEntry>) -> Self {
        let mut context = functions::ROOT.new_inner_scope();
        context.add_variable_from_value(
            "entitlements",
            map(entitlements.iter().map(|(id, entry)| (id.as_str(), value_of(entry)))),
        );
        let (features, text_bytes) = (
            entitlements.len() as u64,
            entitlements.values().map(|entry| entry.title().len() as u64).max().unwrap_or(0),
        );
        let is_unusual = features > USUAL_FEATURES || text_bytes > USUAL_TEXT_BYTES;
        Self {
            context,
            unusual: is_unusual.then(|| Extent::of_entitlements(features, text_bytes.max(USUAL_TEXT_BYTES))),
        }
    }

    pub fn run(&self, expression: &str) -> RuleResult {
        let run = || {
            let Compiled { program, ordered } = &*compiled(expression)?;
            self.unusual.iter().try_for_each(|extent| cost::check(program.expression(), extent))?;
            let result = catch_unwind(AssertUnwindSafe(|| self.context.resolve(ordered)))
                .map_err(|_| "it could not be evaluated".to_owned())?;
            json_of(&result.map_err(|error| format!("{:.300}", error.to_string()))?)
        };
        match run() {
            Ok(value) => RuleResult { value: Some(Json::of(&value)), ..RuleResult::default() },
            Err(error) => RuleResult { error: Some(error), ..RuleResult::default() },
        }
    }
}

fn map<'a>(entries: impl Iterator<Item = (&'a str, Value)>) -> Value {
    Value::Map(Map { map: Arc::new(entries.map(|(name, value)| (Key::from(name), value)).collect()) })
}

fn value_of(entry: &SummaryEntry) -> Value {
    let quantity = entry.quantity.map(|quantity| match quantity.as_whole() {
        Some(whole) => Value::Int(whole as i64),
        None => Value::Float(quantity.to_string().parse().unwrap_or_default()),
    });
    let (title, unit) = (entry.title.clone().map(Value::from), entry.unit.clone().map(Value::from));
    let fields = [
        ("title", title),
        ("quantity", quantity),
        ("unit", unit),
        ("unlimited", entry.unlimited.map(Value::Bool)),
        ("enforce?", entry.enforce.map(Value::Bool)),
    ];
    map(fields.into_iter().filter_map(|(name, value)| Some((name, value?))))
}

/// Keys are sorted, so that the same result always has the same text.
fn json_of(value: &Value) -> Result<serde_json::Value, String> {
    Ok(match value {
        Value::Null => serde_json::Value::Null,
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::UInt(number) => (*number).into(),
        Value::Float(number) if number.is_finite() => (*number).into(),
        Value::Float(_) => return Err("it gives no finite number; is it dividing by zero?".to_owned()),
        Value::String(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(json_of).collect::<Result<_, _>>()?,
        Value::Map(entries) => {
            let sorted = entries
                .map
                .iter()
                .map(|(key, value)| Ok((key.to_string(), json_of(value)?)))
                .collect::<Result<BTreeMap<_, _>, String>>()?;
            serde_json::Value::Object(sorted.into_iter().collect())
        }
        _ => return Err("it gives something that JSON cannot hold; give a scalar, a list or a map".to_owned()),
    })
}
