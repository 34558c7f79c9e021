//! Tests events against a filter, and makes pages of those that match.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Code, EventFilter, Problem, RecordedEvent};
use prost::Message;

use super::candidates::{Candidates, EVENTS_SEARCHED_MAX, kind_of};
use super::time_range::TimeRange;
use crate::base::DecisionContext;
use crate::base::lists::sorted_unique;
use crate::base::paging::Paged;
use crate::base::problems::invalid;
use crate::base::rows::Rows;
use crate::model::event_index::terms::{Term, license_of, terms_of};
use crate::model::licenses::StoredLicense;
use crate::model::removed_tenants;

/// An event can take nearly a megabyte, so a page ends early once it has this much.
const PAGE_BYTES_MAX: usize = 8 << 20;

/// The features of licenses, by the id and the sequence of each one's grant.
type Grants = BTreeMap<(String, u64), String>;

pub struct Filter<'a> {
    rows: &'a dyn Rows,
    /// A match has a term of each of these lists.
    terms: Vec<Vec<Term<'a>>>,
    wants_feature: bool,
    recorded: TimeRange,
    /// The events up to this sequence are those of removed tenants, whose licenses have no rows.
    removal_sequence: u64,
    removed_grants: OnceCell<Grants>,
}

impl<'a> Filter<'a> {
    pub fn new(context: &DecisionContext<'a>, given: &'a EventFilter) -> Result<Self, Problem> {
        // The rarest come first, since they can spare a search the others.
        let mut terms = Vec::new();
        if let Some(reference) = &given.reference {
            terms.push(vec![Term::Reference(reference)]);
        }
        if let Some(subject) = &given.subject {
            terms.push(vec![Term::Subject(subject)]);
        }
        if let Some(feature) = &given.feature {
            terms.push(vec![Term::Feature(feature)]);
        }
        if let Some(types) = &given.r#type {
            terms.push(parse_types(types)?);
        }
        Ok(Self {
            rows: context.rows,
            terms,
            wants_feature: given.feature.is_some(),
            recorded: TimeRange::new(given.from, given.to)?,
            removal_sequence: removed_tenants::removal_sequence(context.rows, context.tenant()),
            removed_grants: OnceCell::new(),
        })
    }

    /// The first matches that follow a sequence. The page is short if it is large, or if the search gave up.
    pub fn page(&self, after: u64, limit: usize) -> Paged<RecordedEvent> {
        let mut items = Vec::new();
        let mut bytes = 0;
        let mut is_full = false;
        let gave_up_at = self.candidates(after).visit(|event| {
            if !self.matches(&event) {
                return true;
            }
            // One more than fits shows that there is another page.
            if items.len() == limit || bytes >= PAGE_BYTES_MAX {
                is_full = true;
                return false;
            }
            bytes += event.encoded_len();
            items.push(event);
            true
        });
        let reached = if is_full { items.last().map(|last| last.sequence) } else { gave_up_at };
        Paged { items, next_cursor: reached.map(|sequence| sequence.to_string()) }
    }

    /// The last `count` matches that follow a sequence, oldest first.
    pub fn latest(&self, after: u64, count: usize) -> Result<Vec<RecordedEvent>, Problem> {
        let mut events = Vec::new();
        let gave_up = self.candidates(after).visit_backwards(|event| {
            if self.matches(&event) {
                events.push(event);
            }
            events.len() < count
        });
        if gave_up {
            let found = events.len();
            return Err(Code::LimitReached.because(format!(
                "only {found} of the latest {EVENTS_SEARCHED_MAX} events that might match do so; lower last, add from, \
                 or leave last out and read the pages"
            )));
        }
        events.reverse();
        Ok(events)
    }

    pub fn candidates(&self, after: u64) -> Candidates<'_> {
        Candidates {
            rows: self.rows,
            terms: &self.terms,
            occurred: None,
            after: after.max(self.recorded.sequence_before(self.rows)),
            last: self.recorded.last_sequence(self.rows),
        }
    }

    pub fn matches(&self, recorded: &RecordedEvent) -> bool {
        // Only where a repair has set the time back can a candidate lie outside.
        if !self.recorded.contains(recorded.time()) {
            return false;
        }
        if self.terms.is_empty() {
            return true;
        }
        let Some(event) = kind_of(recorded) else { return false };
        let feature_of_license = match license_of(event) {
            Some(license) if self.wants_feature => self.feature_of(license, recorded.sequence),
            _ => None,
        };
        let mut found = terms_of(event);
        if let Some(feature) = &feature_of_license {
            found.push(Term::Feature(feature));
        }
        self.terms.iter().all(|alternatives| alternatives.iter().any(|term| found.contains(term)))
    }

    /// Of the license that had this id at a sequence.
    fn feature_of(&self, license: &str, sequence: u64) -> Option<String> {
        if sequence > self.removal_sequence {
            return Some(StoredLicense::find(self.rows, license)?.feature().to_owned());
        }
        let grants = self.removed_grants.get_or_init(|| grants_up_to(self.rows, self.removal_sequence));
        let (_, feature) = grants.range((license.to_owned(), 0)..=(license.to_owned(), sequence)).next_back()?;
        Some(feature.clone())
    }
}

/// Takes the names that a webhook takes.
fn parse_types(list: &str) -> Result<Vec<Term<'_>>, Problem> {
    let mut names = Vec::new();
    for given in list.split(',') {
        let name = given.trim().trim_start_matches("grantbook.");
        if !Kind::TENANT_EVENTS.contains(&name) {
            return Err(invalid(format!(
                "type: no tenant has an event {name:?}; the types are such as consumed, refused and license_granted"
            )));
        }
        names.push(name);
    }
    Ok(sorted_unique(&names).into_iter().map(Term::Type).collect())
}

fn grants_up_to(rows: &dyn Rows, last: u64) -> Grants {
    let terms = [vec![Term::Type("license_granted")]];
    let mut grants = Grants::new();
    let mut reached = Some(0);
    while let Some(after) = reached {
        let candidates = Candidates { rows, terms: &terms, occurred: None, after, last };
        reached = candidates.visit(|recorded| {
            if let Some(Kind::LicenseGranted(license)) = kind_of(&recorded) {
                grants.insert((license.id.clone(), recorded.sequence), license.terms().feature.clone());
            }
            true
        });
    }
    grants
}
