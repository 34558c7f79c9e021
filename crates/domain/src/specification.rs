//! Given some commands, when one more is decided, then it is answered so. The rules run here with no I/O at all.

use std::cell::RefCell;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Event, Key, RecordedEvent, Role};
use grantbook_schema::{OPERATIONS, Operation, Target, Time};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::rows::{Decode, Rows, Stored, Visit};
use crate::{Facts, Settings, Until, Vault, decide, replay};

/// A history, and no rows. Replaying it gives them.
#[derive(Default)]
struct Events(RefCell<Vec<RecordedEvent>>);

impl Rows for Events {
    fn get(&self, _key: &[u8], _decode: Decode) -> Option<Stored> {
        None
    }

    fn scan(&self, _prefix: &[u8], _from: &[u8], _decode: Decode, _visit: Visit<'_>) {}

    fn sequence(&self) -> u64 {
        0
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.0.borrow().iter().skip(after as usize).take(limit).cloned().collect()
    }
}

/// The definitions and one tenant.
#[derive(Default)]
struct Ledger {
    definitions: Events,
    tenant: Events,
}

impl Vault for Ledger {
    fn entropy(&self) -> [u8; 32] {
        [7; 32]
    }

    fn ledger(&self) -> &str {
        "0123456789abcdef0123456789abcdef"
    }

    fn first_key(&self) -> String {
        "key".to_owned()
    }

    fn current_key(&self) -> String {
        self.first_key()
    }

    fn derive(&self, _master_key: &str, purpose: &str) -> [u8; 32] {
        blake3::hash(purpose.as_bytes()).into()
    }

    fn open(&self, sealed: &str, _erased_at: u64) -> Option<String> {
        Some(sealed.to_owned())
    }

    fn public_key(&self, _master_key: &str, id: &str) -> String {
        id.to_owned()
    }
}

impl Ledger {
    fn given(commands: &[(&str, Value)]) -> Self {
        let ledger = Self::default();
        let features = [("calls", "metered"), ("cad", "seats")]
            .map(|(id, kind)| ("put_feature", json!({"id": id, "kind": kind, "unit": "units"})));
        for (operation, fields) in features.iter().chain(commands) {
            ledger.when(operation, fields.clone()).unwrap_or_else(|code| panic!("{operation} {fields}: {code}"));
        }
        ledger
    }

    /// The answer, or the code of the refusal.
    fn when(&self, operation: &str, mut fields: Value) -> Result<Value, &'static str> {
        let (operation, now): (_, Time) =
            (Operation::named(operation).unwrap(), "2027-01-31T10:00:00Z".parse().unwrap());
        let (tenant, events) =
            if operation.target == Target::Tenant { ("acme", &self.tenant) } else { ("", &self.definitions) };
        if !tenant.is_empty() {
            fields["tenant"] = tenant.into();
        }
        let mut request = operation.request();
        request
            .merge_json(fields.to_string().as_bytes())
            .and_then(|()| request.validate())
            .map_err(|problem| problem.code().name())?;
        let (state, definitions) =
            (replay(events, tenant, Until::Time(now)).0, replay(&self.definitions, "", Until::Time(now)).0);
        let (caller, settings) = (&Key { role: Role::Admin.into(), ..Key::default() }, &Settings::default());
        let facts = Facts {
            state: &state,
            definitions: &definitions,
            tenant,
            partition: 0,
            now,
            caller,
            context: request.context(),
            settings,
            vault: self,
            neighbours: &|_, _| (),
        };
        let decided = decide(&facts, &request).map_err(|problem| problem.code().name())?;
        let item = |(sequence, event)| RecordedEvent {
            sequence,
            time: Some(now),
            data: Some(Event { kind: Some(event) }),
            ..RecordedEvent::default()
        };
        events.0.borrow_mut().extend((state.sequence() + 1..).zip(decided.events).map(item));
        Ok(serde_json::to_value(decided.answer).unwrap())
    }
}

#[test]
fn a_consume_is_refused_for_the_first_rule_that_it_breaks() {
    let grant = |terms: Value| vec![("grant", terms)];
    let cases = [
        (vec![], json!({"feature": "other", "quantity": 0}), "unknown_feature"),
        (vec![], json!({"feature": "calls", "quantity": 0.5}), "invalid_request"),
        (vec![], json!({"feature": "cad", "quantity": 1}), "invalid_request"),
        (vec![], json!({"feature": "calls", "quantity": 1, "occurred_at": "2027-01-01T00:00:00Z"}), "invalid_request"),
        (vec![], json!({"feature": "calls", "quantity": 1}), "not_entitled"),
        (
            grant(json!({"feature": "calls", "quantity": 5, "starts_at": "2028-01-01T00:00:00Z"})),
            json!({"feature": "calls", "quantity": 9}),
            "not_entitled",
        ),
        (
            grant(json!({"feature": "calls", "quantity": 5, "conditions": {"string": "a"}})),
            json!({"feature": "calls", "quantity": 9}),
            "condition_not_met",
        ),
        (
            grant(json!({"feature": "calls", "quantity": 5})),
            json!({"feature": "calls", "quantity": 6}),
            "insufficient_balance",
        ),
    ];
    for (given, consume, code) in cases {
        assert_eq!(Ledger::given(&given).when("consume", consume.clone()), Err(code), "{given:?} {consume}");
    }
}

#[test]
fn a_hold_settles_once_and_a_seat_is_not_oversold() {
    let ledger = Ledger::given(&[
        ("grant", json!({"feature": "calls", "quantity": 5})),
        ("grant", json!({"feature": "cad", "quantity": 1})),
    ]);
    let hold = ledger.when("place_hold", json!({"feature": "calls", "quantity": 4})).unwrap();
    assert_eq!(ledger.when("consume", json!({"feature": "calls", "quantity": 2})), Err("insufficient_balance"));
    assert_eq!(ledger.when("commit_hold", json!({"id": hold["id"], "quantity": 3})).unwrap()["remaining"], 2);
    assert_eq!(ledger.when("release_hold", json!({"id": hold["id"]})), Err("already_settled"));
    ledger.when("take_lease", json!({"feature": "cad", "subject": "one"})).unwrap();
    assert_eq!(ledger.when("take_lease", json!({"feature": "cad", "subject": "two"})), Err("no_seat_available"));
}

proptest! {
    #[test]
    fn fuzz_a_path_condition_allows_only_what_lies_under_it(granted in "[ab/. %]{1,8}", asked in "[ab/. %]{0,10}") {
        let ledger = Ledger::given(&[]);
        let segments = |path: &str| path.split('/').filter(|part| !part.is_empty()).map(str::to_owned).collect::<Vec<_>>();
        let climbs = |path: &str| segments(path).iter().any(|part| part == "." || part == "..");
        let grant = ledger.when("grant", json!({"feature": "calls", "quantity": 1, "conditions": {"path": granted}}));
        prop_assert_eq!(grant.is_err(), climbs(&granted));
        let is_allowed = ledger.when("consume", json!({"feature": "calls", "quantity": 1, "context": {"path": asked}})).is_ok();
        prop_assert_eq!(is_allowed, grant.is_ok() && !asked.is_empty() && !climbs(&asked) && segments(&asked).starts_with(&segments(&granted)));
    }

    #[test]
    fn fuzz_a_region_holds_itself_and_its_parts_and_no_neighbour(region in "[aÄİß /,]{1,10}") {
        let ledger = Ledger::given(&[]);
        if let Ok(license) = ledger.when("grant", json!({"feature": "calls", "quantity": 9, "conditions": {"geo": [region]}})) {
            let place = region.trim().trim_end_matches('/');
            let allows = |geo: String| ledger.when("consume", json!({"feature": "calls", "quantity": 1, "context": {"geo": geo}})).is_ok();
            prop_assert!(license["conditions"].is_null() || (allows(place.to_owned()) && allows(format!("{place}/x")) && !allows(format!("{place}x"))), "{}", place);
        }
    }

    #[test]
    fn fuzz_any_cursor_gives_a_page_or_is_refused(bytes in prop::collection::vec(prop_oneof![Just(0u8), any::<u8>()], 0..12), text in "\\PC{0,22}|[0-9]{1,22}", choice: prop::sample::Index) {
        let ledger = Ledger::given(&[("grant", json!({"id": "x", "feature": "cad", "quantity": 5})), ("put_node", json!({"id": "x", "kind": "provider"}))]);
        let lists: Vec<&Operation> = OPERATIONS.iter().filter(|one| one.reads && one.request().merge_json(br#"{"cursor": ""}"#).is_ok()).collect();
        let operation = choice.get(&lists);
        for cursor in [data_encoding::BASE64URL_NOPAD.encode(&bytes), text] {
            let mut fields = json!({"cursor": cursor});
            operation.request().path_field("id").into_iter().for_each(|_| fields["id"] = "x".into());
            let answer = ledger.when(operation.name, fields);
            prop_assert!(answer.as_ref().map_or_else(|code| ["invalid_request", "not_found"].contains(code), |page| page["items"].is_array()), "{answer:?}");
        }
    }
}
