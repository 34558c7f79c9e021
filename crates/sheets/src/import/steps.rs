//! Decides what an item asks of the ledger: the command that makes it, and how it is to stand afterwards.

use grantbook_schema::v1::{Command, Problem, command};
use grantbook_schema::{Time, is_default_order_id, json};
use prost::Message;
use serde_json::{Value, json};

use super::rows::Item;
use crate::columns::Kind;
use crate::values::{LicenseState, Status, parse_flag};

const COMMAND_BYTES_MAX: usize = 1 << 20;
pub const IS_OVER: &str = "its status says that it has ended, so it is skipped";
const OF_ORDER: &str = "the license is skipped, since importing its order grants it; if the order column is your own, \
    add --ignore-column order";
const OF_ORDER_WITHOUT_STATUS: &str =
    "a license of an order comes with that order; import orders, or add --ignore-column order";
const PROVISIONED: &str = "the license is skipped, since sending its provisioning list grants it";
const OF_SUBSCRIPTION: &str = "the order is skipped, since it is a subscription's, and reporting that to this ledger \
    places it; if the column is your own, add --ignore-column subscription_status";

pub enum Plan {
    Send(Box<Step>),
    Skip(&'static str),
}

pub struct Step {
    pub lines: Vec<u64>,
    /// For an item that is over, this is only ever sent as a dry run, to learn whether the ledger has the item.
    pub command: Command,
    pub status: Option<Status>,
    /// Those of an order, if the file says how they stand.
    pub licenses: Vec<LicenseState>,
    /// When an order's latest amendment takes effect.
    pub amended_at: Option<Time>,
    /// Whether another waits for its next renewal.
    pub is_amended_at_renewal: bool,
    /// When its waiting cancellation takes effect.
    pub cancels_at: Option<Time>,
}

impl Step {
    pub fn is_over(&self) -> bool {
        self.status.is_some_and(Status::is_over)
    }

    /// Whether the file says more of an order than placing it takes.
    pub fn has_standing(&self) -> bool {
        let Some(command::Kind::Order(order)) = &self.command.kind else { return false };
        let has_versions = order.items.iter().any(|item| item.product_version.is_some());
        let has_changes = self.amended_at.is_some() || self.is_amended_at_renewal || self.cancels_at.is_some();
        has_versions || has_changes || !self.licenses.is_empty() || self.status == Some(Status::Suspended)
    }

    pub fn is_default_order(&self) -> bool {
        matches!(&self.command.kind, Some(command::Kind::Order(order)) if is_default_order_id(&order.id))
    }

    /// The command without what two ledgers can differ in for one and the same order, if it has any of that.
    ///
    /// One of them may have migrated the order. And each has given the tenant its default order at a time of its own.
    pub fn looser_command(&self) -> Option<Command> {
        let mut looser = self.command.clone();
        let Some(command::Kind::Order(order)) = &mut looser.kind else { return None };
        for item in &mut order.items {
            item.product_version = None;
        }
        if self.is_default_order() {
            order.placed_at = None;
        }
        if looser == self.command { None } else { Some(looser) }
    }
}

/// The error is why the item is refused.
pub fn plan(item: Item, kind: Kind, now: Time) -> Result<Plan, String> {
    if let Some(fault) = item.fault {
        return Err(fault);
    }
    let mut fields = item.fields;
    let mut status = take_text(&mut fields, "status").map(|text| Status::read(&text, kind)).transpose()?;
    let is_of_order = take_text(&mut fields, "order").is_some();
    let is_provisioned = take_text(&mut fields, "provisioned").is_some_and(|text| parse_flag(&text) == Some(true));
    if is_of_order && status.is_none() {
        return Err(OF_ORDER_WITHOUT_STATUS.to_owned());
    }
    if is_of_order {
        return Ok(Plan::Skip(OF_ORDER));
    }
    if is_provisioned {
        return Ok(Plan::Skip(PROVISIONED));
    }
    if take(&mut fields, "subscription").is_some() {
        return Ok(Plan::Skip(OF_SUBSCRIPTION));
    }
    check_window(&fields, status, now)?;
    let licenses = take_license_states(&mut fields)?;
    let amended_at = take_time(&mut fields, "amended_at")?;
    let mut pending = take(&mut fields, "pending").unwrap_or_default();
    let is_amended_at_renewal = pending["effective"] == "renewal";
    let cancels_at = take_time(&mut pending, "cancels_at")?;
    if cancels_at.is_some_and(|end| end <= now) {
        status = Some(Status::Ended);
    }
    match command_of(fields, kind) {
        Ok(command) => {
            let lines = item.lines;
            let step = Step { lines, command, status, licenses, amended_at, is_amended_at_renewal, cancels_at };
            Ok(Plan::Send(Box::new(step)))
        }
        Err(_) if status.is_some_and(Status::is_over) => Ok(Plan::Skip(IS_OVER)),
        Err(reason) => Err(reason),
    }
}

/// Refuses a license that its status keeps from counting, and its dates do not.
fn check_window(fields: &Value, status: Option<Status>, now: Time) -> Result<(), String> {
    let time_in = |name: &str| fields[name].as_str()?.parse::<Time>().ok();
    match (status, time_in("starts_at"), time_in("ends_at")) {
        (Some(Status::Expired), _, None) => Err("it is expired, but has no end; give one".to_owned()),
        (Some(Status::Expired), _, Some(end)) if end > now => {
            Err(format!("it is expired, but its end, {end}, is still ahead; correct one of them"))
        }
        (Some(Status::Scheduled), None, _) => Err("it is scheduled, but has no start; give one".to_owned()),
        _ => Ok(()),
    }
}

fn take_license_states(fields: &mut Value) -> Result<Vec<LicenseState>, String> {
    let mut states = Vec::new();
    let Some(Value::Array(items)) = fields.get_mut("items") else { return Ok(states) };
    for item in items {
        let Some(listed) = take_text(item, "licenses") else { continue };
        let Some(product) = item["product"].as_str() else { continue };
        for state in LicenseState::read_list(&listed)? {
            states.push(LicenseState { product: product.to_owned(), ..state });
        }
    }
    Ok(states)
}

fn take(fields: &mut Value, name: &str) -> Option<Value> {
    fields.as_object_mut()?.remove(name)
}

fn take_text(fields: &mut Value, name: &str) -> Option<String> {
    match take(fields, name)? {
        Value::String(text) => Some(text),
        _ => None,
    }
}

fn take_time(fields: &mut Value, name: &str) -> Result<Option<Time>, String> {
    let time = take_text(fields, name).map(|text| text.parse::<Time>()).transpose();
    time.map_err(|_| format!("{name} is out of range"))
}

fn command_of(mut fields: Value, kind: Kind) -> Result<Command, String> {
    let tenant = take_text(&mut fields, "tenant").ok_or("the row names no tenant; fill it in, or give --tenant")?;
    let written = json!({"tenant": tenant, kind.command(): fields}).to_string();
    let detail_of =
        |problem: Problem| problem.detail.trim_start_matches(kind.command()).trim_start_matches('.').to_owned();
    let mut command: Command = json::parse(written.as_bytes()).map_err(detail_of)?;
    spell_pay_as_you_go(&mut command);
    command.clone().into_request().map_err(detail_of)?;
    if command.encoded_len() > COMMAND_BYTES_MAX {
        return Err("the row is over 1 MiB".to_owned());
    }
    Ok(command)
}

/// Such a license shows the quantity 0, and is granted with none.
fn spell_pay_as_you_go(command: &mut Command) {
    if let Some(command::Kind::Grant(grant)) = &mut command.kind
        && let Some(terms) = &mut grant.terms
        && terms.enforce == Some(false)
        && terms.quantity.is_some_and(|quantity| quantity.is_zero())
    {
        terms.quantity = None;
    }
}
