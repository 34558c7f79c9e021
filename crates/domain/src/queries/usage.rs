//! Reports of usage over time, for one tenant or for all that a key reaches.

mod groups;
mod key_sums;
mod question;
mod steps;

use chrono_tz::Tz;
use grantbook_schema::Time;
use grantbook_schema::v1::{Code, Feature, GetAllUsageRequest, GetUsageRequest, Page, Problem, Usage, UsageStep};

use self::key_sums::KeySums;
use self::question::{BY_TENANT, Question};
use self::steps::Range;
use crate::account::usage::quantity_of;
use crate::base::rows::Rows;
use crate::base::{DecisionContext, calendar};
use crate::model::{features, tenants};

const TENANTS_READ_AT_ONCE: u32 = 1000;

pub fn get(context: &DecisionContext<'_>, request: &GetUsageRequest) -> Result<Usage, Problem> {
    let zone = calendar::zone(&tenants::get_or_not_found(context)?.tenant().time_zone);
    let feature = features::get_or_not_found(context, &request.feature)?;
    let question = Question {
        feature: &feature,
        subject: request.subject.as_deref(),
        dimensions: &request.dimensions,
        group_by: request.group_by.as_deref(),
    };
    question.check(context)?;
    let range = Range { from: request.from, to: request.to, step: request.step.as_deref(), zone };
    let boundaries = range.boundaries(context.now)?;

    let mut totals: Vec<i128> = vec![0; boundaries.len() - 1];
    question.read_totals(context.rows, &boundaries, |step, amount| totals[step] += amount);
    let usage = without_groups(&feature, request.group_by.clone(), &boundaries, &totals);
    groups::add(usage, sum_by_key(context.rows, &question, &boundaries)?)
}

/// If the keys times the steps are too many to hold, it first finds the largest keys, and then reads only their steps.
fn sum_by_key(rows: &dyn Rows, question: &Question<'_>, boundaries: &[Time]) -> Result<KeySums, Problem> {
    let mut sums = KeySums::default();
    question.read_keys(rows, boundaries, &mut sums);
    if !sums.is_full() {
        return Ok(sums);
    }
    sums = KeySums::default();
    question.read_keys(rows, &[boundaries[0], boundaries[boundaries.len() - 1]], &mut sums);
    sums.keep_largest()?;
    sums.restart_with_these_keys();
    question.read_keys(rows, boundaries, &mut sums);
    Ok(sums)
}

/// Gives a request its `to`, so that all partitions have the same steps whenever each is read.
pub fn fix_end(request: &mut GetAllUsageRequest, now: Time) {
    if request.to.is_none() {
        request.to = Some(steps::preset_end(request.at.unwrap_or(now)));
    }
}

/// One partition's part. A key that is small in each partition can be among the largest of all, so it has every key.
pub fn get_all(context: &DecisionContext<'_>, request: &GetAllUsageRequest) -> Result<Usage, Problem> {
    let feature = features::get_or_not_found(context, &request.feature)?;
    let is_by_tenant = request.group_by.as_deref() == Some(BY_TENANT);
    let question = Question {
        feature: &feature,
        subject: request.subject.as_deref(),
        dimensions: &request.dimensions,
        group_by: if is_by_tenant { None } else { request.group_by.as_deref() },
    };
    question.check(context)?;
    let zone = match &request.time_zone {
        Some(name) => calendar::zone(calendar::zone_named(name)?),
        None => Tz::UTC,
    };
    let range = Range { from: request.from, to: request.to, step: request.step.as_deref(), zone };
    let boundaries = range.boundaries(context.now)?;

    let mut totals: Vec<i128> = vec![0; boundaries.len() - 1];
    let mut sums = KeySums::default();
    let mut page = Page { limit: Some(TENANTS_READ_AT_ONCE), cursor: None };
    loop {
        let listed = tenants::page(context, &page, request.at, Some)?;
        for tenant in &listed.items {
            context.read_tenant(&tenant.id, |tenant_context| {
                question.read_totals(tenant_context.rows, &boundaries, |step, amount| {
                    totals[step] += amount;
                    if is_by_tenant {
                        sums.add(tenant.id.as_bytes(), step, amount);
                    }
                });
                question.read_keys(tenant_context.rows, &boundaries, &mut sums);
            });
        }
        make_room(&mut sums, is_by_tenant)?;
        page.cursor = listed.next_cursor;
        if page.cursor.is_none() {
            break;
        }
    }

    let usage = without_groups(&feature, request.group_by.clone(), &boundaries, &totals);
    // Such a key is answered by its tenant's partition alone, and nothing is merged.
    if context.caller.tenant.is_some() {
        return groups::add(usage, sums);
    }
    Ok(Usage { shares: sums.into_shares(), ..usage })
}

/// Makes one report of the parts that the partitions give.
pub fn merge(parts: Vec<Usage>) -> Result<Usage, Problem> {
    let mut parts = parts.into_iter();
    let mut usage = parts.next().expect("a ledger has a partition");
    let is_by_tenant = usage.group_by.as_deref() == Some(BY_TENANT);
    let mut sums = KeySums::default();
    sums.add_shares(&std::mem::take(&mut usage.shares));
    for part in parts {
        add_steps(&mut usage.items, &part.items)?;
        usage.total = Some(usage.total() + part.total());
        sums.add_shares(&part.shares);
        make_room(&mut sums, is_by_tenant)?;
    }
    groups::add(usage, sums)
}

/// Nodes whose releases have other rules for a time zone can cut the same range differently.
fn add_steps(sums: &mut [UsageStep], added: &[UsageStep]) -> Result<(), Problem> {
    if !sums.iter().map(|step| step.from).eq(added.iter().map(|step| step.from)) {
        return Err(
            Code::Unavailable.because("the partitions gave different steps; retry once all nodes run one release")
        );
    }
    for (sum, step) in sums.iter_mut().zip(added) {
        sum.used = Some(sum.used() + step.used());
    }
    Ok(())
}

/// A tenant that has been read gets no more, so one that is not among the largest so far never will be.
fn make_room(sums: &mut KeySums, is_by_tenant: bool) -> Result<(), Problem> {
    if is_by_tenant { sums.keep_largest() } else { sums.check_complete() }
}

fn without_groups(feature: &Feature, group_by: Option<String>, boundaries: &[Time], totals: &[i128]) -> Usage {
    let mut items = Vec::new();
    for (ends, amount) in boundaries.windows(2).zip(totals) {
        items.push(UsageStep { from: Some(ends[0]), to: Some(ends[1]), used: Some(quantity_of(*amount)) });
    }
    Usage {
        feature: feature.id.clone(),
        unit: feature.unit.clone(),
        total: Some(items.iter().map(UsageStep::used).sum()),
        items,
        group_by,
        ..Usage::default()
    }
}

#[cfg(test)]
mod property_tests;
#[cfg(test)]
mod scale_tests;
#[cfg(test)]
mod tenants_tests;
#[cfg(test)]
mod tests;
