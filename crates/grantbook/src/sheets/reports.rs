//! Reads the usage or the statements of some tenants, for an export.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use clap::Args;
use grantbook_client::Client;
use grantbook_schema::Time;
use grantbook_schema::v1::{CheckAllRequest, Code, FeatureKind, GetUsageRequest, ListStatementsRequest, Page, Usage};
use grantbook_sheets::{Sheet, StatementSheet, UsageSheet};
use indicatif::ProgressBar;

use crate::options::REQUEST;
use crate::remote::parse_time;

pub const PAGE_ITEMS: u32 = 1000;

#[derive(Args, Default, PartialEq)]
pub struct Filters {
    /// Of usage or statements: only this feature's. Without it, those of every metered and time feature.
    #[arg(long, help_heading = REQUEST)]
    feature: Option<String>,
    /// Usage from this time or date on, or the statements of periods that start then or later. [default: all]
    #[arg(long, value_name = "TIME", value_parser = parse_time, help_heading = REQUEST)]
    from: Option<Time>,
    /// Usage before this time or date, or the statements of periods that start before it.
    #[arg(long, value_name = "TIME", value_parser = parse_time, help_heading = REQUEST)]
    to: Option<Time>,
    /// Of usage: hour, day, week, month or year, or a duration such as PT6H. The default is day.
    #[arg(long, help_heading = REQUEST)]
    step: Option<String>,
    /// Of usage: subject, or the name of a dimension.
    #[arg(long, value_name = "NAME", help_heading = REQUEST)]
    group_by: Option<String>,
    /// Of usage: only this subject's.
    #[arg(long, help_heading = REQUEST)]
    subject: Option<String>,
    /// Of usage: only that with this value of a dimension. Repeat it for several.
    #[arg(long, value_name = "NAME=VALUE", help_heading = REQUEST)]
    dimensions: Vec<String>,
}

impl Filters {
    fn dimension_values(&self) -> Result<BTreeMap<String, String>> {
        let mut values = BTreeMap::new();
        for given in &self.dimensions {
            let (name, value) = given.split_once('=').context("write --dimensions as NAME=VALUE")?;
            let earlier = values.insert(name.to_owned(), value.to_owned());
            ensure!(earlier.is_none(), "--dimensions names {name:?} twice; give it one value");
        }
        Ok(values)
    }

    /// Whether it asks all features for a dimension, which only some may have.
    fn suits_some_features(&self) -> bool {
        let groups_by_dimension = self.group_by.as_ref().is_some_and(|name| name != "subject");
        self.feature.is_none() && (groups_by_dimension || !self.dimensions.is_empty())
    }
}

pub async fn usage(client: &Client, tenants: &[String], filters: &Filters) -> Result<Sheet> {
    ensure!(
        filters.group_by.as_deref() != Some("tenant"),
        "each row has its tenant already; leave out --group-by tenant"
    );
    let wanted = GetUsageRequest {
        from: filters.from,
        to: filters.to,
        step: filters.step.clone(),
        group_by: filters.group_by.clone(),
        subject: filters.subject.clone(),
        dimensions: filters.dimension_values()?,
        ..GetUsageRequest::default()
    };
    let mut features = features_of(client, tenants, filters).await?;
    if filters.suits_some_features()
        && let Some(tenant) = tenants.first()
    {
        features = features_that_answer(client, tenant, features, &wanted).await?;
    }
    let mut sheet = UsageSheet::new(filters.group_by.is_some());
    let bar = ProgressBar::new(tenants.len() as u64);
    for tenant in tenants {
        for feature in &features {
            let request = GetUsageRequest { tenant: tenant.clone(), feature: feature.clone(), ..wanted.clone() };
            sheet.add(tenant, &read_usage(client, request).await?);
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(sheet.into_sheet())
}

/// Without `from` the API gives 30 steps, and an export wants all that there is.
async fn read_usage(client: &Client, request: GetUsageRequest) -> Result<Usage> {
    if request.from.is_some() {
        return Ok(client.call(request).await?);
    }
    let first_step = start_of_first_step(client, &request).await?;
    let Some(from) = first_step.filter(|from| request.to.is_none_or(|to| *from < to)) else {
        return Ok(client.call(request).await?);
    };
    let attempt =
        format!("cannot export {:?} of {:?} since its first usage, from {from}", request.feature, request.tenant);
    client.call(GetUsageRequest { from: Some(from), ..request }).await.context(attempt)
}

/// Of the calendar step around a feature's first day with usage. Late usage can be older than its tenant.
async fn start_of_first_step(client: &Client, wanted: &GetUsageRequest) -> Result<Option<Time>> {
    let by_step = |step: Option<&str>, from: Option<Time>, to: Option<Time>| GetUsageRequest {
        tenant: wanted.tenant.clone(),
        feature: wanted.feature.clone(),
        step: step.map(str::to_owned),
        from,
        to,
        ..GetUsageRequest::default()
    };
    let years = client.call(by_step(Some("year"), None, None)).await?;
    let Some(year) = years.items.iter().find(|year| !year.used().is_zero()) else { return Ok(None) };
    let days = client.call(by_step(Some("day"), year.from, year.to)).await?;
    let Some(day) = days.items.iter().find(|day| !day.used().is_zero()) else { return Ok(None) };
    // Only the server knows the tenant's calendar. Without `from`, its last step is the one around `to`.
    let steps = client.call(by_step(wanted.step.as_deref(), None, Some(day.from().plus_seconds(1)))).await?;
    Ok(steps.items.last().and_then(|step| step.from))
}

/// Leaves out those that lack a dimension. If all are refused, the request itself is at fault.
async fn features_that_answer(
    client: &Client,
    tenant: &str,
    features: Vec<String>,
    wanted: &GetUsageRequest,
) -> Result<Vec<String>> {
    let mut answering = Vec::new();
    let mut refusal = None;
    for feature in features {
        let request = GetUsageRequest { tenant: tenant.to_owned(), feature: feature.clone(), ..wanted.clone() };
        match client.call(request).await {
            Ok(_) => answering.push(feature),
            Err(error) if error.code() == Some(Code::InvalidRequest) => refusal = Some(error),
            Err(error) => return Err(error.into()),
        }
    }
    match refusal {
        Some(error) if answering.is_empty() => Err(error.into()),
        _ => Ok(answering),
    }
}

pub async fn statements(client: &Client, tenants: &[String], filters: &Filters) -> Result<Sheet> {
    let has_usage_flag = filters.step.is_some() || filters.group_by.is_some() || filters.subject.is_some();
    ensure!(
        !has_usage_flag && filters.dimensions.is_empty(),
        "--step, --group-by, --subject and --dimensions are only for usage; leave them out"
    );
    let features = features_of(client, tenants, filters).await?;
    let mut sheet = StatementSheet::default();
    let bar = ProgressBar::new(tenants.len() as u64);
    for tenant in tenants {
        for feature in &features {
            add_statements(client, &mut sheet, tenant, feature, filters).await?;
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(sheet.into_sheet())
}

async fn add_statements(
    client: &Client,
    sheet: &mut StatementSheet,
    tenant: &str,
    feature: &str,
    filters: &Filters,
) -> Result<()> {
    let mut cursor = None;
    loop {
        let request = ListStatementsRequest {
            tenant: tenant.to_owned(),
            feature: feature.to_owned(),
            from: filters.from,
            to: filters.to,
            page: Some(Page { limit: Some(PAGE_ITEMS), cursor }),
            at: None,
        };
        let page = client.call(request).await?;
        for statement in &page.items {
            sheet.add(tenant, feature, statement);
        }
        cursor = page.next_cursor;
        if cursor.is_none() {
            return Ok(());
        }
    }
}

/// A bound key cannot list the features, but a check of all names each with its kind.
async fn features_of(client: &Client, tenants: &[String], filters: &Filters) -> Result<Vec<String>> {
    if let Some(feature) = &filters.feature {
        return Ok(vec![feature.clone()]);
    }
    let Some(tenant) = tenants.first() else { return Ok(Vec::new()) };
    let verdicts = client.call(CheckAllRequest { tenant: tenant.clone(), ..CheckAllRequest::default() }).await?;
    let mut features = Vec::new();
    for verdict in verdicts.items {
        if matches!(verdict.kind(), FeatureKind::Metered | FeatureKind::Time) {
            features.push(verdict.feature);
        }
    }
    Ok(features)
}
