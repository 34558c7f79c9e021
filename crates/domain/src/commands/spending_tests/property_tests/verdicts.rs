//! A check says what the next request does, and that costs what its rate says.

use serde_json::{Value, json};

use super::amounts::{lines_of, list, tenths, text, wallet_and_own};
use super::generator::Command;
use super::run::{Run, STEPS, holds};
use super::terms::{self, WALLET};

#[test]
fn a_check_says_what_the_next_request_does() {
    let situations = ["checked ok", "checked insufficient_balance", "checked over_budget", "checked no_rate", "priced"];
    holds(does_as_checked, &situations);
}

fn does_as_checked(run: &mut Run) {
    for _ in 0..STEPS {
        let command = run.choose();
        let verdict = check_of(&command).map(|check| run.story.given("check", check));
        let outcome = run.send(&command);
        if let Some(verdict) = verdict {
            compare(&command.fields, &verdict, &outcome);
            let code = verdict["code"].as_str().unwrap_or("ok");
            run.reach(&format!("checked {code}"));
        }
        if let Ok(answer) = outcome
            && matches!(command.operation, "consume" | "spend")
        {
            for (asked, paid) in lines_of(&command.fields).iter().zip(lines_of(&answer)) {
                check_price(run, asked, paid);
            }
        }
    }
}

/// `None` for a command that no check can ask about.
fn check_of(command: &Command) -> Option<Value> {
    let fields = &command.fields;
    let spends = matches!(command.operation, "consume" | "spend" | "place_hold");
    if !spends || !fields["occurred_at"].is_null() || !fields["on_shortfall"].is_null() {
        return None;
    }
    let mut check = fields.clone();
    check.as_object_mut()?.remove("ttl_seconds");
    Some(check)
}

fn compare(request: &Value, verdict: &Value, outcome: &Result<Value, Value>) {
    assert_eq!(verdict["allowed"], outcome.is_ok(), "{verdict}\n{outcome:?}");
    match outcome {
        Ok(answer) => {
            assert_eq!(lines_of(verdict).len(), lines_of(answer).len(), "{verdict}\n{answer}");
            for (checked, done) in lines_of(verdict).iter().zip(lines_of(answer)) {
                assert_eq!(tenths(&checked["cost"]), tenths(&done["cost"]), "{verdict}\n{answer}");
            }
        }
        Err(refusal) => {
            assert_eq!(verdict["code"], refusal["code"], "{verdict}\n{refusal}");
            if refusal["code"] != "insufficient_balance" && refusal["code"] != "over_budget" {
                return;
            }
            for name in ["remaining", "resets_at", "budget"] {
                assert_eq!(verdict[name], refusal[name], "{verdict}\n{refusal}");
            }
            let line = &lines_of(request)[refusal["line"].as_u64().unwrap_or(0) as usize];
            assert!(tenths(&line["quantity"]) > tenths(&refusal["remaining"]), "what it asked for was left: {refusal}");
        }
    }
}

/// What neither the feature's own licenses paid nor fell short costs its rate, rounded up once.
fn check_price(run: &mut Run, asked: &Value, paid: &Value) {
    let feature = text(&asked["feature"]);
    let (_, own) = wallet_and_own(&paid["drawn"]);
    let bought = tenths(&asked["quantity"]) - own - tenths(&paid["shortfall"]);
    if !terms::has_wallet(feature) || bought == 0 {
        assert_eq!((bought, tenths(&paid["cost"])), (0, 0), "{paid}");
        return;
    }
    // The rate for a model is listed before the one for all.
    let applies = |rate: &&Value| rate["when"].is_null() || rate["when"] == asked["dimensions"];
    let Some(rate) = list(&run.rates[feature]).iter().find(applies).cloned() else { panic!("no rate priced {paid}") };
    let wallet = run.story.given("get_feature", json!({"id": WALLET}));
    let step = if wallet["decimals"] == 1 { 1 } else { 10 };
    let cost = (bought * tenths(&rate["cost"])).div_ceil(tenths(&rate["per"]) * step) * step;
    assert_eq!(tenths(&paid["cost"]), cost, "{paid} at {rate}");
    run.reach("priced");
}
