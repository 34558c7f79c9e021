//! A naive ledger that shares no code with the real one, and judges a tenant's history against what callers were told.

use std::collections::BTreeMap;

use grantbook_engine::Published;
use grantbook_schema::Time;
use grantbook_schema::v1::{RecordedEvent, event::Kind};

use crate::clients::{Act, Operation, Told};

/// What is left of each license, with its end.
#[derive(Clone, Default)]
struct Lots(Vec<(Time, u64)>);

impl Lots {
    fn left_at(&self, time: Time) -> u64 {
        self.0.iter().filter(|(end, _)| *end > time).map(|(_, left)| left).sum()
    }

    /// A reader's own clock says which licenses have ended, but it is never behind the history.
    fn could_show(&self, remaining: u64, since: Time) -> bool {
        self.0
            .iter()
            .map(|(end, _)| *end)
            .filter(|end| *end > since && *end < Time::MAX)
            .chain([since])
            .any(|time| self.left_at(time) == remaining)
    }

    fn spend(&mut self, mut quantity: u64, time: Time) {
        self.0.sort_by_key(|(end, _)| *end);
        for (_, left) in self.0.iter_mut().filter(|(end, _)| *end > time) {
            let taken = quantity.min(*left);
            (*left, quantity) = (*left - taken, quantity - taken);
        }
    }
}

pub struct Model {
    /// Before the first event, and after each: the licenses, the time, and whether the event was a refusal.
    states: Vec<(Lots, Time, bool)>,
    /// The sequence of each operation's event.
    places: BTreeMap<String, usize>,
}

macro_rules! require {
    ($holds:expr, $($why:tt)*) => {
        if !$holds {
            return Err(format!($($why)*));
        }
    };
}

impl Model {
    pub fn of(history: &[RecordedEvent]) -> Result<Self, String> {
        let (mut lots, mut model) =
            (Lots::default(), Self { states: vec![(Lots::default(), Time::MIN, false)], places: BTreeMap::new() });
        for (sequence, item) in (1..).zip(history) {
            let (time, event) = (item.time(), item.data.as_ref().and_then(|data| data.kind.as_ref()));
            require!(item.sequence == sequence as u64, "event {} is where {sequence} should be", item.sequence);
            require!(time >= model.states[sequence - 1].1, "time runs backwards at event {sequence}");
            let name = match event {
                Some(Kind::LicenseGranted(license)) => {
                    lots.0.push((license.ends_at.unwrap_or(Time::MAX), license.terms().quantity().floor()));
                    Some(license.id.as_str())
                }
                Some(Kind::Consumed(consumed)) => {
                    let (quantity, left) = (consumed.quantity().floor(), lots.left_at(time));
                    require!(quantity <= left, "event {sequence} spends {quantity}, and only {left} were left");
                    lots.spend(quantity, time);
                    Some(consumed.subject())
                }
                _ => None,
            };
            require!(
                name.is_none_or(|name| model.places.insert(name.to_owned(), sequence).is_none()),
                "{name:?} counts twice"
            );
            model.states.push((lots.clone(), time, matches!(event, Some(Kind::Refused(_)))));
        }
        Ok(model)
    }

    pub fn could_end_with(&self, remaining: u64) -> bool {
        self.states.last().is_some_and(|(lots, time, _)| lots.could_show(remaining, *time))
    }

    /// Each operation must take effect at one point between its start and its answer, and be told what was true there.
    pub fn judge(&self, operations: &[&Operation]) -> Result<(), String> {
        let place = |operation: &Operation| self.places.get(&operation.name).copied();
        require!(
            self.places.keys().all(|name| operations.iter().any(|one| one.name == *name)),
            "an event is from no caller"
        );
        for one in operations {
            let before =
                operations.iter().filter(|other| other.ended < one.began && matches!(other.told, Told::Done { .. }));
            let earliest = before.filter_map(|other| place(other)).max().unwrap_or(0);
            let latest = operations
                .iter()
                .filter(|other| other.began > one.ended)
                .filter_map(|other| place(other))
                .min()
                .unwrap_or(self.states.len());
            let mut window = self.states.get(earliest..latest).unwrap_or_default().iter();
            let holds = match (&one.act, &one.told, place(one)) {
                (_, Told::Wrong(_), _) | (_, Told::Refused | Told::Nothing, Some(_)) => false,
                (_, Told::Nothing, None) => true,
                (_, Told::Unknown, place) => place.is_none_or(|place| place > earliest),
                (Act::Check, Told::Done { remaining }, _) => {
                    window.any(|(lots, time, _)| lots.could_show(*remaining, *time))
                }
                (Act::Consume(quantity), Told::Refused, None) => {
                    window.any(|(lots, time, is_refusal)| *is_refusal && lots.left_at(*time) < *quantity)
                }
                (Act::Consume(_), Told::Done { remaining }, Some(place)) => {
                    let (lots, time, _) = &self.states[place];
                    earliest < place && place < latest && lots.left_at(*time) == *remaining
                }
                (Act::Grant, Told::Done { .. }, Some(place)) => earliest < place && place < latest,
                (_, Told::Done { .. }, None) | (_, Told::Refused, None) => false,
            };
            require!(
                holds,
                "{one:?} fits no point of the history from {earliest} to {latest}; its event is {:?}",
                place(one)
            );
        }
        Ok(())
    }
}

/// Readers may get an event again, always the same, and never one that skips another. Returns how many they have.
pub fn judge_published(history: &[RecordedEvent], published: &[&Published]) -> Result<usize, String> {
    let mut ids: Vec<&str> = Vec::new();
    for event in published {
        let index = event.item.sequence as usize - 1;
        require!(index <= ids.len(), "event {} was published before event {}", index + 1, ids.len() + 1);
        ids.extend((index == ids.len()).then_some(event.id.as_str()));
        require!(
            ids[index] == event.id && history.get(index).is_none_or(|item| *item == event.item),
            "event {} was published as another",
            index + 1
        );
    }
    Ok(ids.len())
}
