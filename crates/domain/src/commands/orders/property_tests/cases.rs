//! A sequence of commands, as data that can be replayed and shrunk.

use grantbook_schema::Time;
use serde_json::Value;

use crate::story::Dice;

/// One command, and when it is sent.
///
/// A number as its `id` stands for the hold or consumption that the step at that place made, and the quantity `"all"`
/// for all that a check says is left.
#[derive(Clone)]
pub struct Step {
    /// Its place in the generated sequence. A property's own steps have none.
    pub place: Option<usize>,
    pub at: Time,
    pub operation: &'static str,
    pub fields: Value,
    /// If it spends, holds, settles or reverses: the `feature` and `context` of that usage.
    pub target: Option<Value>,
}

impl Step {
    pub fn new(at: Time, operation: &'static str, fields: Value) -> Self {
        Self { place: None, at, operation, fields, target: None }
    }

    pub fn consume(at: Time, target: &Value, quantity: Value) -> Self {
        let mut fields = target.clone();
        fields["quantity"] = quantity;
        Self { target: Some(target.clone()), ..Self::new(at, "consume", fields) }
    }
}

/// Two runs of steps, with a moment between them at which a property does something of its own.
///
/// Every time in it is a whole hour, and the steps after the moment come at least an hour later.
#[derive(Clone)]
pub struct Case {
    /// Starts with the products and the tenant.
    pub before: Vec<Step>,
    pub moment: Time,
    pub after: Vec<Step>,
    /// For the property's own choices.
    pub dice: Dice,
}
