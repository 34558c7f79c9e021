//! Carries usage to an amendment's new licenses: at once, or when it takes effect.
//!
//! How much there is to carry is only known then, and nothing runs at that instant. So the amendment keeps its handovers,
//! every later request sees the rows as they would leave them, and the first command that records anything records them.

use grantbook_schema::Time;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Handover, UsageCarried};

use crate::account::Account;
use crate::base::DecisionContext;
use crate::base::rows::tables::{ORDERS, TENANT};
use crate::commands::granting::Granting;
use crate::evolve::PendingEvents;
use crate::model::format::has_format_2;

/// So that they always fit a record. Otherwise the tenant could record nothing again.
pub const BYTES_RECORDED_MAX: usize = 800_000;
/// What a decision adds to each of its events, at most.
const EVENT_FRAME_BYTES: usize = 4;

/// Carries what there is, if the change is in effect. Otherwise returns the handovers that must wait.
pub(super) fn carry_or_keep(
    granting: &mut Granting<'_>,
    mut handovers: Vec<Handover>,
    effective: Time,
) -> Vec<Handover> {
    if effective > granting.now() {
        let context = granting.context();
        handovers.retain(|handover| has_format_2(&context) && Account::may_carry(&context, handover, effective));
        return handovers;
    }
    for handover in &handovers {
        let events = Account::carry_over(&granting.context(), handover, effective);
        granting.record_all(events);
    }
    Vec::new()
}

/// The events of handovers whose time has come.
pub struct Due<'a> {
    pub pending: PendingEvents<'a>,
    /// False if there are more than these.
    pub is_all: bool,
}

/// `None` if the tenant has none, which is usual. It takes at least one, and stops before their events pass a size.
pub fn due<'a>(context: &'a DecisionContext<'a>, bytes_max: usize) -> Option<Due<'a>> {
    let tenant = TENANT.get(context.rows, ())?;
    if tenant.handovers.first()?.at() > context.now {
        return None;
    }
    let mut pending = PendingEvents::new(context);
    let mut bytes = 0;
    for due in tenant.handovers.iter().take_while(|due| due.at() <= context.now) {
        let Some(row) = ORDERS.get(context.rows, &due.order) else { continue };
        for handover in &row.handovers {
            let events = events_of(&pending.context(), &due.order, handover, due.at());
            let is_first = bytes == 0;
            bytes += events.iter().map(|event| event.encoded_len() + EVENT_FRAME_BYTES).sum::<usize>();
            if bytes > bytes_max && !is_first {
                return Some(Due { pending, is_all: false });
            }
            pending.record_all(events);
        }
    }
    Some(Due { pending, is_all: true })
}

fn events_of(context: &DecisionContext<'_>, order: &str, handover: &Handover, instant: Time) -> Vec<Kind> {
    let mut events = Account::carry_over(context, handover, instant);
    // Even with nothing to carry, this event is what says that it is done.
    if !matches!(events.first(), Some(Kind::UsageCarried(_))) {
        let nothing = UsageCarried {
            feature: handover.feature.clone(),
            order: Some(order.to_owned()),
            ..UsageCarried::default()
        };
        events.insert(0, Kind::UsageCarried(nothing));
    }
    events
}

#[cfg(test)]
mod tests;
