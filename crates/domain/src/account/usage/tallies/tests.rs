use super::Tally;
use crate::account::usage::cells::{self, Cell};
use crate::account::usage::labels::Facet;
use crate::base::rows::tables::USAGE_RUNS;
use crate::base::rows::{Draft, Rows, RowsMut};
use crate::story::Story;

const LABEL_BYTES: usize = 100;

fn tally(hour: Option<u32>, facet: Facet) -> Tally<'static> {
    Tally { feature: "calls", day: 0, hour, facet }
}

fn story_with_a_tenant() -> Story {
    let mut story = Story::new();
    story.given("put_tenant", serde_json::json!({}));
    story
}

/// Adds 1 under each of so many labels, 40 at a time.
fn add_to_each(rows: &mut dyn RowsMut, tally: Tally<'_>, count: usize) {
    let labels: Vec<String> = (0..count).map(|number| format!("{number:0LABEL_BYTES$}")).collect();
    for some in labels.chunks(40) {
        let added = some.iter().map(|label| Cell { label: label.as_bytes(), quarter: 0, amount: 1 });
        tally.add(rows, &cells::pack(added));
    }
}

/// How many cells it has, and their sum. `None` if it has overflowed.
fn contents(rows: &dyn Rows, tally: Tally<'_>) -> Option<(usize, i128)> {
    let mut amounts = Vec::new();
    let is_kept = tally.read(rows, |packed| amounts.extend(cells::unpack(packed).map(|cell| cell.amount)));
    if is_kept { Some((amounts.len(), amounts.iter().sum())) } else { None }
}

#[test]
fn a_tally_grows_with_its_labels_and_not_with_its_events() {
    let story = story_with_a_tenant();
    let mut rows = Draft::over(story.rows());
    let of_day = tally(None, Facet::Subject);
    for round in 1..=30 {
        add_to_each(&mut rows, of_day, 1000);
        let (count, sum) = contents(&rows, of_day).unwrap();
        assert_eq!(sum, round * 1000);
        assert!(count <= 2200, "{count} cells after {round} rounds");
    }
}

#[test]
fn only_an_hours_tally_of_subjects_outgrows_a_run() {
    let story = story_with_a_tenant();
    let mut rows = Draft::over(story.rows());
    for dropped in [tally(None, Facet::Subject), tally(Some(3), Facet::Dimensions), tally(Some(3), Facet::Both)] {
        add_to_each(&mut rows, dropped, 10_000);
        assert_eq!(contents(&rows, dropped), None);
    }
    assert!(!USAGE_RUNS.has_any(&rows, ()));

    let kept = tally(Some(3), Facet::Subject);
    add_to_each(&mut rows, kept, 10_000);
    assert_eq!(contents(&rows, kept), Some((10_000, 10_000)));
}
