//! The ledger's time, which only a test ledger lets a caller set.

use grantbook_schema::v1::{event::Kind, *};

use crate::facts::invalid;
use crate::{Decided, Facts};

pub fn get(facts: &Facts<'_>) -> Result<Decided, Problem> {
    Decided::answer(Clock { now: Some(facts.now), test: facts.settings.test_clock })
}

pub fn set(facts: &Facts<'_>, request: &SetClockRequest) -> Result<Decided, Problem> {
    if !facts.settings.test_clock {
        return Err(Code::NotFound.because("this ledger has no test clock; start a new one with --test-clock"));
    }
    if request.now() < facts.now {
        return Err(invalid(format!("the clock only moves forward, and it is already {}", facts.now)));
    }
    let clock = Clock { now: request.now, test: true };
    Decided::new(vec![Kind::ClockSet(clock)], clock)
}
