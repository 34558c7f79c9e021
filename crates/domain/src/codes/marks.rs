//! What has become of each code. A batch keeps that in one partition, as if it were a tenant, so one writer decides it.

use std::sync::Arc;

use grantbook_schema::steps::{ListClaimedRequest, ListMarksRequest, MarkCodeRequest};
use grantbook_schema::v1::{event::Kind, *};

use crate::rows::RowsMut;
use crate::rows::tables::{CLAIMED_CODES, CODE_MARKS};
use crate::{Decided, Facts};

/// The id that a batch has among tenants. No tenant's id holds a control character.
pub fn owner_of(batch: &str) -> String {
    format!("\u{1}{batch}")
}

pub fn revoked() -> Problem {
    Code::Revoked.because("the code was revoked; get a new one")
}

pub fn mark(facts: &Facts<'_>, request: &MarkCodeRequest) -> Result<Decided, Problem> {
    use CodeStatus::{Claimed, Free, Redeemed, Revoked, Unspecified};
    let wanted = request.wanted.clone().unwrap_or_default();
    let known = CODE_MARKS.get(facts.state, key(&wanted)).map(Arc::unwrap_or_clone).unwrap_or_default();
    let marked = match (known.status(), wanted.status()) {
        (Unspecified | Free, Claimed | Revoked) => Redemption { attempt: facts.sequence_after(&[]), ..wanted },
        (Claimed, Redeemed) if known.attempt == wanted.attempt => wanted,
        (Claimed, Free) if known.attempt == wanted.attempt => Redemption { tenant: None, ..wanted },
        (Revoked, Claimed) => return Err(revoked()),
        (Claimed | Redeemed, Claimed | Revoked) if known.tenant != wanted.tenant => {
            return Err(Code::AlreadyRedeemed.because("the code has been redeemed, and works only once"));
        }
        // The same tenant asks again, or someone else has finished this step first.
        _ => return Decided::answer(known),
    };
    let marked = Redemption { time: Some(facts.now), ..marked };
    Decided::new(vec![Kind::CodeMarked(marked.clone())], marked)
}

pub fn marked(state: &mut dyn RowsMut, mark: &Redemption) {
    CODE_MARKS.put(state, key(mark), mark.clone());
    CLAIMED_CODES.share(state, (&mark.batch, key(mark)), (mark.status() == CodeStatus::Claimed).then(|| mark.clone()));
}

pub fn list(facts: &Facts<'_>, request: &ListMarksRequest) -> Result<Decided, Problem> {
    let view = |mark: Arc<Redemption>| (mark.status() != CodeStatus::Free).then(|| Arc::unwrap_or_clone(mark));
    let (items, next_cursor) = CODE_MARKS.page(facts.state, (), request.page(), view)?;
    Decided::answer(RedemptionList { items, next_cursor })
}

pub fn claimed(facts: &Facts<'_>, request: &ListClaimedRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) =
        CLAIMED_CODES.page(facts.state, (), request.page(), |mark| Some(Arc::unwrap_or_clone(mark)))?;
    Decided::answer(RedemptionList { items, next_cursor })
}

fn key(mark: &Redemption) -> String {
    format!("{:06}", mark.serial)
}
