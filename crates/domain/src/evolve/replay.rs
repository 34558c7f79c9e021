//! The rows that a history made.

use grantbook_schema::v1::RecordedEvent;
use grantbook_schema::{RowOwner, Time};

use super::events::evolve;
use crate::base::Stamp;
use crate::base::rows::{Draft, Rows};

const EVENTS_READ_AT_ONCE: usize = 250;

/// The last point of a history that counts.
#[derive(Clone, Copy, Debug)]
pub enum Until {
    Time(Time),
    Sequence(u64),
}

impl Until {
    fn is_before(self, event: &RecordedEvent) -> bool {
        match self {
            Self::Time(instant) => instant < event.time(),
            Self::Sequence(last) => last < event.sequence,
        }
    }

    /// How many events to read next, of those that follow a sequence.
    fn events_to_read(self, after: u64) -> usize {
        match self {
            Self::Time(_) => EVENTS_READ_AT_ONCE,
            Self::Sequence(last) => last.saturating_sub(after).min(EVENTS_READ_AT_ONCE as u64) as usize,
        }
    }
}

/// The rows that `start` leads to through its history, and the latest time on the way.
pub fn replay<'a>(start: &'a dyn Rows, owner: RowOwner<'_>, until: Until) -> (Draft<'a>, Time) {
    let mut draft = Draft::over(start);
    let latest = advance(&mut draft, owner, until);
    (draft, latest)
}

/// Folds a draft's own history into it, and returns the latest time on the way.
pub fn advance(draft: &mut Draft<'_>, owner: RowOwner<'_>, until: Until) -> Time {
    let mut latest = Time::MIN;
    loop {
        let count = until.events_to_read(draft.sequence());
        if count == 0 {
            return latest;
        }
        let events = draft.history(draft.sequence(), count);
        for event in &events {
            if until.is_before(event) {
                return latest;
            }
            latest = latest.max(event.time());
            fold(draft, owner, event);
        }
        if events.len() < count {
            return latest;
        }
    }
}

pub fn fold(draft: &mut Draft<'_>, owner: RowOwner<'_>, event: &RecordedEvent) {
    draft.skip_to(event.sequence);
    if let Some(kind) = event.data.as_ref().and_then(|data| data.kind.as_ref()) {
        evolve(draft, Stamp { owner, sequence: event.sequence, time: event.time() }, kind);
    }
}
