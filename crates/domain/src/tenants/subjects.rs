//! Subjects: the users and devices of a tenant. One that was never saved counts as a user in no group.

use std::sync::Arc;

use grantbook_schema::v1::{event::Kind, *};

use super::sorted;
use crate::facts::not_found;
use crate::rows::RowsMut;
use crate::rows::tables::SUBJECTS;
use crate::{Decided, Facts, seats};

pub fn put(facts: &Facts<'_>, request: &PutSubjectRequest) -> Result<Decided, Problem> {
    super::in_path(facts)?;
    let name = request.name.clone();
    let subject = Subject { id: request.id.clone(), kind: request.kind, name, groups: sorted(&request.groups) };
    Decided::saving(SUBJECTS.get(facts.state, &request.id).as_deref(), subject, Kind::SubjectSaved)
}

pub fn saved(state: &mut dyn RowsMut, subject: &Subject) {
    SUBJECTS.put(state, &subject.id, subject.clone());
}

pub fn kind_of(facts: &Facts<'_>, id: &str) -> SubjectKind {
    SUBJECTS.get(facts.state, id).map_or(SubjectKind::User, |subject| subject.kind())
}

pub fn remove(facts: &Facts<'_>, request: &RemoveSubjectRequest) -> Result<Decided, Problem> {
    let mut events = seats::free_all(facts, &request.id);
    let unsaved = Subject { id: request.id.clone(), kind: SubjectKind::User.into(), ..Subject::default() };
    let subject =
        in_path(facts, &request.id).or_else(|unknown| if events.is_empty() { Err(unknown) } else { Ok(unsaved) })?;
    events.push(Kind::SubjectRemoved(Removed { id: request.id.clone() }));
    Decided::new(events, subject)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    SUBJECTS.remove(state, &removed.id);
}

pub fn get(facts: &Facts<'_>, request: &GetSubjectRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListSubjectsRequest) -> Result<Decided, Problem> {
    super::in_path(facts)?;
    let is_member = |subject: &Arc<Subject>| request.group.as_ref().is_none_or(|group| subject.groups.contains(group));
    let (items, next_cursor) =
        SUBJECTS.page(facts.state, (), request.page(), |row| Some(row).filter(is_member).map(Arc::unwrap_or_clone))?;
    Decided::answer(SubjectList { items, next_cursor })
}

pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Subject, Problem> {
    SUBJECTS.get(facts.state, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("subject", id))
}
