//! A node on a test clock, with one tenant that has a long history and nine that have none.

use anyhow::{Result, anyhow, ensure};
use futures::future::try_join_all;
use grantbook_schema::Time;
use serde_json::{Value, json};

use super::months::{Month, QUARTERS, TENANT};
use crate::grantbook::{Node, QUOTA};
use crate::load::{Connection, Request, block_on};

/// Each has a quota of `api`, which only live traffic uses. The history is of `tokens`.
pub const TENANTS: u32 = 10;
const START: &str = "2026-09-01T00:00:00Z";
const BUSY_MONTH: &str = "2027-04-01T00:00:00Z";
const QUIET_MONTH: &str = "2027-06-01T00:00:00Z";
/// The most rounds that fall into one quarter of an hour, at the full size.
const CONNECTIONS: usize = 4;

/// How many rounds each month has.
pub struct Rounds {
    pub earlier: u64,
    pub busy: u64,
    pub quiet: u64,
}

pub struct Ledger {
    pub node: Node,
    earlier: Month,
    /// It has the rare reference.
    pub busy: Month,
    /// The last one.
    pub quiet: Month,
}

impl Ledger {
    /// Afterwards the read models are flushed, and the clock stands a day after the last month.
    pub fn load(rounds: &Rounds) -> Result<Self> {
        let ledger = Self {
            node: Node::with_tenants(TENANTS, &["--test-clock", START])?,
            earlier: Month::new(instant(START)?, rounds.earlier),
            busy: Month::new(instant(BUSY_MONTH)?, rounds.busy).with_rare_reference(),
            quiet: Month::new(instant(QUIET_MONTH)?, rounds.quiet),
        };
        ledger.node.call("PUT", "/v1/features/tokens", json!({"kind": "metered", "unit": "tokens"}))?;
        let license = json!({"feature": "tokens", "quantity": QUOTA});
        ledger.node.call("POST", &format!("/v1/tenants/{TENANT}/licenses"), license)?;

        for month in ledger.months() {
            block_on(send_month(ledger.node.port, month))?;
            ledger.send_refused_consume()?;
        }
        ledger.node.set_clock(ledger.end().plus_seconds(86_400))?;
        ledger.node.wait_until_idle()?;
        ledger.check_balance()?;
        Ok(ledger)
    }

    fn send_refused_consume(&self) -> Result<()> {
        let item = json!({"tenant": TENANT, "consume": {"feature": "tokens", "quantity": QUOTA + 1}});
        let answer = self.node.call("POST", "/v1/batch", json!({"items": [item]}))?;
        ensure!(answer["items"][0]["status"] == 409, "more than the quota was not refused: {answer}");
        Ok(())
    }

    fn months(&self) -> [Month; 3] {
        [self.earlier, self.busy, self.quiet]
    }

    pub fn end(&self) -> Time {
        self.quiet.end()
    }

    pub fn consumes(&self) -> u64 {
        self.months().into_iter().map(Month::consumes).sum()
    }

    /// Each month has one, beside its consumes.
    pub fn refusals(&self) -> u64 {
        self.months().len() as u64
    }

    /// What all its consumes add up to.
    pub fn total(&self) -> u64 {
        self.months().into_iter().map(Month::total).sum()
    }

    /// Fails unless every consume of the history is counted.
    pub fn check_balance(&self) -> Result<()> {
        let expected = self.total();
        let balance = self.node.call("GET", &format!("/v1/tenants/{TENANT}/balances/tokens"), Value::Null)?;
        ensure!(balance["used"] == expected, "{expected} tokens were sent, and the balance is {balance}");
        Ok(())
    }
}

fn instant(text: &str) -> Result<Time> {
    text.parse().map_err(|problem: String| anyhow!(problem))
}

/// The clock moves only while no batch is under way, so each consume has a known instant.
async fn send_month(port: u16, month: Month) -> Result<()> {
    let mut connections = Vec::new();
    for _ in 0..CONNECTIONS {
        connections.push(Connection::open(port).await?);
    }
    for quarter in 0..QUARTERS {
        let mut batches = Vec::new();
        for round in month.rounds_in_quarter(quarter) {
            batches.push(post("/v1/batch", month.batch(round)));
        }
        if batches.is_empty() {
            continue;
        }
        let clock = json!({"now": month.start_of(quarter).to_string()});
        connections[0].send(&post("/v1/clock", clock.to_string())).await?;
        for batches in batches.chunks(CONNECTIONS) {
            let sending = connections.iter_mut().zip(batches).map(|(connection, batch)| connection.send(batch));
            try_join_all(sending).await?;
        }
    }
    Ok(())
}

fn post(path: &str, body: String) -> Request {
    Request { method: "POST", path: path.to_owned(), body, is_keyed: false }
}
