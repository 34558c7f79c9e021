//! Makes one answer of the shares that the partitions give to a read that spans them.

use std::collections::BTreeMap;

use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::v1::*;
use grantbook_schema::{PartitionAnswers, Request, Time};

use crate::base::paging::{Paged, page_limit};
use crate::base::rows::{Key, key_of};
use crate::queries::{attention, usage};

/// How many of the subjects that a change harms are listed.
pub const EXAMPLES_MAX: usize = 1000;

/// Fills in what each partition would otherwise take from its own reading of the clock.
pub fn fix_instant(request: &mut Request, now: Time) {
    if let Request::GetAllUsage(request) = request {
        usage::fix_end(request, now);
    }
}

pub fn merge_pages(page: &Page, answers: PartitionAnswers) -> Result<answer::Kind, Problem> {
    let merged: answer::Kind = match answers {
        PartitionAnswers::Attention(parts) => attention::most_urgent(parts).into(),
        PartitionAnswers::DeliveryList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::FoundOrderList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::Impact(parts) => sum_impacts(parts).into(),
        PartitionAnswers::RedemptionList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::SubjectStandingList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::TenantList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::TenantSummaryList(lists) => merge_lists(page, lists).into(),
        PartitionAnswers::Totals(parts) => sum_totals(parts).into(),
        PartitionAnswers::Usage(parts) => usage::merge(parts)?.into(),
        PartitionAnswers::WaitingEventList(lists) => merge_lists(page, lists).into(),
    };
    Ok(merged)
}

/// A page of a list that is sorted by the key which its cursors hold.
pub trait SortedList {
    type Item;

    fn sort_key(item: &Self::Item) -> Key;
    fn into_page(self) -> Paged<Self::Item>;
    fn from_page(page: Paged<Self::Item>) -> Self;
}

macro_rules! sorted_list {
    ($list:ty, |$item:ident: $item_type:ty| $key_parts:expr) => {
        impl SortedList for $list {
            type Item = $item_type;

            fn sort_key($item: &$item_type) -> Key {
                key_of($key_parts)
            }

            fn into_page(self) -> Paged<$item_type> {
                Paged { items: self.items, next_cursor: self.next_cursor }
            }

            fn from_page(page: Paged<$item_type>) -> Self {
                Self { items: page.items, next_cursor: page.next_cursor }
            }
        }
    };
}

// Each key is that of the rows which the list is read from, less the prefix that the request fixes.
sorted_list!(DeliveryList, |delivery: Delivery| (&delivery.tenant, format!("{:020}", delivery.sequence)));
sorted_list!(FoundOrderList, |order: FoundOrder| (&order.tenant, &order.id));
sorted_list!(ProfileList, |profile: Profile| &profile.name);
sorted_list!(RedemptionList, |mark: Redemption| (&mark.batch, format!("{:06}", mark.serial)));
sorted_list!(SubjectStandingList, |subject: SubjectStanding| (&subject.tenant, &subject.id));
sorted_list!(TenantList, |tenant: Tenant| &tenant.id);
sorted_list!(TenantSummaryList, |summary: TenantSummary| &summary.tenant);
sorted_list!(WaitingEventList, |entry: WaitingEvent| &entry.object);

/// Makes one page of several that were read from the same cursor.
///
/// With a limit of 4, one list gives 1 and 3 and stops short at 3, and another gives 2 and 5. The first may yet hold a
/// 4, so the page is 1, 2 and 3, and its cursor is 3.
pub fn merge_lists<L: SortedList>(page: &Page, lists: Vec<L>) -> L {
    let mut items = Vec::new();
    let mut stops = Vec::new();
    for list in lists {
        let share = list.into_page();
        items.extend(share.items);
        if let Some(cursor) = share.next_cursor
            && let Ok(stop) = BASE64URL_NOPAD.decode(cursor.as_bytes())
        {
            stops.push(Key::from_vec(stop));
        }
    }
    let mut last_key = stops.into_iter().min();
    if let Some(first_stop) = &last_key {
        items.retain(|item| L::sort_key(item) <= *first_stop);
    }
    items.sort_by_cached_key(L::sort_key);
    if items.len() > page_limit(page) {
        items.truncate(page_limit(page));
        last_key = items.last().map(L::sort_key);
    }
    let next_cursor = last_key.map(|key| BASE64URL_NOPAD.encode(&key));
    L::from_page(Paged { items, next_cursor })
}

fn sum_impacts(parts: Vec<Impact>) -> Impact {
    let mut impact = Impact::default();
    for part in parts {
        impact.subjects += part.subjects;
        impact.examples.extend(part.examples);
    }
    impact.examples.sort_by_cached_key(SubjectStandingList::sort_key);
    impact.examples.truncate(EXAMPLES_MAX);
    impact
}

/// Adds up totals, with one line for each profile and each feature. Subjects are counted from the profiles' lines.
pub fn sum_totals(parts: Vec<Totals>) -> Totals {
    let mut totals = Totals::default();
    for part in parts {
        totals.tenants += part.tenants;
        totals.profiles.extend(part.profiles);
        totals.features.extend(part.features);
    }
    totals.profiles = sum_by_profile(totals.profiles);
    totals.features = sum_by_feature(totals.features);
    for profile in &totals.profiles {
        totals.subjects += profile.subjects;
        totals.non_compliant += profile.non_compliant;
    }
    totals
}

fn sum_by_profile(lines: Vec<ProfileTotal>) -> Vec<ProfileTotal> {
    let mut totals = BTreeMap::new();
    for line in lines {
        let key = (line.name.clone(), line.node.clone());
        let empty = ProfileTotal { name: line.name, node: line.node, ..ProfileTotal::default() };
        let total = totals.entry(key).or_insert(empty);
        total.subjects += line.subjects;
        total.non_compliant += line.non_compliant;
    }
    totals.into_values().collect()
}

fn sum_by_feature(lines: Vec<FeatureTotal>) -> Vec<FeatureTotal> {
    let mut totals = BTreeMap::new();
    for line in lines {
        let empty = FeatureTotal { feature: line.feature.clone(), ..FeatureTotal::default() };
        let total = totals.entry(line.feature.clone()).or_insert(empty);
        total.granted = Some(total.granted() + line.granted());
        total.used = Some(total.used() + line.used());
        total.remaining = Some(total.remaining() + line.remaining());
        total.overage = Some(total.overage() + line.overage());
    }
    totals.into_values().collect()
}
