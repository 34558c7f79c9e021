//! A request with its caller, and the reply to it.

use std::sync::Arc;

use grantbook_schema::v1::{Context, Key, Outcome, Role};
use grantbook_schema::{Position, Request};

use crate::Sealing;

/// No caller's key holds a control character, so a key that starts with one is the server's own.
const OWN_KEY_MARK: char = '\u{1}';

/// A valid request that its caller is allowed to make.
#[derive(Clone, Debug)]
pub struct Call {
    pub request: Request,
    pub caller: Arc<Key>,
    pub idempotency_key: Option<String>,
    /// Decide it, and write nothing.
    pub dry_run: bool,
    /// Present once the engine has sealed the request's personal details.
    pub sealing: Option<Box<Sealing>>,
}

#[derive(Debug)]
pub struct Reply {
    pub outcome: Outcome,
    pub position: Position,
}

impl Call {
    /// A call that the server makes itself. `actor` is what the history shows.
    pub fn internal(actor: &str, request: impl Into<Request>) -> Self {
        let caller = Arc::new(Key { id: actor.to_owned(), role: Role::Admin.into(), ..Key::default() });
        Self::new(request.into(), caller, None)
    }

    pub fn new(request: Request, caller: Arc<Key>, idempotency_key: Option<String>) -> Self {
        Self { dry_run: request.is_dry_run(), request, caller, idempotency_key, sealing: None }
    }

    /// An idempotency key that cannot collide with any caller's.
    pub fn own_key(unique: impl std::fmt::Display) -> String {
        format!("{OWN_KEY_MARK}{unique}")
    }

    /// The request's context as it was sent.
    pub(crate) fn context(&self) -> Option<&Context> {
        self.sealing.as_ref().map_or_else(|| self.request.context(), |sealing| sealing.context.as_ref())
    }

    /// Whose rows the call is about. Empty for the definitions, and for what a partition's tenants share.
    pub(crate) fn tenant(&self) -> &str {
        self.request.tenant().unwrap_or_default()
    }
}
