//! Makes a page of history: it finds the events, and replays up to each of them for the balance that it left.

use grantbook_schema::v1::*;

use super::sentences::Sentence;
use crate::account::Account;
use crate::base::paging::{Paged, page_limit};
use crate::base::problems::breach;
use crate::base::rows::{Draft, Rows};
use crate::base::{DecisionContext, Snapshots};
use crate::evolve::{Until, advance, fold};
use crate::model::{features, keys};
use crate::queries::events;
use crate::queries::search::filter::Filter;

/// Each entry's balance reads its whole account, so a page ends early once it has read this many licenses.
const PAGE_LICENSES_MAX: usize = 500_000;
/// Or once it has replayed this many events. An entry that is far from the one before takes up to 1,000.
const PAGE_REPLAYED_MAX: u64 = 250_000;

pub fn tell(context: &DecisionContext<'_>, request: &GetHistoryRequest) -> Result<History, Problem> {
    let Some(snapshots) = context.snapshots else { return Err(breach("a history is told from snapshots")) };
    let filter = Filter::new(context, request.filter())?;
    let after = events::start(context, request.page(), request.after)?;
    let found = match request.last {
        Some(count) => Paged { items: filter.latest(after, count as usize)?, next_cursor: None },
        None => filter.page(after, page_limit(request.page())),
    };

    let mut entries = Entries::default();
    for (snapshot_sequence, group) in group_by_snapshot(snapshots, &found.items) {
        let mut told = Ok(());
        snapshots(snapshot_sequence, &mut |snapshot| told = entries.add_all(context, snapshot, &group));
        told?;
    }
    let mut next_cursor = found.next_cursor;
    if entries.items.len() < found.items.len() {
        next_cursor = entries.items.last().map(|last| last.sequence.to_string());
    }
    Ok(History { items: entries.items, next_cursor })
}

/// The events that follow each snapshot, with its sequence.
fn group_by_snapshot<'a>(snapshots: Snapshots<'_>, events: &'a [RecordedEvent]) -> Vec<(u64, Vec<&'a RecordedEvent>)> {
    let mut groups: Vec<(u64, Vec<&RecordedEvent>)> = Vec::new();
    for event in events {
        let mut nearest = 0;
        snapshots(event.sequence - 1, &mut |snapshot| nearest = snapshot.sequence());
        match groups.last_mut() {
            Some((sequence, group)) if *sequence == nearest => group.push(event),
            _ => groups.push((nearest, vec![event])),
        }
    }
    groups
}

/// The entries of a page so far, and the work that they took.
#[derive(Default)]
struct Entries {
    items: Vec<HistoryEntry>,
    licenses_read: usize,
    events_replayed: u64,
}

impl Entries {
    /// Tells events that follow a snapshot, for as long as the page has room.
    fn add_all(
        &mut self,
        context: &DecisionContext<'_>,
        snapshot: &dyn Rows,
        events: &[&RecordedEvent],
    ) -> Result<(), Problem> {
        let mut draft = Draft::over(snapshot);
        for &recorded in events {
            if self.licenses_read >= PAGE_LICENSES_MAX || self.events_replayed >= PAGE_REPLAYED_MAX {
                break;
            }
            self.events_replayed += recorded.sequence - draft.sequence();
            advance(&mut draft, context.owner, Until::Sequence(recorded.sequence - 1));
            fold(&mut draft, context.owner, recorded);
            self.add(context, &draft, recorded)?;
        }
        Ok(())
    }

    /// `rows` are those just after the event.
    fn add(&mut self, context: &DecisionContext<'_>, rows: &dyn Rows, recorded: &RecordedEvent) -> Result<(), Problem> {
        let after = DecisionContext { now: recorded.time(), ..context.with_rows(rows) };
        let sentence = Sentence::of(rows, recorded);
        let mut balance = None;
        if let Some(feature) = &sentence.feature
            && let Some(account) = account_of(&after, feature)?
        {
            self.licenses_read += account.license_count();
            balance = Some(account.quote_all()?.balance());
        }
        self.items.push(HistoryEntry {
            sequence: recorded.sequence,
            time: recorded.time,
            actor_name: keys::name_of(context, &recorded.actor),
            actor: recorded.actor.clone(),
            r#type: recorded.r#type.clone(),
            text: sentence.text,
            balance,
        });
        Ok(())
    }
}

/// `None` for a feature that is unknown, as that of a refusal can be, or that has no unit.
fn account_of(context: &DecisionContext<'_>, feature: &str) -> Result<Option<Account>, Problem> {
    let Ok(feature) = features::get_or_unknown(context, feature) else { return Ok(None) };
    if feature.unit.is_none() {
        return Ok(None);
    }
    Account::load_in_force(context, &feature).map(Some)
}
