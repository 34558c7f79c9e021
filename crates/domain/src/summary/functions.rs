//! What Grantbook adds to the interpreter: a cheap `matches`, and loops over maps in a fixed order.

use std::sync::{Arc, LazyLock};

use cel::common::ast::{CallExpr, EntryExpr, Expr, IdedExpr};
use cel::extractors::This;
use cel::{Context, Env, ExecutionError, Value};
use quick_cache::sync::Cache;
use regex_lite::{Regex, RegexBuilder};

/// No rule can name this itself.
const SORTED: &str = "@sorted";
const PATTERN_BYTES_MAX: usize = 64 * 1024;
const PATTERNS_KEPT: usize = 1000;

static PATTERNS: LazyLock<Cache<String, Regex>> = LazyLock::new(|| Cache::new(PATTERNS_KEPT));

pub static ROOT: LazyLock<Context<'static, 'static>> = LazyLock::new(|| {
    let mut root = Context::with_env(Arc::new(Env::stdlib()));
    root.add_function("matches", matches)
        .and_then(|()| root.add_function(SORTED, sorted))
        .expect("the standard library has neither");
    root
});

pub fn pattern(text: &str) -> Result<Regex, regex_lite::Error> {
    PATTERNS.get_or_insert_with(text, || RegexBuilder::new(text).size_limit(PATTERN_BYTES_MAX).build())
}

fn matches(This(text): This<Arc<String>>, given: Arc<String>) -> Result<bool, ExecutionError> {
    pattern(&given)
        .map(|pattern| pattern.is_match(&text))
        .map_err(|error| ExecutionError::function_error("matches", error))
}

fn sorted(range: Value) -> Result<Value, ExecutionError> {
    let Value::Map(entries) = range else { return Ok(range) };
    let mut keys: Vec<_> = entries.map.keys().cloned().collect();
    keys.sort();
    Ok(Value::List(Arc::new(keys.into_iter().map(Value::from).collect())))
}

/// Makes every loop visit a map's keys in order. The interpreter's own order differs from run to run.
pub fn order_loops(expression: &mut IdedExpr) {
    match &mut expression.expr {
        Expr::Call(call) => call.target.as_deref_mut().into_iter().chain(&mut call.args).for_each(order_loops),
        Expr::List(list) => list.elements.iter_mut().for_each(order_loops),
        Expr::Select(select) => order_loops(&mut select.operand),
        Expr::Map(map) => {
            for entry in &mut map.entries {
                if let EntryExpr::MapEntry(entry) = &mut entry.expr {
                    [&mut entry.key, &mut entry.value].into_iter().for_each(order_loops);
                }
            }
        }
        Expr::Comprehension(each) => {
            [&mut each.iter_range, &mut each.loop_cond, &mut each.loop_step, &mut each.result]
                .into_iter()
                .for_each(order_loops);
            let args = vec![each.iter_range.clone()];
            each.iter_range.expr = Expr::Call(CallExpr { func_name: SORTED.to_owned(), target: None, args });
        }
        _ => {}
    }
}
