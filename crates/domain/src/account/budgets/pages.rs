//! Keeps the counters of subjects and groups in pages of up to 128, by the hashes of their keys.
//!
//! With a row for each, 100,000 subjects would have every consume read and write the store. In pages they are about
//! 2,000 rows, which stay in memory between flushes. A directory says where each page starts. A page that is full first
//! drops its dead counters, and is split only if it is still crowded. So the pages follow the most that were ever live.

use std::ops::Range;

use grantbook_schema::stored::{CounterPage, CounterRow};
use prost::Message;

use crate::base::rows::tables::{COUNTER_DIRECTORY, COUNTER_PAGES};
use crate::base::rows::{Rows, RowsMut};

const PAGE_COUNTERS_MAX: usize = 128;
/// A full page that keeps more than this is split. Otherwise it has room for a good many more.
const CROWDED_COUNTERS: usize = 96;

pub fn get(rows: &dyn Rows, series: u64, key: &str) -> Option<CounterRow> {
    let hash = hash_of(series, key);
    let page = COUNTER_PAGES.get(rows, start_of_page(rows, hash))?;
    find(&page, hash, series, key).ok().map(|(_, counter)| counter)
}

/// Changes a counter, starting from an empty one if there is none. `is_dead` says which others a full page may drop.
pub fn update(
    rows: &mut dyn RowsMut,
    series: u64,
    key: &str,
    edit: impl FnOnce(&mut CounterRow),
    is_dead: impl Fn(&dyn Rows, &CounterRow) -> bool,
) {
    let hash = hash_of(series, key);
    let start = start_of_page(rows, hash);
    let count = COUNTER_PAGES.update(rows, start, |page| {
        let (index, mut counter) = match find(page, hash, series, key) {
            Ok(found) => found,
            Err(index) => {
                page.hashes.insert(index, hash);
                page.ends.insert(index, offset_of(page, index) as u32);
                (index, CounterRow { series, key: key.to_owned(), ..CounterRow::default() })
            }
        };
        edit(&mut counter);
        replace(page, index, &counter);
        page.hashes.len()
    });
    if count > PAGE_COUNTERS_MAX {
        make_room(rows, start, is_dead);
    }
}

/// The key's FNV-1a hash, with the series in its lowest bits. So one subject's counters lie side by side.
fn hash_of(series: u64, key: &str) -> u64 {
    const SERIES_MASK: u64 = 0xffff;
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    for byte in key.bytes().chain([0, 0]) {
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    }
    hash & !SERIES_MASK | series & SERIES_MASK
}

fn start_of_page(rows: &dyn Rows, hash: u64) -> u64 {
    let Some(directory) = COUNTER_DIRECTORY.get(rows, ()) else { return 0 };
    let passed = directory.starts.partition_point(|start| *start <= hash);
    directory.starts[..passed].last().copied().unwrap_or(0)
}

/// A counter with its place in a page, or else the place where it belongs.
fn find(page: &CounterPage, hash: u64, series: u64, key: &str) -> Result<(usize, CounterRow), usize> {
    let mut index = page.hashes.partition_point(|known| *known < hash);
    while page.hashes.get(index) == Some(&hash) {
        let counter = counter_at(page, index);
        if counter.series == series && counter.key == key {
            return Ok((index, counter));
        }
        index += 1;
    }
    Err(index)
}

fn offset_of(page: &CounterPage, index: usize) -> usize {
    page.ends[..index].last().map_or(0, |end| *end as usize)
}

fn bytes_of(page: &CounterPage, index: usize) -> Range<usize> {
    offset_of(page, index)..page.ends[index] as usize
}

fn counter_at(page: &CounterPage, index: usize) -> CounterRow {
    CounterRow::decode(&page.counters[bytes_of(page, index)]).expect("a page holds the counters that were encoded")
}

fn replace(page: &mut CounterPage, index: usize, counter: &CounterRow) {
    let old = bytes_of(page, index);
    let new = counter.encode_to_vec();
    let new_length = new.len();
    // This copies the page only if an older layer shares it.
    let mut counters = Vec::from(std::mem::take(&mut page.counters));
    if new_length == old.len() {
        counters[old].copy_from_slice(&new);
    } else {
        for end in &mut page.ends[index..] {
            *end = *end + new_length as u32 - old.len() as u32;
        }
        counters.reserve_exact(new_length.saturating_sub(old.len()));
        counters.splice(old, new);
    }
    page.counters = counters.into();
}

fn make_room(rows: &mut dyn RowsMut, start: u64, is_dead: impl Fn(&dyn Rows, &CounterRow) -> bool) {
    let Some(page) = COUNTER_PAGES.get(rows, start) else { return };
    let mut live: Vec<usize> = (0..page.hashes.len()).collect();
    live.retain(|index| !is_dead(rows, &counter_at(&page, *index)));

    if live.len() > CROWDED_COUNTERS {
        // Equal hashes must stay in one page.
        let middle = page.hashes[live[live.len() / 2]];
        let lower_count = live.partition_point(|index| page.hashes[*index] < middle);
        if lower_count > 0 {
            COUNTER_PAGES.put(rows, middle, page_of(&page, &live.split_off(lower_count)));
            COUNTER_DIRECTORY.update(rows, (), |directory| {
                let place = directory.starts.partition_point(|start| *start < middle);
                directory.starts.insert(place, middle);
            });
        }
    }
    COUNTER_PAGES.put(rows, start, page_of(&page, &live));
}

/// A page with these of another's counters.
fn page_of(source: &CounterPage, indexes: &[usize]) -> CounterPage {
    let mut page = CounterPage::default();
    let mut counters = Vec::new();
    for &index in indexes {
        counters.extend_from_slice(&source.counters[bytes_of(source, index)]);
        page.hashes.push(source.hashes[index]);
        page.ends.push(counters.len() as u32);
    }
    counters.shrink_to_fit();
    page.counters = counters.into();
    page
}
