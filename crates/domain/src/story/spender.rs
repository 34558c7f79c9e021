//! What a customer does and sees in a story of spending. Unless a step says otherwise, the budget is `cap` and the
//! allocated feature is `projects`.

use grantbook_schema::v1::{Key, Role};
use serde_json::{Value, json};

use super::answer::{Answer, matches};
use super::items::with;
use super::ledger::Story;

impl Story {
    /// Places a hold, for 60 days unless the request says otherwise.
    #[track_caller]
    pub fn set_aside(&mut self, request: Value) -> Value {
        self.given("place_hold", with(json!({"ttl_seconds": 5184000}), request))
    }

    /// Sends a request about the hold, consumption or lease that an earlier answer names.
    #[track_caller]
    pub fn about(&mut self, earlier: &Value, operation: &str, fields: Value) -> Answer {
        self.when(operation, with(json!({"id": earlier["id"]}), fields))
    }

    #[track_caller]
    pub fn commit_of(&mut self, hold: &Value, quantity: u64) -> Answer {
        self.about(hold, "commit_hold", json!({"quantity": quantity}))
    }

    #[track_caller]
    pub fn give_back(&mut self, consumption: &Value, quantity: u64) -> Answer {
        self.about(consumption, "reverse", json!({"quantity": quantity}))
    }

    #[track_caller]
    pub fn allocate(&mut self, key: &str, quantity: u64) -> Answer {
        self.when("put_allocation", json!({"feature": "projects", "key": key, "quantity": quantity}))
    }

    /// Saves a budget. Unless the terms say otherwise, it is `cap`, and has one counter for the tenant.
    #[track_caller]
    pub fn cap(&mut self, terms: Value) -> Answer {
        self.when("put_budget", with(json!({"id": "cap", "per": "tenant"}), terms))
    }

    /// The budget, with the counter of requests that name no subject, has at least these fields.
    #[track_caller]
    pub fn then_cap(&mut self, expected: Value) {
        self.when("get_budget", json!({"id": "cap"})).then(expected);
    }

    /// The counter that a query such as `{"subject": "ann"}` names has used this much.
    #[track_caller]
    pub fn then_counted(&mut self, query: Value, used: u64) {
        self.when("get_budget", with(json!({"id": "cap"}), query)).then(json!({"used": used}));
    }

    /// The `total` of a usage report over 2027 and 2028.
    #[track_caller]
    pub fn reported_usage(&mut self, feature: &str) -> Value {
        let years = json!({"from": "2027-01-01T00:00:00Z", "to": "2029-01-01T00:00:00Z", "step": "year"});
        self.given("get_usage", with(years, json!({"feature": feature})))["total"].clone()
    }

    /// The tenant's events of this type are as many as those in the list, and each has at least its fields.
    #[track_caller]
    pub fn then_published(&self, event_type: &str, expected: Value) {
        let events = Value::Array(self.events(event_type));
        assert!(matches(&events, &expected), "{event_type}\n  expected {expected}\n  recorded {events}");
    }

    /// Later requests come from an admin of the tenant, who may not issue.
    pub fn act_as_customer(&mut self) {
        let tenant = Some(self.tenant.clone());
        self.caller = Key { id: "customer".to_owned(), role: Role::Admin.into(), tenant, ..Key::default() };
    }

    /// Later requests come from a key that may issue, and may not manage.
    pub fn act_as_vendor(&mut self) {
        self.caller = Key { id: "vendor".to_owned(), role: Role::Issuer.into(), ..Key::default() };
    }
}
