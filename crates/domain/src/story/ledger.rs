//! The ledger that a story runs on: one partition in memory, with a clock that the story moves.

use std::collections::BTreeMap;

use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{Event, Key, Problem, RecordedEvent, Role, answer, event};
use grantbook_schema::{Operation, PartitionAnswers, Quantity, Request, RowOwner, Target, Time};
use prost::Message;
use serde_json::{Value, json};

use super::answer::Answer;
use super::memory_rows::MemoryRows;
use super::vault::OpenVault;
use crate::account::ResidentAccounts;
use crate::base::rows::{Rows, RowsMut};
use crate::base::{Decided, DecisionContext, Neighbours, Settings, Snapshots, Stamp};
use crate::decide::decide;
use crate::evolve::{Until, evolve, replay};
use crate::model::format::ledger_format;
use crate::model::hierarchy::scope::admit;
use crate::model::notices;
use crate::queries::merge::merge_pages;
use crate::retries::refusal_event;

pub struct Story {
    pub now: Time,
    /// Whom the requests are about, unless they say.
    pub tenant: String,
    pub caller: Key,
    pub settings: Settings,
    /// Whether each command is also decided with no resident account, and must come out the same.
    pub double_checks: bool,
    definitions: MemoryRows,
    shared: MemoryRows,
    owners: BTreeMap<String, MemoryRows>,
    accounts: BTreeMap<String, ResidentAccounts>,
    vault: OpenVault,
    requests: u64,
}

impl Story {
    /// Starts on 1 January 2027, for the tenant `acme`, with a feature of each kind:
    /// `calls` (metered), `cad` (seats), `render` (time), `sso` (switch) and `tier` (value).
    pub fn new() -> Self {
        let mut story = Self {
            now: time("2027-01-01"),
            tenant: "acme".to_owned(),
            caller: Key { id: "admin".to_owned(), role: Role::Admin.into(), ..Key::default() },
            settings: Settings::default(),
            double_checks: true,
            definitions: MemoryRows::default(),
            shared: MemoryRows::default(),
            owners: BTreeMap::new(),
            accounts: BTreeMap::new(),
            vault: OpenVault::default(),
            requests: 0,
        };
        story.given("put_feature", json!({"id": "calls", "kind": "metered", "unit": "calls"}));
        for (id, kind) in [("cad", "seats"), ("render", "time"), ("sso", "switch"), ("tier", "value")] {
            story.given("put_feature", json!({"id": id, "kind": kind}));
        }
        story
    }

    /// Runs a request that must succeed, and returns its answer.
    #[track_caller]
    pub fn given(&mut self, operation: &str, fields: Value) -> Value {
        self.when(operation, fields).then_ok()
    }

    /// Runs a request. A read with `at` is answered from the rows as they were.
    #[track_caller]
    pub fn when(&mut self, operation: &str, mut fields: Value) -> Answer {
        let operation = Operation::named(operation).unwrap_or_else(|| panic!("there is no operation {operation}"));
        if operation.target == Target::Tenant && fields["tenant"].is_null() {
            fields["tenant"] = self.tenant.as_str().into();
        }
        let asked = format!("at {}: {} {fields}", self.now, operation.name);
        let mut request = operation.request();
        let mut events = Vec::new();
        let result =
            request.merge_json(fields.to_string().as_bytes()).and_then(|()| request.validate()).and_then(|()| {
                let decided = self.run(&request)?;
                events = decided.events.iter().map(event::Kind::name).collect();
                Ok(serde_json::to_value(self.merged(&request, decided.answer)?).unwrap())
            });
        Answer { asked, result, events }
    }

    /// Consumes some `calls`.
    #[track_caller]
    pub fn consume(&mut self, quantity: u64) -> Answer {
        self.when("consume", json!({"feature": "calls", "quantity": quantity}))
    }

    /// A feature's balance has at least these fields.
    #[track_caller]
    pub fn then_balance(&mut self, feature: &str, expected: Value) {
        self.when("get_balance", json!({"feature": feature})).then(expected);
    }

    /// Moves the clock on by a duration such as `PT10M` or `P3D`.
    pub fn wait(&mut self, duration: &str) {
        let seconds = duration.parse::<Quantity>().unwrap().floor();
        self.move_clock(self.now.plus_seconds(seconds as i64));
    }

    /// Moves the clock to a time, or to the midnight in UTC that starts a date.
    pub fn wait_until(&mut self, instant: &str) {
        self.move_clock(time(instant));
    }

    /// Gives the notices that have become due, as the engine does.
    fn move_clock(&mut self, now: Time) {
        assert!(now >= self.now, "the clock only moves forward");
        self.now = now;
        for request in notices::due(&self.shared, now, &self.settings) {
            self.run(&request).unwrap();
        }
    }

    /// The data of the tenant's events of one type, oldest first.
    pub fn events(&self, event_type: &str) -> Vec<Value> {
        let of_type = self.rows().events.iter().filter(|event| event.r#type == event_type);
        of_type.map(|event| serde_json::to_value(&event.data).unwrap()).collect()
    }

    /// What the events of the tenant's largest decision take in the log.
    pub fn largest_decision_bytes(&self) -> usize {
        let mut largest = 0;
        let mut start = 0;
        for &end in &self.rows().decision_ends {
            let events = self.rows().events[start..end].iter().filter_map(|event| event.data.clone()).collect();
            largest = largest.max(Decision { events, ..Decision::default() }.encoded_len());
            start = end;
        }
        largest
    }

    /// Folds in an event of the tenant that no rule of today would make.
    pub fn given_event(&mut self, event: event::Kind) {
        self.record(Target::Tenant, RowOwner::from_key(&self.tenant.clone()), vec![event]);
    }

    /// The same, as if a defect kept the resident accounts from following it.
    pub fn given_event_unseen_by_accounts(&mut self, event: event::Kind) {
        let accounts = std::mem::take(&mut self.accounts);
        self.given_event(event);
        self.accounts = accounts;
    }

    /// Leaves a gap in the tenant's sequences, as a repair does when it has lost so many events.
    pub fn given_lost_events(&mut self, count: u64) {
        self.owners.entry(self.tenant.clone()).or_default().lost += count;
    }

    /// Runs a part of a rule by itself, on the tenant as it is now.
    pub fn with_context<T>(&mut self, read: impl FnOnce(&DecisionContext<'_>) -> T) -> T {
        self.owners.entry(self.tenant.clone()).or_default();
        let neighbours: Neighbours<'_> = &|tenant, read| read(&self.owners[tenant]);
        read(&self.context(self.rows(), RowOwner::from_key(&self.tenant), neighbours))
    }

    pub fn rows(&self) -> &MemoryRows {
        &self.owners[&self.tenant]
    }

    pub fn definitions(&self) -> &MemoryRows {
        &self.definitions
    }

    pub fn shared_rows(&self) -> &MemoryRows {
        &self.shared
    }

    /// What the engine makes of the one partition's answer. It merges nothing for a key that is bound to a tenant.
    fn merged(&self, request: &Request, answer: answer::Kind) -> Result<answer::Kind, Problem> {
        if request.operation().target != Target::Everywhere || self.caller.tenant.is_some() {
            return Ok(answer);
        }
        let page = request.page().cloned().unwrap_or_default();
        merge_pages(&page, PartitionAnswers::collect(vec![answer]).unwrap())
    }

    fn run(&mut self, request: &Request) -> Result<Decided, Problem> {
        let operation = request.operation();
        let owner = request.owner();
        self.requests += 1;
        self.owners.entry(owner.key().to_owned()).or_default();
        if operation.reads {
            return self.decide(request, &mut ResidentAccounts::default());
        }
        let mut accounts = self.accounts.remove(owner.key()).unwrap_or_default();
        let decided = self.decide(request, &mut accounts);
        self.accounts.insert(owner.key().to_owned(), accounts);
        if self.double_checks {
            let afresh = self.decide(request, &mut ResidentAccounts::default());
            assert_eq!(decided, afresh, "at {}, the resident account differs from the rows for {request:?}", self.now);
        }
        if !request.is_dry_run() {
            let events = match &decided {
                Ok(decided) => decided.events.clone(),
                Err(problem) => {
                    let format = ledger_format(&self.definitions, &self.settings);
                    Vec::from_iter(refusal_event(request, problem, format))
                }
            };
            self.record(operation.target, owner, events);
        }
        decided
    }

    fn decide(&self, request: &Request, accounts: &mut ResidentAccounts) -> Result<Decided, Problem> {
        self.vault.counter.set(self.requests << 32);
        let owner = request.owner();
        let now = request.at().unwrap_or(self.now);
        let present = match request.operation().target {
            Target::Definitions => &self.definitions,
            Target::Tenant => &self.owners[owner.key()],
            Target::Everywhere => &self.shared,
        };
        let present_neighbours: Neighbours<'_> = &|tenant, read| read(&self.owners[tenant]);
        admit(&self.context(present, owner, present_neighbours), request)?;

        let is_past = now < self.now;
        let history = present.only_history();
        let mut past = None;
        if is_past && request.operation().target != Target::Everywhere {
            past = Some(replay(&history, owner, Until::Time(now)).0);
        }
        let empty_snapshot: Snapshots<'_> = &|_, read| read(&history);
        let rows = past.as_ref().map_or(present as &dyn Rows, |past| past);
        let context = DecisionContext {
            now,
            request_context: request.context(),
            snapshots: Some(empty_snapshot),
            ..self.context(rows, owner, present_neighbours)
        };
        if !is_past {
            return decide(&context, accounts, request);
        }

        let history_of_definitions = self.definitions.only_history();
        let (definitions, _) = replay(&history_of_definitions, RowOwner::STREAM, Until::Time(now));
        let neighbours: Neighbours<'_> = &|tenant, read| {
            let history = self.owners[tenant].only_history();
            let (rows, _) = replay(&history, RowOwner::from_key(tenant), Until::Time(now));
            read(&rows);
        };
        let past_context = DecisionContext {
            definitions: &definitions,
            present_definitions: Some(&self.definitions),
            neighbours,
            ..context
        };
        decide(&past_context, accounts, request)
    }

    fn context<'a>(
        &'a self,
        rows: &'a dyn Rows,
        owner: RowOwner<'a>,
        neighbours: Neighbours<'a>,
    ) -> DecisionContext<'a> {
        DecisionContext {
            rows,
            definitions: &self.definitions,
            present_definitions: None,
            owner,
            partition: 0,
            now: self.now,
            caller: &self.caller,
            request_context: None,
            settings: &self.settings,
            vault: &self.vault,
            neighbours,
            snapshots: None,
        }
    }

    fn record(&mut self, target: Target, owner: RowOwner<'_>, events: Vec<event::Kind>) {
        let rows = match target {
            Target::Definitions => &mut self.definitions,
            _ => self.owners.entry(owner.key().to_owned()).or_default(),
        };
        for event in &events {
            let sequence = rows.sequence() + 1;
            evolve(rows, Stamp { owner, sequence, time: self.now }, event);
            rows.events.push(RecordedEvent {
                sequence,
                r#type: event.name().to_owned(),
                time: Some(self.now),
                actor: self.caller.id.clone(),
                data: Some(Event { kind: Some(event.clone()) }),
            });
        }
        if !events.is_empty() {
            rows.decision_ends.push(rows.events.len());
        }
        for (key, row) in rows.shared.drain(..) {
            self.shared.put(key, row);
        }
        if let Some(accounts) = self.accounts.get_mut(owner.key()) {
            let events: Vec<Event> = events.into_iter().map(|kind| Event { kind: Some(kind) }).collect();
            accounts.follow(rows, self.now, &events);
        }
    }
}

fn time(text: &str) -> Time {
    let text = if text.contains('T') { text.to_owned() } else { format!("{text}T00:00:00Z") };
    text.parse().unwrap()
}
