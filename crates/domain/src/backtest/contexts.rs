//! The context that a request came with: decrypted from its event, or else made up to meet the same conditions.

use grantbook_schema::Personal;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Conditions, Context, Draw, Event};

use super::licenses::RecordedLicenses;
use super::requests::consumed_in;
use super::state::RunState;
use crate::model::conditions;

pub struct AskedContext {
    pub context: Option<Context>,
    /// The real one may have met conditions that this does not.
    pub is_lost: bool,
}

pub fn of(state: &RunState<'_>, licenses: &RecordedLicenses, main: &Kind, events: &[Event]) -> AskedContext {
    let conditions_of = |draw: &Draw| licenses.conditions_of(&state.rows, &draw.license);
    let mut met: Vec<Conditions> = Vec::new();
    let mut is_lost = false;
    match main {
        Kind::Consumed(first) => {
            let Some(sealed) = &first.context else { return known(None) };
            if let Some(context) = open(state, sealed, first.subject.as_deref()) {
                return known(Some(context));
            }
            met.extend(consumed_in(events).flat_map(|each| &each.consumption().drawn).filter_map(conditions_of));
            is_lost = true;
        }
        Kind::Refused(refused) => {
            let Some(sealed) = &refused.context else { return known(None) };
            if let Some(context) = open(state, sealed, refused.subject.as_deref()) {
                return known(Some(context));
            }
            is_lost = true;
        }
        Kind::HoldPlaced(hold) => {
            met.extend_from_slice(&hold.met_conditions);
            met.extend(hold.drawn.iter().filter_map(conditions_of));
        }
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) => {
            met.extend(licenses.conditions_of(&state.rows, &changed.lease().license));
            met.extend(changed.drawn.iter().filter_map(conditions_of));
        }
        Kind::AllocationSaved(_) => is_lost = true,
        _ => {}
    }
    AskedContext { context: meeting(&met), is_lost }
}

fn known(context: Option<Context>) -> AskedContext {
    AskedContext { context, is_lost: false }
}

/// `None` if it was erased.
fn open(state: &RunState<'_>, sealed: &Context, subject: Option<&str>) -> Option<Context> {
    let erased_at = state.hindsight.erased_at(state.tenant, subject);
    let mut context = sealed.clone();
    let mut is_erased = false;
    context.personal(&mut |text| {
        if text.is_empty() {
            return true;
        }
        match state.environment.vault.open(text, erased_at) {
            Some(plaintext) => *text = plaintext,
            None => is_erased = true,
        }
        true
    });
    if is_erased { None } else { Some(context) }
}

/// The least context that meets conditions which one real context met: their deepest path, and a place in them all.
fn meeting(met: &[Conditions]) -> Option<Context> {
    if met.is_empty() {
        return None;
    }
    let paths = met.iter().filter_map(|each| each.path.as_ref());
    let mut context = Context {
        string: met.iter().find_map(|each| each.string.clone()),
        path: paths.max_by_key(|path| path.split('/').filter(|segment| !segment.is_empty()).count()).cloned(),
        geo: None,
    };
    for place in met.iter().flat_map(|each| &each.geo) {
        context.geo = Some(place.clone());
        if met.iter().all(|each| conditions::unmet(Some(each), Some(&context)).is_none()) {
            break;
        }
    }
    Some(context)
}
