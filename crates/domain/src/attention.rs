//! Who is near a limit or an end. It reads the indexes that notices keep, and so need not look at every tenant.

use grantbook_schema::v1::*;

use crate::definitions::features;
use crate::hierarchy::scope;
use crate::licenses::Lot;
use crate::licenses::notices::Moment;
use crate::rows::tables::{DUE, PRESSURES};
use crate::spending::{balances, thresholds};
use crate::{Decided, Facts};

const LISTED_MAX: usize = 50;
/// How many of a partition's latest notices are looked into.
const BALANCES_READ_MAX: usize = 500;

/// One partition's share.
pub fn get(facts: &Facts<'_>, request: &GetAttentionRequest) -> Result<Decided, Problem> {
    let reaches = |tenant: &String| {
        facts.caller.tenant.as_ref().is_none_or(|own| own == tenant) && scope::reaches_tenant(facts, tenant)
    };
    let (mut found, mut read) = (Attention::default(), 0);
    PRESSURES.scan(facts.state, (), (), |pressure| {
        if reaches(&pressure.tenant) {
            read += 1;
            found.near_limit.extend(facts.about(&pressure.tenant, |facts| near_limit(facts, &pressure.feature)));
        }
        read < BALANCES_READ_MAX
    });
    let horizon = facts.now.plus_seconds(i64::from(request.days()) * 24 * 3600);
    DUE.scan(facts.state, Moment::End as u64, facts.now, |due| {
        let is_near = due.at <= Some(horizon) && found.near_end.len() < LISTED_MAX;
        if is_near && reaches(&due.tenant) {
            let feature =
                facts.about(&due.tenant, |facts| Some(Lot::find(facts.state, &due.license)?.terms().feature.clone()));
            found.near_end.extend(feature.map(|feature| NearEnd {
                tenant: due.tenant.clone(),
                license: due.license.clone(),
                feature,
                ends_at: due.at,
            }));
        }
        is_near
    });
    Decided::answer(most_urgent([found]))
}

fn near_limit(facts: &Facts<'_>, feature: &str) -> Option<NearLimit> {
    let feature = features::named(facts, feature).ok()?;
    let balance = Some(balances::balance(facts, &feature))
        .filter(|balance| !balance.unlimited && !balance.granted().is_zero())?;
    let percent = balance.used().percent_of(balance.granted());
    (percent >= *thresholds::percents(&feature).iter().min()?).then(|| NearLimit {
        tenant: facts.tenant.to_owned(),
        percent,
        balance: Some(balance),
    })
}

pub fn most_urgent(parts: impl IntoIterator<Item = Attention>) -> Attention {
    let (limits, ends): (Vec<_>, Vec<_>) = parts.into_iter().map(|part| (part.near_limit, part.near_end)).unzip();
    let (mut near_limit, mut near_end) = (limits.concat(), ends.concat());
    near_limit.sort_by(|one, other| (other.percent, &one.tenant).cmp(&(one.percent, &other.tenant)));
    near_end.sort_by(|one, other| (one.ends_at, &one.tenant).cmp(&(other.ends_at, &other.tenant)));
    near_limit.truncate(LISTED_MAX);
    near_end.truncate(LISTED_MAX);
    Attention { near_limit, near_end }
}
