//! The part of a rule's context that is the same throughout a backtest.

use grantbook_schema::v1::Key;
use grantbook_schema::{RowOwner, Time};

use crate::base::rows::Rows;
use crate::base::{DecisionContext, Settings, Vault};

#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub settings: &'a Settings,
    pub vault: &'a dyn Vault,
    /// An admin key that is bound to nothing.
    pub caller: &'a Key,
}

impl<'a> Environment<'a> {
    pub(super) fn context<'b>(
        &self,
        owner: RowOwner<'b>,
        rows: &'b dyn Rows,
        definitions: &'b dyn Rows,
        now: Time,
    ) -> DecisionContext<'b>
    where
        'a: 'b,
    {
        DecisionContext {
            rows,
            definitions,
            present_definitions: None,
            owner,
            partition: 0,
            now,
            caller: self.caller,
            request_context: None,
            settings: self.settings,
            vault: self.vault,
            neighbours: &no_neighbours,
            snapshots: None,
        }
    }
}

/// No command reads another tenant.
fn no_neighbours(_tenant: &str, _read: &mut dyn FnMut(&dyn Rows)) {}
