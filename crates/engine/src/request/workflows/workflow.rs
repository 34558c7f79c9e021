//! Which calls are workflows.

use grantbook_domain::workflows::hierarchy_change;
use grantbook_schema::Request;
use grantbook_schema::steps::assess_request::Change;
use grantbook_schema::v1::{
    CancelBacktestRequest, DismissWaitingEventRequest, EnrollTenantsRequest, GetBacktestRequest,
    ListRedemptionsRequest, MigrateOrdersRequest, PutNodeRequest, RedeemRequest, RevokeCodeRequest,
    StartBacktestRequest,
};

use crate::request::Call;

pub(crate) enum Workflow<'a> {
    Redeem(&'a RedeemRequest),
    RevokeCode(&'a RevokeCodeRequest),
    ListRedemptions(&'a ListRedemptionsRequest),
    MigrateOrders(&'a MigrateOrdersRequest),
    EnrollTenants(&'a EnrollTenantsRequest),
    /// A request that saves a price or a product which billing events may be waiting for, and these nodes with it.
    SaveOffers(&'a [PutNodeRequest]),
    DismissWaitingEvent(&'a DismissWaitingEventRequest),
    /// A request that saves these nodes, and may move them.
    SaveNodes(&'a [PutNodeRequest]),
    RemoveNode {
        id: &'a str,
    },
    /// A key that is bound to a node makes one that is bound to this tenant.
    CreateTenantKey {
        tenant: &'a str,
    },
    /// A dry run of a change to the hierarchy.
    Assess(Box<Change>),
    /// It has one step, but must run alone: what follows it in a batch is encrypted under a new key.
    Erase,
    RemoveTenant {
        id: &'a str,
    },
    Upgrade,
    StartBacktest(&'a StartBacktestRequest),
    GetBacktest(&'a GetBacktestRequest),
    CancelBacktest(&'a CancelBacktestRequest),
}

impl<'a> Workflow<'a> {
    pub fn of(call: &'a Call) -> Option<Self> {
        let workflow = match &call.request {
            Request::Redeem(request) if !call.dry_run => Self::Redeem(request),
            Request::RevokeCode(request) => Self::RevokeCode(request),
            Request::ListRedemptions(request) => Self::ListRedemptions(request),
            Request::MigrateOrders(request) => Self::MigrateOrders(request),
            Request::EnrollTenants(request) => Self::EnrollTenants(request),
            Request::PutNode(node) => Self::SaveNodes(std::slice::from_ref(node)),
            Request::PutBillingSource(_) | Request::PutProduct(_) if !call.dry_run => Self::SaveOffers(&[]),
            Request::DismissWaitingEvent(request) => Self::DismissWaitingEvent(request),
            Request::Apply(request) if !call.dry_run => Self::SaveOffers(&request.nodes),
            Request::Apply(request) => Self::SaveNodes(&request.nodes),
            Request::RemoveNode(request) => Self::RemoveNode { id: &request.id },
            Request::CreateKey(request) if call.caller.node.is_some() => {
                Self::CreateTenantKey { tenant: request.tenant.as_deref()? }
            }
            Request::EraseTenant(_) | Request::EraseSubject(_) if !call.dry_run => Self::Erase,
            Request::RemoveTenant(request) if !call.dry_run => Self::RemoveTenant { id: &request.tenant },
            Request::Upgrade(_) => Self::Upgrade,
            Request::StartBacktest(request) => Self::StartBacktest(request),
            Request::GetBacktest(request) => Self::GetBacktest(request),
            Request::CancelBacktest(request) => Self::CancelBacktest(request),
            other if call.dry_run => Self::Assess(Box::new(hierarchy_change(other)?)),
            _ => return None,
        };
        Some(workflow)
    }
}
