//! Which usage a report counts and what it groups that by, and the reading of that from one tenant's rows.

use std::collections::BTreeMap;

use grantbook_schema::Time;
use grantbook_schema::v1::{Feature, FeatureKind, Problem};

use super::key_sums::KeySums;
use crate::account::usage::labels::{self, Facet};
use crate::account::usage::{self, Visit};
use crate::base::DecisionContext;
use crate::base::problems::{invalid, within};
use crate::base::rows::Rows;
use crate::model::features;

const BY_SUBJECT: &str = "subject";
/// The `group_by` that only a report of all tenants takes.
pub const BY_TENANT: &str = "tenant";

pub struct Question<'a> {
    pub feature: &'a Feature,
    pub subject: Option<&'a str>,
    pub dimensions: &'a BTreeMap<String, String>,
    /// `subject`, or the name of a dimension.
    pub group_by: Option<&'a str>,
}

impl Question<'_> {
    /// Refuses a feature that has no usage, and a dimension that its usage cannot have.
    pub fn check(&self, context: &DecisionContext<'_>) -> Result<(), Problem> {
        if self.feature.kind() == FeatureKind::Allocated {
            let kind = features::describe_kind(self.feature);
            return Err(invalid(format!("{kind}, which is never spent; read its balance or its allocations")));
        }
        if self.dimensions.contains_key(BY_TENANT) {
            return Err(invalid("usage has no filter by tenant; for one, use /v1/tenants/{tenant}/usage/{feature}"));
        }
        if self.group_by == Some(BY_TENANT) {
            return Err(invalid("group_by: this is one tenant's usage; to group by tenant, use /v1/usage/{feature}"));
        }
        for name in self.dimensions.keys() {
            features::check_dimension_name(context, self.feature, name)?;
        }
        if let Some(name) = self.group_by
            && name != BY_SUBJECT
        {
            features::check_dimension_name(context, self.feature, name)
                .map_err(|problem| within("group_by", problem))?;
        }
        Ok(())
    }

    /// Shows all the usage that passes the filters, as amounts to add to steps.
    pub fn read_totals(&self, rows: &dyn Rows, boundaries: &[Time], mut visit: impl FnMut(usize, i128)) {
        let facet = Facet::with(self.subject.is_some(), !self.dimensions.is_empty());
        self.read(rows, boundaries, facet, &mut |step, _, amount| visit(step, amount));
    }

    /// Adds up the part of that which has a key to be grouped by.
    pub fn read_keys(&self, rows: &dyn Rows, boundaries: &[Time], sums: &mut KeySums) {
        let Some(group_by) = self.group_by else { return };
        let is_by_subject = group_by == BY_SUBJECT;
        let needs_subject = is_by_subject || self.subject.is_some();
        let needs_dimensions = !is_by_subject || !self.dimensions.is_empty();
        self.read(rows, boundaries, Facet::with(needs_subject, needs_dimensions), &mut |step, label, amount| {
            let key = if is_by_subject { labels::subject(label) } else { labels::dimension(label, group_by) };
            if let Some(key) = key {
                sums.add(key, step, amount);
            }
        });
    }

    fn read(&self, rows: &dyn Rows, boundaries: &[Time], facet: Option<Facet>, visit: Visit<'_>) {
        usage::read(rows, &self.feature.id, boundaries, facet, &mut |step, label, amount| {
            if self.passes_filters(label) {
                visit(step, label, amount);
            }
        });
    }

    fn passes_filters(&self, label: &[u8]) -> bool {
        let has_subject = self.subject.is_none_or(|subject| labels::subject(label) == Some(subject.as_bytes()));
        has_subject
            && self.dimensions.iter().all(|(name, value)| labels::dimension(label, name) == Some(value.as_bytes()))
    }
}
