//! Reversing everything, whole or in parts, leaves nothing used and refunds exactly what was paid.

use serde_json::json;

use super::amounts::tenths;
use super::balances::{check_balances, check_counters};
use super::run::{Run, STEPS, holds};
use super::terms::SPENT;

#[test]
fn reversing_everything_restores_every_balance_and_counter() {
    holds(is_undone, &["a part with a cost", "the rest with a cost"]);
}

fn is_undone(run: &mut Run) {
    // The seconds that a lease has used cannot be reversed.
    run.takes_leases = false;
    for _ in 0..STEPS {
        run.step();
    }
    let releases: Vec<_> = run.books.open_holds(run.story.now).iter().map(|hold| json!({"id": hold["id"]})).collect();
    for release in releases {
        run.given("release_hold", release);
    }
    let mut places: Vec<usize> = (0..run.books.lines.len()).collect();
    run.dice.shuffle(&mut places);
    for place in places {
        reverse_line(run, place);
    }

    for line in &run.books.lines {
        assert_eq!((line.quantity, line.cost), (0, 0), "that much of {} did not come back", line.id);
    }
    for feature in SPENT {
        let balance = run.story.given("get_balance", json!({"feature": feature}));
        assert_eq!((tenths(&balance["used"]), tenths(&balance["held"])), (0, 0), "{balance}");
        assert_eq!(balance["remaining"], balance["granted"], "{balance}");
        assert_eq!(run.story.reported_usage(feature), 0, "of {feature}");
    }
    check_balances(run);
    check_counters(run);
}

/// Gives back random parts of a line, and then the rest of its whole consumption.
fn reverse_line(run: &mut Run, place: usize) {
    while run.books.lines[place].quantity > 0 {
        let line = run.books.lines[place].clone();
        let is_part = !run.dice.one_in(3);
        let request = if is_part { line.reversal_of_a_part(&mut run.dice) } else { json!({"id": line.id}) };
        run.given("reverse", request);
        assert!(run.books.lines[place].quantity < line.quantity, "nothing of {} came back", line.id);
        if line.cost > 0 {
            run.reach(if is_part { "a part with a cost" } else { "the rest with a cost" });
        }
    }
}
