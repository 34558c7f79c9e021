//! What the fields of a stored resource mean.

use std::sync::{Arc, LazyLock};

use chrono_tz::Tz;
use grantbook_schema::v1::{Agreement, PeriodUnit, Product};
use grantbook_schema::{Json, Quantity, Time};
use quick_cache::sync::Cache;
use serde_json::Value;

use crate::calendar::Grid;

const PARSED_KEPT: usize = 2000;

/// Parsing is a pure function of the text, so this changes no answer.
static PARSED: LazyLock<Cache<Json, Arc<Value>>> = LazyLock::new(|| Cache::new(PARSED_KEPT));

#[derive(Clone)]
pub struct Terms {
    pub id: String,
    pub resource: Arc<Value>,
}

impl Terms {
    pub fn of(agreement: &Agreement) -> Self {
        let parse =
            |document: &Json| PARSED.get_or_insert_with(document, || Ok::<_, ()>(Arc::new(document.value()))).ok();
        Self { id: agreement.id.clone(), resource: agreement.document.as_ref().and_then(parse).unwrap_or_default() }
    }

    pub fn is_live(&self, now: Time) -> bool {
        let status = text(&self.resource["lifecycleStatus"]);
        ["Active", "Launched"].iter().any(|live| live.eq_ignore_ascii_case(status))
            && self.valid("startDateTime").is_none_or(|start| start <= now)
            && self.valid("endDateTime").is_none_or(|end| now < end)
    }

    /// Its quantity, and whether claims draw on that and not service requests.
    pub fn quantity(&self) -> Option<(u64, bool)> {
        let quantity = &self.resource["quantity"];
        Some((quantity["amount"].as_f64()? as u64, quantity["units"] == "ENTL_UNIT_ORDERS"))
    }

    pub fn gives_service(&self) -> bool {
        self.resource["entitlementType"] == "ENTITLEMENT_SERVICE"
            || list(&self.resource["metrics"]).next().is_some()
            || self.quantity().is_some_and(|(_, claims)| !claims)
    }

    /// The window of a timing or a schedule around now, for a contract that began at `since`. With none it is the term.
    pub fn window(&self, code: &Value, since: Time, zone: Tz, now: Time) -> (Time, Option<Time>) {
        let calendar = |unit, every| Grid::from_calendar(now, zone, unit, every);
        let grid = match text(code).rsplit('_').next() {
            Some("WEKLY") => calendar(PeriodUnit::Week, 1),
            Some("MTLY" | "MNTLY") => calendar(PeriodUnit::Month, 1),
            Some("QRTLY") => calendar(PeriodUnit::Month, 3),
            Some("BIANLY") => calendar(PeriodUnit::Month, 6),
            Some("ANLY") => calendar(PeriodUnit::Year, 1),
            Some("CTRYR") => Grid::from_start(since, zone, PeriodUnit::Year, 1),
            _ => return (since, self.valid("endDateTime")),
        };
        (grid.period_at(now).start, Some(grid.period_at(now).end))
    }

    /// The first metric of a type that is in one of these units, times that unit's factor.
    fn metric(&self, kind: &str, units: &[(&str, f64)]) -> Option<f64> {
        let mut metrics = sorted_by(&self.resource["metrics"], "priority")
            .into_iter()
            .filter(|(_, metric)| metric["metricsType"] == kind);
        metrics.find_map(|(_, metric)| {
            let quantity = &metric["metricsQuantity"];
            let (_, factor) = units.iter().find(|(unit, _)| text(&quantity["units"]).ends_with(unit))?;
            Some(quantity["amount"].as_f64()? * factor)
        })
    }

    pub fn deadline(&self, kind: &str, from: Time) -> Option<Time> {
        let seconds = self.metric(kind, &[("SCDS", 1.0), ("MTS", 60.0), ("HRS", 3600.0), ("DAYS", 86_400.0)])?;
        Some(from.plus_seconds(seconds.round() as i64))
    }

    pub fn availability(&self) -> Option<Quantity> {
        format!("{:.6}", self.metric("ENTL_MET_SERV_AVAIL", &[("PRCT", 1.0)])?).parse().ok()
    }

    fn valid(&self, edge: &str) -> Option<Time> {
        self.resource["validFor"][edge].as_str()?.parse().ok()
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// A number that sorts things. Those without it come last.
pub fn rank(thing: &Value, field: &str) -> f64 {
    thing[field].as_f64().unwrap_or(f64::INFINITY)
}

/// The entries of a list, each with its id or else its place from 1.
pub fn named(value: &Value) -> impl Iterator<Item = (String, &Value)> {
    (1..)
        .zip(list(value))
        .map(|(place, entry): (u32, _)| (entry["id"].as_str().map_or_else(|| place.to_string(), str::to_owned), entry))
}

pub fn sorted_by<'a>(value: &'a Value, field: &str) -> Vec<(String, &'a Value)> {
    let mut entries: Vec<(String, &Value)> = named(value).collect();
    entries.sort_by(|(_, one), (_, other)| rank(one, field).total_cmp(&rank(other, field)));
    entries
}

/// Whether a product is among some references: by id, or by what the product declares.
pub fn refers_to(references: &Value, product: &Product) -> bool {
    let content = product.content();
    list(references).any(|reference| {
        let is_it = |id: &String| reference["id"] == **id;
        match text(&reference["actionObjectType"]) {
            "PRODUCTLINE" => content.line.iter().any(is_it),
            "CATEGORY" => content.categories.iter().any(is_it),
            "PRODUCT_SPECIFICATION" => content.specification.iter().any(is_it),
            "PRODUCT_OFFERING_PRICE" => content.prices.iter().any(is_it),
            _ => is_it(&product.id),
        }
    })
}

/// Whether a number of orders meets a condition. A value that is no number is never met.
pub fn is_met(condition: &Value, orders: u64) -> bool {
    let Ok(value) = text(&condition["conditionValue"]).trim().parse::<Quantity>() else { return false };
    let order = Quantity::whole(orders).cmp(&value);
    match operator(condition) {
        "EQUALS" => order.is_eq(),
        "NOT_EQUALS" => order.is_ne(),
        "GREATER_THAN" => order.is_gt(),
        "LESS_THAN" => order.is_lt(),
        "LESS_THAN_OR_EQUALS" => order.is_le(),
        _ => order.is_ge(),
    }
}

pub fn operator(condition: &Value) -> &str {
    condition["operator"].as_str().unwrap_or("GREATER_THAN_OR_EQUALS")
}
