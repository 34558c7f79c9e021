//! What a vendor does and sees in a story. Unless a step says otherwise, the order is `po`, the subscription is `sub`
//! and the feature is `calls`.

use serde_json::{Value, json};

use super::answer::Answer;
use super::items::{instant, order_items, with};
use super::ledger::Story;

impl Story {
    /// Saves a product, or its next version.
    #[track_caller]
    pub fn sell(&mut self, product: &str, items: &[Value]) {
        self.sell_with(product, items, json!({}));
    }

    #[track_caller]
    pub fn sell_with(&mut self, product: &str, items: &[Value], fields: Value) {
        self.given("put_product", with(json!({"id": product, "items": items}), fields));
    }

    /// Saves a plan of the group `main`. The one of rank 0 is its default.
    #[track_caller]
    pub fn sell_plan(&mut self, product: &str, rank: u32, items: &[Value]) {
        self.sell_with(product, items, json!({"plan": {"group": "main", "rank": rank, "default": rank == 0}}));
    }

    #[track_caller]
    pub fn order(&mut self, products: &[&str]) -> Value {
        self.order_as("po", products)
    }

    #[track_caller]
    pub fn order_as(&mut self, id: &str, products: &[&str]) -> Value {
        self.given("place_order", json!({"id": id, "items": order_items(products)}))
    }

    #[track_caller]
    pub fn amend(&mut self, products: &[&str]) -> Value {
        self.amend_at("now", products)
    }

    #[track_caller]
    pub fn amend_at(&mut self, effective: &str, products: &[&str]) -> Value {
        self.given("amend_order", json!({"id": "po", "items": order_items(products), "effective": effective}))
    }

    #[track_caller]
    pub fn migrate_at(&mut self, effective: &str, product: &str) -> Value {
        self.given("migrate_order", json!({"id": "po", "product": product, "effective": effective}))
    }

    #[track_caller]
    pub fn cancel_at(&mut self, effective: &str) -> Value {
        self.given("cancel_order", json!({"id": "po", "effective": effective}))
    }

    #[track_caller]
    pub fn renew(&mut self) -> Value {
        self.given("renew_order", json!({"id": "po"}))
    }

    #[track_caller]
    pub fn withdraw(&mut self) -> Value {
        self.given("withdraw_pending", json!({"id": "po"}))
    }

    /// Suspends the order on one date, and resumes it on another.
    #[track_caller]
    pub fn pause(&mut self, from: &str, until: &str, extend: bool) {
        self.wait_until(from);
        self.given("suspend_order", json!({"id": "po"}));
        self.wait_until(until);
        self.given("resume_order", json!({"id": "po", "extend": extend}));
    }

    /// Puts the subscription, and returns whether the report was applied.
    #[track_caller]
    pub fn report(&mut self, version: u64, status: &str, products: &[&str]) -> bool {
        self.report_with(version, status, products, json!({}))
    }

    #[track_caller]
    pub fn report_with(&mut self, version: u64, status: &str, products: &[&str], fields: Value) -> bool {
        let report = json!({"id": "sub", "version": version, "status": status, "items": order_items(products)});
        let answer = self.given("put_subscription", with(report, fields));
        answer["applied"].as_bool().unwrap()
    }

    #[track_caller]
    pub fn spend(&mut self, quantity: u64) -> Value {
        self.consume(quantity).then_ok()
    }

    /// Spends this much, which must be exactly what was left.
    #[track_caller]
    pub fn use_up(&mut self, quantity: u64) {
        self.consume(quantity).then(json!({"remaining": 0}));
    }

    #[track_caller]
    pub fn consume_under(&mut self, condition: &str, quantity: u64) -> Answer {
        self.when("consume", json!({"feature": "calls", "quantity": quantity, "context": {"string": condition}}))
    }

    #[track_caller]
    pub fn consume_late(&mut self, occurred_at: &str, quantity: u64) -> Answer {
        self.when("consume", json!({"feature": "calls", "quantity": quantity, "occurred_at": occurred_at}))
    }

    /// Holds some calls for 60 days, and returns the request that commits or releases them.
    #[track_caller]
    pub fn hold(&mut self, quantity: u64) -> Value {
        let hold = self.given("place_hold", json!({"feature": "calls", "quantity": quantity, "ttl_seconds": 5184000}));
        json!({"id": hold["id"]})
    }

    /// Asks for a seat of `cad`.
    #[track_caller]
    pub fn lease(&mut self, subject: &str) -> Answer {
        self.when("take_lease", json!({"feature": "cad", "subject": subject}))
    }

    #[track_caller]
    pub fn left(&mut self) -> u64 {
        self.given("get_balance", json!({"feature": "calls"}))["remaining"].as_u64().unwrap()
    }

    /// The percentages of the threshold notices so far.
    pub fn warnings(&self) -> Vec<u64> {
        self.events("threshold_passed").iter().map(|notice| notice["percent"].as_u64().unwrap()).collect()
    }

    #[track_caller]
    pub fn then_left(&mut self, remaining: u64) {
        self.then_balance("calls", json!({"remaining": remaining}));
    }

    #[track_caller]
    pub fn then_left_under(&mut self, condition: &str, remaining: u64) {
        let check = json!({"feature": "calls", "context": {"string": condition}});
        self.when("check", check).then(json!({"remaining": remaining}));
    }

    /// Reads with `at` give this much left on each date. The clock stays.
    #[track_caller]
    pub fn then_left_at(&mut self, expected: &[(&str, u64)]) {
        for (date, remaining) in expected {
            let read = json!({"feature": "calls", "at": instant(date)});
            self.when("get_balance", read).then(json!({"remaining": remaining}));
        }
    }

    /// This much is left on each date, both when read ahead and when the clock gets there. It stops at the last.
    #[track_caller]
    pub fn then_later(&mut self, expected: &[(&str, u64)]) {
        self.then_left_at(expected);
        for (date, remaining) in expected {
            self.wait_until(date);
            self.then_left(*remaining);
        }
    }

    #[track_caller]
    pub fn then_resets(&mut self, date: &str) {
        self.then_balance("calls", json!({"resets_at": instant(date)}));
    }

    #[track_caller]
    pub fn then_order(&mut self, expected: Value) {
        self.when("get_order", json!({"id": "po"})).then(expected);
    }

    /// There are this many statements, and each has at least these fields.
    #[track_caller]
    pub fn then_statements(&mut self, expected: Value) {
        self.when("list_statements", json!({"feature": "calls"})).then(json!({"items": expected}));
    }

    /// The ends of all of the order's licenses.
    #[track_caller]
    pub fn then_ends(&mut self, dates: &[&str]) {
        let licenses: Vec<Value> = dates.iter().map(|date| json!({"ends_at": instant(date)})).collect();
        self.then_order(json!({"licenses": licenses}));
    }

    #[track_caller]
    pub fn then_sso_at(&mut self, date: &str, allowed: bool) {
        self.when("check", json!({"feature": "sso", "at": instant(date)})).then(json!({"allowed": allowed}));
    }

    /// This product's plan is the only one that counts.
    #[track_caller]
    pub fn then_plan(&mut self, product: &str) {
        self.when("list_plans", json!({})).then(json!({"items": [{"product": product}]}));
    }

    /// So many users get a seat of `cad`, and one more does not.
    #[track_caller]
    pub fn then_seats(&mut self, count: u64) {
        for number in 0..count {
            self.lease(&format!("user-{number}")).then_ok();
        }
        self.lease("one-too-many").then_refused("no_seat_available");
    }
}
