use serde_json::{Value, json};

use super::MOVES_MAX;
use crate::story::Story;
use crate::story::items::{daily_render, lasting, monthly, with};

fn shop() -> Story {
    let mut story = Story::new();
    story.sell("monthly", &[monthly(1000)]);
    story.sell("yearly", &[with(lasting(1000), json!({"reset": {"unit": "year"}}))]);
    story.sell("split", &[with(monthly(30), json!({"priority": 10})), with(monthly(970), json!({"priority": 20}))]);
    story.sell("daily", &[daily_render()]);
    story
}

fn hold_for(story: &mut Story, quantity: u64, ttl_seconds: u32) -> Value {
    story.set_aside(with(lasting(quantity), json!({"ttl_seconds": ttl_seconds})))
}

#[track_caller]
fn then_draws(story: &mut Story, hold: &Value, expected: &[(&Value, u64)]) {
    let mut drawn = Vec::new();
    for (license, quantity) in expected {
        drawn.push(json!({"license": license["id"], "quantity": quantity}));
    }
    story.about(hold, "get_hold", json!({})).then(json!({"drawn": drawn}));
}

#[test]
fn holds_move_by_deadline_and_then_by_id_and_an_expired_one_stays() {
    let mut story = shop();
    let old = story.order(&["monthly"])["licenses"][0].clone();
    let expired = hold_for(&mut story, 20, 60);
    let latest = hold_for(&mut story, 20, 900);
    let older = hold_for(&mut story, 20, 600);
    let newer = hold_for(&mut story, 20, 600);
    story.wait("PT1M");
    let added = story.amend(&["split"])["licenses"][1].clone();

    // 60 are held, and 30 fit the line that has the meter.
    let moves = json!([{"to": {"license": added["id"], "quantity": 30}}]);
    story.then_published("holds_moved", json!([{"feature": "calls", "moves": moves}]));
    then_draws(&mut story, &older, &[(&added, 20)]);
    then_draws(&mut story, &newer, &[(&old, 10), (&added, 10)]);
    then_draws(&mut story, &latest, &[(&old, 20)]);
    then_draws(&mut story, &expired, &[(&old, 20)]);
    story.then_balance("calls", json!({"held": 60, "remaining": 940}));
}

#[test]
fn a_moved_hold_counts_once_in_its_budget_until_it_is_released() {
    let mut story = shop();
    story.order(&["monthly"]);
    story.cap(lasting(100)).then_ok();
    let hold = story.hold(80);
    story.amend(&["yearly"]);
    story.then_cap(json!({"used": 80}));

    story.given("release_hold", hold);
    story.then_cap(json!({"used": 0}));
    story.then_left(1000);
}

/// The size of the decision that moves 1,000 calls, held in so many equal parts, from a month to a year.
fn bytes_to_move(holds: u64, effective: &str) -> usize {
    let mut story = shop();
    story.double_checks = false;
    story.order(&["monthly", "daily"]);
    for _ in 0..holds {
        story.hold(1000 / holds);
    }
    story.amend_at(effective, &["yearly", "daily"]);
    story.wait_until("2027-01-02");
    story.then_balance("calls", json!({"held": 1000, "remaining": 0}));
    assert_eq!(story.events("holds_moved").len(), 1);
    story.largest_decision_bytes()
}

#[test]
fn the_decision_that_moves_holds_does_not_grow_with_their_number() {
    for effective in ["now", "next_period"] {
        assert_eq!(bytes_to_move(1000, effective), bytes_to_move(1, effective), "{effective}");
    }
}

#[test]
fn what_is_held_past_the_last_move_counts_as_used() {
    let lines = MOVES_MAX as u64 + 2;
    let mut story = shop();
    story.double_checks = false;
    story.sell("third", &vec![lasting(1); lines as usize / 3]);
    story.sell("pack", &[lasting(2000)]);
    let items = ["a", "b", "c"].map(|id| json!({"product": "third", "external_id": id}));
    story.given("place_order", json!({"id": "po", "items": items}));
    let hold = story.hold(lines);
    story.amend(&["pack"]);

    // The pack has the meter of one line, and 1,000 of the others move.
    story.then_balance("calls", json!({"held": lines - 1, "used": 1}));
    story.given("commit_hold", hold);
    story.then_balance("calls", json!({"held": 0, "used": lines}));
}
