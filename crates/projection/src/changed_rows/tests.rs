//! Rows read the same however they are split into parts.

use std::sync::Arc;

use grantbook_domain::rows::Key;
use grantbook_schema::stored::Link;
use prost::Message;

use super::{ChangedRows, SHARED_PART_ROWS};

const MANY: usize = 2 * SHARED_PART_ROWS + 10;

fn key(number: usize) -> Key {
    Key::from_slice(&number.to_be_bytes())
}

fn rows_of(count: usize, text: &str) -> ChangedRows {
    let mut rows = ChangedRows::default();
    for number in 0..count {
        rows.insert(key(number), Some(Arc::new(Link { id: text.to_owned() })));
    }
    rows
}

fn text_at(rows: &ChangedRows, number: usize) -> Option<String> {
    let row = rows.get(&key(number)).unwrap().as_ref()?;
    Some(Link::decode(row.to_bytes().as_slice()).unwrap().id)
}

#[test]
fn the_last_change_of_a_row_wins_across_parts() {
    let mut rows = rows_of(MANY, "first");
    rows.append(rows_of(SHARED_PART_ROWS + 1, "second"));
    rows.append(rows_of(1, "third"));
    rows.insert(key(1), None);

    assert_eq!(text_at(&rows, 0).unwrap(), "third");
    assert_eq!(text_at(&rows, 1), None);
    assert_eq!(text_at(&rows, SHARED_PART_ROWS).unwrap(), "second");
    assert_eq!(text_at(&rows, MANY - 1).unwrap(), "first");
    let merged = rows.merged();
    assert_eq!(merged.len(), MANY);
    for (key, change) in merged {
        assert!(std::ptr::eq(change, rows.get(key).unwrap()));
    }
}

#[test]
fn a_copy_shares_all_but_the_latest_rows_and_sees_no_later_change() {
    let mut rows = rows_of(MANY, "first");
    let copy = rows.clone();
    assert_eq!(copy.latest.len(), 10);
    assert!(copy.older.iter().zip(&rows.older).all(|(left, right)| Arc::ptr_eq(left, right)));

    assert!(rows.take(&key(0)).unwrap().is_some());
    rows.insert(key(0), None);
    assert_eq!(text_at(&rows, 0), None);
    assert_eq!(text_at(&copy, 0).unwrap(), "first");
}

#[test]
fn a_large_row_counts_with_its_own_size_once_however_often_it_changes() {
    let large = "x".repeat(5000);
    let mut rows = rows_of(10, &large);
    let bytes = rows.large_bytes();
    assert!((50_000..51_000).contains(&bytes), "{bytes}");

    rows.append(rows_of(10, &large));
    assert_eq!(rows.large_bytes(), bytes);
    assert_eq!(rows_of(MANY, "small").large_bytes(), 0);
}
