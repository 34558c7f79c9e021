//! No license, cap on overage, budget or total of allocations is ever passed, but for budgets by what is recorded.

use super::amounts::{tenths, text};
use super::generator::Command;
use super::run::{Run, STEPS, holds};
use super::terms::{ALLOCATED, SPENT};

/// It also shows that the generator gets every command accepted, and that resident accounts agree with the rows.
#[test]
fn no_limit_is_passed() {
    let situations = [
        "consume ok",
        "consume insufficient_balance",
        "consume over_budget",
        "consume no_rate",
        "spend ok",
        "place_hold ok",
        "commit_hold ok",
        "commit_hold insufficient_balance",
        "extend_hold ok",
        "release_hold ok",
        "reverse ok",
        "take_lease ok",
        "put_allocation ok",
        "put_allocation insufficient_balance",
        "remove_allocation ok",
        "overage at its cap",
        "recorded past a budget",
    ];
    holds(keeps_every_limit, &situations);
}

fn keeps_every_limit(run: &mut Run) {
    run.story.double_checks = true;
    for _ in 0..STEPS {
        let command = run.choose();
        let may_allocate = may_allocate(run, &command);
        let outcome = run.send(&command);
        if command.operation == "put_allocation" {
            assert_eq!(outcome.is_ok(), may_allocate, "{outcome:?}");
        }
        check_licenses(run);
        check_budgets(run, &command);
    }
}

/// A fall always may, and a rise if the new sum is within the licenses that are in force.
fn may_allocate(run: &Run, command: &Command) -> bool {
    let old = run.books.allocations.get(text(&command.fields["key"])).copied().unwrap_or(0);
    let new = tenths(&command.fields["quantity"]);
    let sum: u64 = run.books.allocations.values().sum();
    let licenses = run.books.licenses.in_force(ALLOCATED, run.story.now);
    let total: u64 = licenses.iter().map(|license| tenths(&license["quantity"])).sum();
    new <= old || sum - old + new <= total
}

fn check_licenses(run: &mut Run) {
    let now = run.story.now;
    let open_holds = run.books.open_holds(now);
    let mut has_reached_a_cap = false;
    for license in SPENT.iter().flat_map(|feature| run.books.licenses.of_feature(feature)) {
        if license["enforce"] == false && license["overage_max"].is_null() {
            continue;
        }
        let overage_max = tenths(&license["overage_max"]);
        for period in run.books.licenses.periods(license, &open_holds, now) {
            let taken = period.used + period.held;
            assert!(taken <= period.granted + overage_max, "{taken} tenths of {} on {license}", period.granted);
            has_reached_a_cap |= overage_max > 0 && taken == period.granted + overage_max;
        }
    }
    if has_reached_a_cap {
        run.reach("overage at its cap");
    }
}

fn check_budgets(run: &mut Run, command: &Command) {
    for window in run.books.counters.raised.clone() {
        let used = run.books.counters.used(&window);
        if run.books.counters.limit(&window).is_some_and(|limit| used > limit) {
            assert_eq!(command.fields["on_shortfall"], "record", "{used} tenths are counted in {window:?}");
            run.reach("recorded past a budget");
        }
    }
}
