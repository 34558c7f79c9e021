//! Bounds what an expression can cost before it runs, since the interpreter cannot be stopped once it does.
//!
//! CEL has no recursion, and loops only over values. So bounding the size of each value bounds the work.

use std::rc::Rc;

use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, IdedExpr, LiteralValue};

/// A step is about one node of the expression evaluated, or 32 bytes of a value made or compared.
const STEPS_MAX: u64 = 100_000;
const STEP_BYTES: u64 = 32;
const RESULT_BYTES_MAX: u64 = 256 * 1024;
const DEPTH_MAX: usize = 64;
/// With the levels of a summary and a list around it, it stays within what JSON readers take.
const RESULT_DEPTH_MAX: usize = 24;

const GIVE_SCALARS: [&str; 26] = [
    "_&&_",
    "_||_",
    "!_",
    "_==_",
    "_!=_",
    "_<_",
    "_<=_",
    "_>_",
    "_>=_",
    "_-_",
    "_*_",
    "_/_",
    "_%_",
    "-_",
    "@in",
    "@not_strictly_false",
    "size",
    "contains",
    "startsWith",
    "endsWith",
    "int",
    "uint",
    "double",
    "bool",
    "type",
    "matches",
];
const KEEP_VALUES: [&str; 3] = ["string", "bytes", "dyn"];
const TYPES: [&str; 9] = ["int", "uint", "double", "bool", "string", "bytes", "list", "map", "null_type"];

/// The most that a value can be.
#[derive(Clone, Default)]
pub struct Extent {
    bytes: u64,
    /// Of a list or a map: how many it holds, and the most that a key or an element can be.
    count: u64,
    inner: Option<Rc<Extent>>,
}

impl Extent {
    pub fn of_entitlements(features: u64, text_bytes: u64) -> Self {
        let entry =
            Self { bytes: 2 * text_bytes + 10 * STEP_BYTES, count: 5, inner: Some(Rc::new(Self::flat(text_bytes))) };
        Self { bytes: features * (entry.bytes + text_bytes), count: features, inner: Some(Rc::new(entry)) }
    }

    fn flat(bytes: u64) -> Self {
        Self { bytes: bytes.saturating_add(STEP_BYTES), count: 0, inner: None }
    }

    fn inner(&self) -> Self {
        self.inner.as_deref().cloned().unwrap_or_else(|| Self::flat(0))
    }

    /// Either of two, or with `u64::saturating_add` both joined.
    fn with(&self, other: &Self, combine: fn(u64, u64) -> u64) -> Self {
        let inner = match (&self.inner, &other.inner) {
            (Some(one), Some(other)) => Some(Rc::new(one.with(other, u64::max))),
            (one, other) => one.clone().or_else(|| other.clone()),
        };
        Self { bytes: combine(self.bytes, other.bytes), count: combine(self.count, other.count), inner }
    }

    fn holding(parts: &[Self], count: usize) -> Self {
        let inner = parts.iter().fold(Self::default(), |most, part| most.with(part, u64::max));
        Self {
            bytes: parts.iter().fold(STEP_BYTES, |sum, part| sum.saturating_add(part.bytes)),
            count: count as u64,
            inner: Some(Rc::new(inner)),
        }
    }
}

/// Refuses an expression that names something unknown, or that could cost too much.
pub fn check(expression: &IdedExpr, entitlements: &Extent) -> Result<(), String> {
    let mut scales = Scales { names: vec![("entitlements", entitlements.clone())], steps: 0, depth: 0 };
    match scales.weigh(expression)? {
        _ if scales.steps > STEPS_MAX => {
            Err(format!("it could take {} steps, and the most is {STEPS_MAX}; loop over less", scales.steps))
        }
        result if result.bytes > RESULT_BYTES_MAX => {
            Err(format!("its result could be over {} KiB", RESULT_BYTES_MAX / 1024))
        }
        result if std::iter::successors(Some(&result), |outer| outer.inner.as_deref()).count() > RESULT_DEPTH_MAX => {
            Err(format!("its result could nest deeper than {RESULT_DEPTH_MAX} levels"))
        }
        _ => Ok(()),
    }
}

struct Scales<'a> {
    names: Vec<(&'a str, Extent)>,
    steps: u64,
    depth: usize,
}

impl<'a> Scales<'a> {
    fn charge(&mut self, steps: u64) {
        self.steps = self.steps.saturating_add(steps);
    }

    fn weigh(&mut self, expression: &'a IdedExpr) -> Result<Extent, String> {
        self.depth += 1;
        if self.depth > DEPTH_MAX {
            return Err(format!("it nests or chains deeper than {DEPTH_MAX} operations"));
        }
        self.charge(1);
        let extent = match &expression.expr {
            Expr::Literal(LiteralValue::String(text)) => Extent::flat(text.inner().len() as u64),
            Expr::Literal(LiteralValue::Bytes(bytes)) => Extent::flat(bytes.inner().len() as u64),
            Expr::Literal(_) => Extent::flat(0),
            Expr::Ident(name) => match self.names.iter().rev().find(|(known, _)| known == name) {
                Some((_, extent)) => extent.clone(),
                None if TYPES.contains(&name.as_str()) => Extent::flat(0),
                None => return Err(format!("`{name:.60}` is unknown; a rule sees only `entitlements`")),
            },
            Expr::Select(select) => self
                .weigh(&select.operand)
                .map(|operand| if select.test { Extent::flat(0) } else { operand.inner() })?,
            Expr::List(list) => self.make(list.elements.iter(), list.elements.len())?,
            Expr::Map(map) => {
                let parts = map.entries.iter().filter_map(|entry| {
                    if let EntryExpr::MapEntry(entry) = &entry.expr { Some([&entry.key, &entry.value]) } else { None }
                });
                self.make(parts.flatten(), map.entries.len())?
            }
            Expr::Call(call) => self.call(call)?,
            Expr::Comprehension(comprehension) => self.repeat(comprehension)?,
            Expr::Struct(_) | Expr::Unspecified => return Err("a rule cannot make a message; use a map".to_owned()),
        };
        self.depth -= 1;
        Ok(extent)
    }

    fn make(&mut self, parts: impl Iterator<Item = &'a IdedExpr>, count: usize) -> Result<Extent, String> {
        let made = Extent::holding(&parts.map(|part| self.weigh(part)).collect::<Result<Vec<_>, _>>()?, count);
        self.charge(made.bytes / STEP_BYTES);
        Ok(made)
    }

    fn call(&mut self, call: &'a CallExpr) -> Result<Extent, String> {
        let operands = call
            .target
            .as_deref()
            .into_iter()
            .chain(&call.args)
            .map(|operand| self.weigh(operand))
            .collect::<Result<Vec<Extent>, _>>()?;
        let joined = operands.iter().fold(Extent::default(), |all, operand| all.with(operand, u64::saturating_add));
        let touched = match (call.func_name.as_str(), &operands[..]) {
            ("_[_]", [container, key]) => container.inner().bytes.saturating_add(key.bytes),
            ("@in", [key, _])
                if matches!(&call.args[1].expr, Expr::Ident(name) if name == "entitlements")
                    && self.names[1..].iter().all(|(inner, _)| inner != &"entitlements") =>
            {
                key.bytes
            }
            _ => joined.bytes,
        };
        self.charge(touched / STEP_BYTES);
        if call.func_name == "matches" {
            match call.args.last().map(|pattern| &pattern.expr) {
                Some(Expr::Literal(LiteralValue::String(pattern))) if !pattern.inner().contains('{') => {
                    super::functions::pattern(pattern.inner())
                        .map_err(|error| format!("the pattern of `matches` is wrong: {error}"))?;
                    self.charge((pattern.inner().len() as u64).saturating_mul(operands[0].bytes / 4));
                }
                _ => return Err("`matches` needs its pattern written out, and without counted repeats".to_owned()),
            }
        }
        Ok(match (call.func_name.as_str(), &operands[..]) {
            ("_?_:_", [_, one, other]) => one.with(other, u64::max),
            ("_[_]", [container, _]) => container.inner(),
            ("_+_", _) => joined,
            (name, _) if KEEP_VALUES.contains(&name) => joined,
            (name, _) if GIVE_SCALARS.contains(&name) => Extent::flat(0),
            (name, _) => return Err(format!("`{name:.60}` is no function that a rule can use")),
        })
    }

    /// The macros `all`, `exists`, `map` and `filter`. Each turn can grow the accumulator as much as the first does.
    fn repeat(&mut self, comprehension: &'a ComprehensionExpr) -> Result<Extent, String> {
        let (range, first) = (self.weigh(&comprehension.iter_range)?, self.weigh(&comprehension.accu_init)?);
        let (outer_names, outer_steps) = (self.names.len(), std::mem::take(&mut self.steps));
        self.names.extend(
            [&comprehension.iter_var]
                .into_iter()
                .chain(&comprehension.iter_var2)
                .map(|name| (name.as_str(), range.inner())),
        );
        self.names.push((&comprehension.accu_var, first.clone()));
        self.weigh(&comprehension.loop_cond)?;
        let second = self.weigh(&comprehension.loop_step)?;
        let grown =
            |first: u64, second: u64| second.saturating_sub(first).saturating_mul(range.count).saturating_add(first);
        let last = Extent {
            bytes: grown(first.bytes, second.bytes),
            count: grown(first.count, second.count),
            inner: second.inner,
        };
        self.steps =
            self.steps.saturating_add(last.bytes / STEP_BYTES).saturating_mul(range.count).saturating_add(outer_steps);
        self.names.truncate(outer_names);
        self.names.push((&comprehension.accu_var, last));
        let result = self.weigh(&comprehension.result);
        self.names.pop();
        result
    }
}
