//! No sequence of commands makes the ledger contradict itself.

use super::cases::{Case, Step};
use super::search::holds;
use super::twins::Twins;
use crate::story::Dice;

/// It has no preconditions. It also shows that the generator gets every command accepted.
#[test]
fn no_event_is_skipped_and_no_refusal_is_internal() {
    let commands = [
        "place_order",
        "amend_order now",
        "amend_order next_period",
        "amend_order period_end",
        "amend_order renewal",
        "migrate_order now",
        "migrate_order next_period",
        "migrate_order period_end",
        "migrate_order renewal",
        "renew_order",
        "cancel_order now",
        "cancel_order period_end",
        "suspend_order",
        "resume_order",
        "resume_order extend",
        "withdraw_pending",
        "put_subscription trialing",
        "put_subscription active",
        "put_subscription past_due",
        "put_subscription paused",
        "put_subscription ended",
        "consume",
        "consume late",
        "place_hold",
        "commit_hold",
        "release_hold",
        "reverse",
    ];
    holds(every_step_is_sound, &commands.map(|command| (command, 3)));
}

/// A `Run` looks for both faults at every step. Here its story also compares the resident accounts with the rows.
fn every_step_is_sound(case: &Case, twins: &mut Twins, _: &mut Dice) {
    twins.plain.story.double_checks = true;
    for step in case.before.iter().chain(&case.after) {
        if twins.send_to_plain(step).is_ok() {
            twins.reach(&name_of(step));
        }
    }
}

fn name_of(step: &Step) -> String {
    let mut words = vec![step.operation];
    words.extend(step.fields["effective"].as_str());
    words.extend(step.fields["status"].as_str());
    if step.fields["extend"] == true {
        words.push("extend");
    }
    if step.fields["occurred_at"].is_string() {
        words.push("late");
    }
    words.join(" ")
}
