//! Shows a backtest to a person, in tables.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Backtest, BacktestFigure, BacktestResult};
use serde_json::{Value, json};

use crate::tables;

/// Stands for the tenant in the rows of the totals, which come last.
const TOTALS: &str = "(all)";

pub fn of(backtest: &Backtest) -> String {
    let mut results: Vec<&BacktestResult> = backtest.items.iter().collect();
    if results.len() != 1 {
        results.extend(&backtest.totals);
    }
    let mut sections = vec![format!(
        "From {} to {}. Each figure is as it would have been, with any difference from what happened in brackets.",
        backtest.from(),
        backtest.to()
    )];
    for rows_of in [request_rows, refusal_rows, feature_rows, unreplayed_rows] {
        let rows: Vec<Value> = results.iter().copied().flat_map(rows_of).collect();
        if !rows.is_empty() {
            sections.push(tables::list(&rows));
        }
    }
    sections.push(backtest.caveat.clone());
    sections.join("\n\n")
}

fn request_rows(result: &BacktestResult) -> Vec<Value> {
    vec![json!({
        "tenant": name_of(result),
        "requests": result.requests,
        "refused": text_of(result.refused.as_ref()),
        "first_refused_at": result.first_refused_at,
        "newly_refused": result.newly_refused,
        "first_newly_refused_at": result.first_newly_refused_at,
        "newly_allowed": result.newly_allowed,
    })]
}

fn refusal_rows(result: &BacktestResult) -> Vec<Value> {
    let mut rows = Vec::new();
    for refusals in &result.refusals {
        rows.push(json!({
            "tenant": name_of(result),
            "code": refusals.code().name(),
            "feature": refusals.feature,
            "refused": text_of(refusals.count.as_ref()),
            "first_at": refusals.first_proposed_at,
        }));
    }
    rows
}

fn feature_rows(result: &BacktestResult) -> Vec<Value> {
    let mut rows = Vec::new();
    for feature in &result.features {
        rows.push(json!({
            "tenant": name_of(result),
            "feature": feature.feature,
            "used": text_of(feature.used.as_ref()),
            "overage": text_of(feature.overage.as_ref()),
            "credits": text_of(feature.credits.as_ref()),
            "bought_on_overage": text_of(feature.bought_on_overage.as_ref()),
            "shortfall": text_of(feature.shortfall.as_ref()),
        }));
    }
    rows
}

fn unreplayed_rows(result: &BacktestResult) -> Vec<Value> {
    let mut rows = Vec::new();
    for unreplayed in &result.unreplayed {
        rows.push(
            json!({"tenant": name_of(result), "not_replayed": unreplayed.count, "reason": unreplayed.reason().name()}),
        );
    }
    rows
}

fn name_of(result: &BacktestResult) -> &str {
    result.tenant.as_deref().unwrap_or(TOTALS)
}

/// Such as `120 (+20)`.
fn text_of(figure: Option<&BacktestFigure>) -> String {
    let Some(figure) = figure else { return String::new() };
    let actual = figure.actual();
    let proposed = figure.proposed();
    if proposed == actual {
        return proposed.to_string();
    }
    if proposed > actual {
        return format!("{proposed} (+{})", proposed.minus(actual));
    }
    format!("{proposed} (-{})", actual.minus(proposed))
}
