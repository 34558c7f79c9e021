//! Pages of the lists that are not one table: short ones, and those that every partition has a share of.

use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::FromAnswer;
use grantbook_schema::v1::*;

use crate::hierarchy::reports;
use crate::rows::{Key, key_of, page_limit};

/// One page of a short list that was worked out whole, and is in no order of its keys.
pub(crate) fn page_of<T>(
    mut items: Vec<T>,
    page: &Page,
    cursor: impl Fn(&T) -> String,
) -> Result<(Vec<T>, Option<String>), Problem> {
    if let Some(last) = page.cursor.as_ref().filter(|cursor| !cursor.is_empty()) {
        let place = items.iter().position(|item| cursor(item) == *last);
        items.drain(
            ..=place
                .ok_or_else(|| crate::facts::invalid("cursor names no item of this list as it is now; start again"))?,
        );
    }
    let next_cursor = (items.len() > page_limit(page)).then(|| cursor(&items[page_limit(page) - 1]));
    items.truncate(page_limit(page));
    Ok((items, next_cursor))
}

/// Merges the answers of an operation that runs everywhere.
pub fn merge_pages(page: &Page, answers: Vec<answer::Kind>) -> answer::Kind {
    macro_rules! by {
        ($list:ident, $key:expr) => {{
            let (items, next_cursor) = merge(page, answers, |list: $list| (list.items, list.next_cursor), $key);
            $list { items, next_cursor }.into()
        }};
    }
    match answers.first() {
        Some(answer::Kind::FoundOrderList(_)) => by!(FoundOrderList, |order| key_of((&order.tenant, &order.id))),
        Some(answer::Kind::SubjectStandingList(_)) => {
            by!(SubjectStandingList, |subject| key_of((&subject.tenant, &subject.id)))
        }
        Some(answer::Kind::TenantSummaryList(_)) => by!(TenantSummaryList, |summary| key_of(&summary.tenant)),
        Some(answer::Kind::DeliveryList(_)) => {
            by!(DeliveryList, |delivery| key_of((&delivery.tenant, format!("{:020}", delivery.sequence))))
        }
        Some(answer::Kind::ProfileList(_)) => by!(ProfileList, |profile| key_of(&profile.name)),
        Some(answer::Kind::Attention(_)) => {
            crate::attention::most_urgent(answers.into_iter().filter_map(Attention::from_answer)).into()
        }
        Some(answer::Kind::Totals(_)) => {
            reports::sum(answers.into_iter().filter_map(Totals::from_answer).collect()).into()
        }
        Some(answer::Kind::Impact(_)) => {
            let (counts, examples): (Vec<u64>, Vec<_>) =
                answers.into_iter().filter_map(Impact::from_answer).map(|part| (part.subjects, part.examples)).unzip();
            let mut examples = examples.concat();
            examples.sort_by_cached_key(|subject| key_of((&subject.tenant, &subject.id)));
            examples.truncate(reports::EXAMPLES_MAX);
            Impact { breaches: Vec::new(), subjects: counts.iter().sum(), examples }.into()
        }
        _ => by!(TenantList, |tenant| key_of(&tenant.id)),
    }
}

fn merge<L: FromAnswer, T>(
    page: &Page,
    answers: Vec<answer::Kind>,
    parts: impl Fn(L) -> (Vec<T>, Option<String>),
    key: impl Fn(&T) -> Key,
) -> (Vec<T>, Option<String>) {
    let (lists, cursors): (Vec<Vec<T>>, Vec<Option<String>>) =
        answers.into_iter().filter_map(L::from_answer).map(parts).unzip();
    // Past the first point where a partition stopped, its items would be missing.
    let mut last = cursors
        .iter()
        .flatten()
        .filter_map(|cursor| BASE64URL_NOPAD.decode(cursor.as_bytes()).ok())
        .min()
        .map(Key::from);
    let mut items: Vec<T> =
        lists.into_iter().flatten().filter(|item| last.as_ref().is_none_or(|last| key(item) <= *last)).collect();
    items.sort_by_cached_key(&key);
    if items.len() > page_limit(page) {
        items.truncate(page_limit(page));
        last = items.last().map(key);
    }
    (items, last.map(|last| BASE64URL_NOPAD.encode(&last)))
}
