//! What a request to spend has in it, beyond the feature, subject and quantity that any request can be asked for.

use grantbook_schema::v1::{Context, Line};
use grantbook_schema::{Request, Time};

use super::dimensions::Dimensions;

#[derive(Default)]
pub struct Asked<'a> {
    pub dimensions: Option<&'a Dimensions>,
    pub lines: &'a [Line],
    pub reference: Option<&'a str>,
    pub context: Option<&'a Context>,
    pub occurred_at: Option<Time>,
    pub ttl_seconds: Option<u32>,
    pub offline: bool,
    /// The hold, consumption, lease or license that its path names, or the key of its allocation.
    pub target: Option<&'a str>,
}

impl<'a> Asked<'a> {
    /// Empty for a request of any other kind.
    pub fn of(request: &'a Request) -> Self {
        let asked = Self { context: request.context(), ..Self::default() };
        match request {
            Request::Consume(consume) => Self {
                dimensions: Some(&consume.dimensions),
                reference: consume.reference.as_deref(),
                occurred_at: consume.occurred_at,
                ..asked
            },
            Request::Spend(spend) => Self {
                lines: &spend.lines,
                reference: spend.reference.as_deref(),
                occurred_at: spend.occurred_at,
                ..asked
            },
            Request::Check(check) => Self { dimensions: Some(&check.dimensions), lines: &check.lines, ..asked },
            Request::PlaceHold(hold) => Self {
                dimensions: Some(&hold.dimensions),
                lines: &hold.lines,
                reference: hold.reference.as_deref(),
                ttl_seconds: hold.ttl_seconds,
                ..asked
            },
            Request::CommitHold(commit) => Self { target: Some(&commit.id), lines: &commit.lines, ..asked },
            Request::ExtendHold(extend) => Self { target: Some(&extend.id), ttl_seconds: extend.ttl_seconds, ..asked },
            Request::ReleaseHold(release) => Self { target: Some(&release.id), ..asked },
            Request::Reverse(reverse) => Self { target: Some(&reverse.id), ..asked },
            Request::TakeLease(lease) => Self {
                dimensions: Some(&lease.dimensions),
                ttl_seconds: lease.ttl_seconds,
                offline: lease.offline,
                ..asked
            },
            Request::RenewLease(renew) => Self { target: Some(&renew.id), ttl_seconds: renew.ttl_seconds, ..asked },
            Request::ReleaseLease(release) => Self { target: Some(&release.id), ..asked },
            Request::Reserve(reserve) => Self { target: Some(&reserve.license), ..asked },
            Request::PutAllocation(allocation) => Self { target: Some(&allocation.key), ..asked },
            _ => Self::default(),
        }
    }
}
