//! Makes one page of a list from the pages that the partitions gave for the same cursor.

use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::FromAnswer;
use grantbook_schema::v1::*;

use crate::rows::{Key, key_of, page_limit};

/// Merges the answers of an operation that runs everywhere.
pub fn merge_pages(page: &Page, answers: Vec<answer::Kind>) -> answer::Kind {
    match answers.first() {
        Some(answer::Kind::FoundOrderList(_)) => {
            let (items, next_cursor) = merge(
                page,
                answers,
                |list: FoundOrderList| (list.items, list.next_cursor),
                |order| key_of((&order.tenant, &order.id)),
            );
            FoundOrderList { items, next_cursor }.into()
        }
        _ => {
            let (items, next_cursor) =
                merge(page, answers, |list: TenantList| (list.items, list.next_cursor), |tenant| key_of(&tenant.id));
            TenantList { items, next_cursor }.into()
        }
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
