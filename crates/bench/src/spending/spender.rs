//! A tenant that writes its own consumes, and knows what its balance and its budgets must show for them.

use std::cell::Cell;
use std::fmt::Write;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::grantbook::{Node, QUOTA, SETUP_BATCH_ITEMS};
use crate::rates::CONSUME;

const TOKENS: u64 = 1000;
/// Each model, with the credits that [`TOKENS`] of it cost.
const MODELS: [(&str, u64); 2] = [("small", 3), ("large", 15)];
const REGIONS: [&str; 3] = ["eu", "us", "ap"];
/// The counters of this many subjects are read back.
const CHECKED_SUBJECTS: usize = 10;

pub struct Spender {
    pub tenant: String,
    /// Calls for a plain spender, and credits for a priced one.
    spent: Cell<u64>,
    /// Empty for a plain spender.
    spent_by_subject: Vec<Cell<u64>>,
}

/// Defines `api`, which is plain, and `tokens`, which the wallet `credits` pays for.
pub fn define_features(node: &Node) -> Result<()> {
    node.call("PUT", "/v1/features/api", json!({"kind": "metered", "unit": "calls"}))?;
    node.call("PUT", "/v1/features/credits", json!({"kind": "metered", "unit": "credits"}))?;
    let rates = MODELS.map(|(model, cost)| json!({"cost": cost, "per": TOKENS, "when": {"model": model}}));
    let tokens = json!({
        "kind": "metered",
        "unit": "tokens",
        "dimensions": ["model", "region"],
        "paid_with": {"feature": "credits", "rates": rates},
    });
    node.call("PUT", "/v1/features/tokens", tokens)?;
    Ok(())
}

impl Spender {
    /// It has a monthly license, and names no subject.
    pub fn plain(node: &Node) -> Result<Self> {
        Self::with_monthly_license(node, "plain".to_owned(), "api")
    }

    /// It has a monthly wallet under three budgets, and each of its subjects has consumed once.
    pub fn priced(node: &Node, subjects: usize) -> Result<Self> {
        let mut spender = Self::with_monthly_license(node, format!("priced-{subjects}"), "credits")?;
        spender.spent_by_subject = vec![Cell::new(0); subjects];

        let budgets = [
            ("pool", "tenant", json!({"unit": "month"})),
            ("monthly", "subject", json!({"unit": "month"})),
            ("burst", "subject", json!({"unit": "hour", "every": 5, "anchor": "first_use"})),
        ];
        for (id, per, reset) in budgets {
            let budget = json!({"feature": "credits", "per": per, "quantity": QUOTA, "reset": reset});
            node.call("PUT", &format!("/v1/tenants/{}/budgets/{id}", spender.tenant), budget)?;
        }

        for first in (0..subjects).step_by(SETUP_BATCH_ITEMS) {
            spender.consume_once_each(node, (first..subjects).take(SETUP_BATCH_ITEMS))?;
        }
        Ok(spender)
    }

    fn consume_once_each(&self, node: &Node, subjects: impl Iterator<Item = usize>) -> Result<()> {
        let mut items = Vec::new();
        for subject in subjects {
            let mut body = String::new();
            self.write_priced(&mut body, subject);
            let consume: Value = serde_json::from_str(&body)?;
            items.push(json!({"tenant": self.tenant, "consume": consume}));
        }
        node.batch(items.into_iter())?;
        Ok(())
    }

    fn with_monthly_license(node: &Node, tenant: String, feature: &str) -> Result<Self> {
        let license = json!({"feature": feature, "quantity": QUOTA, "reset": {"unit": "month"}});
        node.call("POST", &format!("/v1/tenants/{tenant}/licenses"), license)?;
        Ok(Self { tenant, spent: Cell::new(0), spent_by_subject: Vec::new() })
    }

    fn is_plain(&self) -> bool {
        self.spent_by_subject.is_empty()
    }

    /// Appends a consume, and counts it as spent.
    pub fn write_consume(&self, body: &mut String) {
        if self.is_plain() {
            body.push_str(CONSUME);
            self.spent.update(|spent| spent + 1);
        } else {
            self.write_priced(body, fastrand::usize(..self.spent_by_subject.len()));
        }
    }

    fn write_priced(&self, body: &mut String, subject: usize) {
        let (model, cost) = MODELS[fastrand::usize(..MODELS.len())];
        let region = REGIONS[fastrand::usize(..REGIONS.len())];
        let _ = write!(body, r#"{{"feature":"tokens","quantity":{TOKENS},"subject":"user-{subject}","#);
        let _ = write!(body, r#""dimensions":{{"model":"{model}","region":"{region}"}}}}"#);
        self.spent.update(|spent| spent + cost);
        self.spent_by_subject[subject].update(|spent| spent + cost);
    }

    /// Fails unless the node has counted every consume that was written, at its price and in every budget.
    pub fn check(&self, node: &Node) -> Result<()> {
        if self.is_plain() {
            return self.check_used(node, "balances/api", self.spent.get());
        }
        self.check_used(node, "balances/credits", self.spent.get())?;
        self.check_used(node, "budgets/pool", self.spent.get())?;
        for (subject, spent) in self.spent_by_subject.iter().enumerate().take(CHECKED_SUBJECTS) {
            for budget in ["monthly", "burst"] {
                self.check_used(node, &format!("budgets/{budget}?subject=user-{subject}"), spent.get())?;
            }
        }
        Ok(())
    }

    fn check_used(&self, node: &Node, resource: &str, expected: u64) -> Result<()> {
        let path = format!("/v1/tenants/{}/{resource}", self.tenant);
        let answer = node.call("GET", &path, Value::Null)?;
        ensure!(answer["used"] == expected, "{path} should show {expected} used, and shows {answer}");
        Ok(())
    }
}
