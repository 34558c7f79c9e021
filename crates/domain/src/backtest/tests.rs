use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{Problem, RecordedEvent, StartBacktestRequest};
use grantbook_schema::{Request, RowOwner};
use serde_json::{Value, json};

use super::{Environment, Hindsight, Proposal, TenantRun};
use crate::base::rows::Rows;
use crate::evolve::{Until, replay};
use crate::story::items::{instant, lasting, monthly, seats, term, under, with};
use crate::story::{OpenVault, Story};

/// The result for the story's tenant. The run starts from a snapshot after so many events.
pub(super) fn backtest_from(story: &Story, snapshot_events: u64, fields: Value) -> Result<Value, Problem> {
    let mut request = Request::StartBacktest(StartBacktestRequest::default());
    request.merge_json(fields.to_string().as_bytes())?;
    request.validate()?;
    let Request::StartBacktest(request) = request else { unreachable!() };
    let vault = OpenVault::default();
    let environment = Environment { settings: &story.settings, vault: &vault, caller: &story.caller };
    let history = |after: u64| story.definitions().history(after, 3);
    let proposal = Proposal::new(environment, story.definitions(), &history, &request, story.now)?;

    let mut hindsight = Hindsight::default();
    while !hindsight.read(story.rows()) {}
    let only_history = story.rows().only_history();
    let owner = RowOwner::from_key(&story.tenant);
    let (snapshot, _) = replay(&only_history, owner, Until::Sequence(snapshot_events));
    let real_rows = |sequence: u64, look: &mut dyn FnMut(&dyn Rows)| {
        let (rows, _) = replay(&only_history, owner, Until::Sequence(sequence));
        look(&rows);
    };
    let mut run = TenantRun::new(environment, &proposal, &story.tenant, &snapshot, &real_rows, hindsight);
    for decision in decisions_of(story) {
        if decision.sequence > snapshot_events && !run.replay(&decision) {
            break;
        }
    }
    Ok(serde_json::to_value(run.into_report().to_result(None)).unwrap())
}

fn decisions_of(story: &Story) -> Vec<Decision> {
    let mut decisions = Vec::new();
    let mut start = 0;
    for &end in &story.rows().decision_ends {
        let events: &[RecordedEvent] = &story.rows().events[start..end];
        decisions.push(Decision {
            tenant: story.tenant.clone(),
            sequence: events[events.len() - 1].sequence,
            time: events[0].time,
            events: events.iter().filter_map(|event| event.data.clone()).collect(),
            ..Decision::default()
        });
        start = end;
    }
    decisions
}

pub(super) fn backtest(story: &Story, from: &str, proposal: Value) -> Value {
    backtest_from(story, 0, json!({"from": instant(from), "proposal": proposal})).unwrap()
}

pub(super) fn product(id: &str, items: &[Value]) -> Value {
    json!({"products": [{"id": id, "items": items}]})
}

pub(super) fn figure(actual: i64, proposed: i64) -> Value {
    json!({"actual": actual, "proposed": proposed, "difference": proposed - actual})
}

pub(super) fn of_feature<'a>(result: &'a Value, feature: &str) -> &'a Value {
    result["features"].as_array().unwrap().iter().find(|row| row["feature"] == feature).unwrap()
}

/// An order of `pro`, with so many calls a month, on 1 January. It is the 10th.
fn with_pro(calls: u64) -> Story {
    let mut story = Story::new();
    story.sell("pro", &[monthly(calls)]);
    story.order(&["pro"]);
    story.wait_until("2027-01-10");
    story
}

#[test]
fn a_smaller_plan_refuses_what_no_longer_fits_and_counts_what_was_used_before() {
    let mut story = with_pro(100);
    story.spend(30);
    for day in ["2027-01-20", "2027-01-21", "2027-01-22", "2027-02-02"] {
        story.wait_until(day);
        story.spend(15);
    }

    // 30 and 15 fit 50. The next two do not, and February starts afresh.
    let result = backtest(&story, "2027-01-15", product("pro", &[monthly(50)]));
    assert_eq!(result["requests"], 4);
    assert_eq!(result["refused"], figure(0, 2));
    assert_eq!(result["newly_refused"], 2);
    assert_eq!(result["first_newly_refused_at"], instant("2027-01-21"));
    assert_eq!(result["refusals"][0]["code"], "insufficient_balance");
    assert_eq!(result["refusals"][0]["feature"], "calls");
    assert_eq!(of_feature(&result, "calls")["used"], figure(60, 30));
    assert_eq!(result["unreplayed"], json!([]));
}

#[test]
fn a_larger_plan_allows_what_was_refused_and_that_counts_against_later_requests() {
    let mut story = with_pro(100);
    story.consume(120).then_refused("insufficient_balance");
    story.spend(40);

    let result = backtest(&story, "2027-01-05", product("pro", &[monthly(150)]));
    assert_eq!(result["newly_allowed"], 1);
    assert_eq!(result["newly_refused"], 1);
    assert_eq!(of_feature(&result, "calls")["used"], figure(40, 120));
}

#[test]
fn a_reversal_gives_back_the_runs_own_overage_first() {
    let mut story = with_pro(100);
    let consumption = story.spend(80);
    story.given("reverse", json!({"id": consumption["id"], "quantity": 10}));
    story.spend(5);

    // 80 of 50 is 30 over. 10 go back, and 5 more come.
    let result = backtest(&story, "2027-01-05", product("pro", &[with(monthly(50), json!({"enforce": false}))]));
    assert_eq!(of_feature(&result, "calls")["overage"], figure(0, 25));
    assert_eq!(of_feature(&result, "calls")["used"], figure(75, 75));
}

#[test]
fn a_proposed_rate_outlasts_a_real_edit_of_its_feature() {
    let tokens = |cost: u64| {
        let paid_with = json!({"feature": "credits", "rates": [{"cost": cost}]});
        json!({"id": "tokens", "kind": "metered", "unit": "tokens", "paid_with": paid_with})
    };
    let mut story = Story::new();
    story.given("put_feature", json!({"id": "credits", "kind": "metered", "unit": "credits"}));
    story.given("put_feature", tokens(1));
    story.given("grant", json!({"feature": "credits", "quantity": 1000}));
    for cost in [2, 3] {
        story.wait("P1D");
        story.given("consume", json!({"feature": "tokens", "quantity": 10}));
        // At the same instant, so only the events tell which came first.
        story.given("put_feature", tokens(cost));
    }

    let unchanged = backtest(&story, "2027-01-01", json!({}));
    assert_eq!(of_feature(&unchanged, "tokens")["credits"], figure(30, 30));
    let result = backtest(&story, "2027-01-01", json!({"features": [tokens(5)]}));
    assert_eq!(of_feature(&result, "tokens")["credits"], figure(30, 100));
    assert_eq!(of_feature(&result, "credits")["used"], figure(30, 100));
}

#[test]
fn a_proposed_budget_refuses_only_the_subject_that_passes_it() {
    let mut story = with_pro(100);
    for subject in ["ana", "ana", "bo"] {
        story.given("consume", json!({"feature": "calls", "quantity": 6, "subject": subject}));
    }

    let budget = json!({"id": "each", "feature": "calls", "per": "subject", "quantity": 10});
    let proposal = json!({"products": [{"id": "pro", "items": [monthly(100)], "budgets": [budget]}]});
    let result = backtest(&story, "2027-01-05", proposal);
    assert_eq!(result["refused"], figure(0, 1));
    assert_eq!(result["refusals"][0]["code"], "over_budget");
}

#[test]
fn the_commit_of_a_hold_that_would_have_been_refused_is_counted_as_unreplayed() {
    let mut story = with_pro(100);
    for quantity in [60, 20] {
        let hold = story.hold(quantity);
        story.given("commit_hold", hold);
    }

    let result = backtest(&story, "2027-01-05", product("pro", &[monthly(50)]));
    assert_eq!(result["newly_refused"], 1);
    assert_eq!(result["unreplayed"], json!([{"reason": "target_missing", "count": 1}]));
    assert_eq!(of_feature(&result, "calls")["used"], figure(80, 20));
}

#[test]
fn a_hold_meets_the_conditions_that_it_met() {
    let mut story = Story::new();
    story.sell("pro", &[under(lasting(100), "eu")]);
    story.order(&["pro"]);
    story.wait("P2D");
    story.given("place_hold", json!({"feature": "calls", "quantity": 10, "context": {"string": "eu"}}));

    let result = backtest(&story, "2027-01-02", product("pro", &[under(lasting(50), "eu")]));
    assert_eq!(result["refused"], figure(0, 0));
}

#[test]
fn a_refused_seat_is_asked_for_again_as_it_was() {
    let mut story = Story::new();
    story.sell("pro", &[seats(1)]);
    let license = story.order(&["pro"])["licenses"][0]["id"].clone();
    story.wait("P2D");
    story.when("take_lease", json!({"feature": "cad", "subject": "ana", "offline": true})).then_refused("not_entitled");
    story.given("reserve", json!({"license": license, "subject": "ana"}));
    story.when("reserve", json!({"license": license, "subject": "bo"})).then_refused("no_seat_available");

    assert_eq!(backtest(&story, "2027-01-02", json!({}))["refused"], figure(2, 2));
    let result = backtest(&story, "2027-01-02", product("pro", &[seats(2)]));
    assert_eq!(result["refused"], figure(2, 1));
    assert_eq!(result["unreplayed"], json!([]));
}

#[test]
fn an_amendment_carries_the_runs_own_usage() {
    let mut story = with_pro(100);
    story.sell("yearly", &[with(lasting(200), json!({"reset": {"unit": "year"}}))]);
    story.spend(40);
    story.spend(40);
    story.amend(&["yearly"]);
    story.consume(160).then_refused("insufficient_balance");

    // Only the first 40 fit, so 160 of the 200 are left.
    let result = backtest(&story, "2027-01-05", product("pro", &[monthly(50)]));
    assert_eq!(result["newly_allowed"], 1);
    assert_eq!(of_feature(&result, "calls")["used"], figure(80, 200));
}

#[test]
fn a_release_that_carries_usage_back_is_asked_for_again() {
    let seconds =
        |quantity: u64, unit: &str| json!({"feature": "render", "quantity": quantity, "reset": {"unit": unit}});
    let mut story = Story::new();
    story.sell("pro", &[seconds(1000, "month")]);
    story.sell("yearly", &[seconds(1000, "year")]);
    story.order(&["pro"]);
    story.wait_until("2027-01-10");
    let lease = story.given("take_lease", json!({"feature": "render", "subject": "ana"}));
    story.amend(&["yearly"]);
    story.about(&lease, "release_lease", json!({})).then_events(&["usage_carried", "lease_released"]);
    story.given("consume", json!({"feature": "render", "quantity": 1000}));

    for proposal in [json!({}), product("pro", &[seconds(700, "month")])] {
        let result = backtest(&story, "2027-01-05", proposal);
        assert_eq!(result["requests"], 3);
        assert_eq!(result["unreplayed"], json!([]));
        assert_eq!(of_feature(&result, "render")["used"], figure(1000, 1000));
    }
}

#[test]
fn a_later_order_has_the_proposed_version_and_its_license_is_revoked_with_the_real_one() {
    let mut story = Story::new();
    story.sell("pro", &[lasting(10)]);
    story.wait("P5D");
    let order = story.order(&["pro"]);
    story.consume(20).then_refused("insufficient_balance");
    story.given("revoke_license", json!({"id": order["licenses"][0]["id"]}));
    story.consume(1).then_refused("not_entitled");

    let result = backtest(&story, "2027-01-02", product("pro", &[json!({"feature": "sso"}), lasting(30)]));
    assert_eq!(result["refused"], figure(2, 1));
    assert_eq!(result["unreplayed"], json!([]));
}

#[test]
fn a_renewal_reaches_as_far_as_it_did() {
    let mut story = Story::new();
    story.sell("pro", &[term(monthly(100), 1, "month")]);
    story.order(&["pro"]);
    story.wait_until("2027-01-20");
    story.given("renew_order", json!({"id": "po", "unit": "day", "count": 45}));
    story.wait_until("2027-03-17");
    story.spend(1);
    story.wait_until("2027-03-19");
    story.consume(1).then_refused("not_entitled");

    let result = backtest(&story, "2027-01-05", product("pro", &[term(monthly(50), 1, "month")]));
    assert_eq!(result["newly_refused"], 0);
    assert_eq!(result["newly_allowed"], 0);
}

#[test]
fn a_new_tenant_gets_a_proposed_default_plan() {
    let mut story = Story::new();
    story.wait("P5D");
    story.given("put_tenant", json!({}));
    story.consume(3).then_refused("not_entitled");

    let free = json!({"id": "free", "items": [monthly(5)], "plan": {"group": "main", "default": true}});
    assert_eq!(backtest(&story, "2027-01-02", json!({"products": [free]}))["newly_allowed"], 1);
}

#[test]
fn it_covers_from_its_start_until_just_before_its_end() {
    let mut story = with_pro(100);
    for (day, quantity) in [("2027-01-11", 1), ("2027-01-12", 2), ("2027-01-13", 4)] {
        story.wait_until(day);
        story.spend(quantity);
    }

    let result = backtest_from(&story, 0, json!({"from": instant("2027-01-12"), "to": instant("2027-01-13")})).unwrap();
    assert_eq!(of_feature(&result, "calls")["used"], figure(2, 2));
}

#[test]
fn time_before_the_switch_to_format_2_is_left_out() {
    let mut story = Story::new();
    story.settings.first_format = 1;
    story.given("grant", lasting(100));
    story.spend(1);
    assert!(backtest_from(&story, 0, json!({})).unwrap_err().to_string().starts_with("upgrade_required"));

    story.wait("P1D");
    story.given("upgrade", json!({}));
    story.spend(2);
    assert_eq!(of_feature(&backtest(&story, "2027-01-01", json!({})), "calls")["used"], figure(2, 2));
}

#[test]
fn a_proposal_is_refused_as_apply_would_refuse_it() {
    let story = with_pro(100);
    let proposal = product("pro", &[json!({"feature": "nothing", "quantity": 1})]);
    let problem = backtest_from(&story, 0, json!({"proposal": proposal})).unwrap_err();
    assert!(problem.to_string().starts_with("unknown_feature"), "{problem}");
}
