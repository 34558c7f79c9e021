use serde_json::Value;

use super::*;

#[test]
fn every_round_is_sent_once_and_expected_on_its_day() {
    for rounds in [1, 9, 900, 9000] {
        let month = Month::new(Time::from_millis(0), rounds);
        let sent: Vec<u64> = (0..QUARTERS).flat_map(|quarter| month.rounds_in_quarter(quarter)).collect();
        assert_eq!(sent, (0..rounds).collect::<Vec<_>>());
    }
    // 300 rounds a day, in each of which this subject consumes 3.
    assert_eq!(Month::new(Time::from_millis(0), 9000).used_on_day(2, 29), 900);
}

#[test]
fn the_smallest_month_has_every_rare_consume() {
    let month = Month::new(Time::from_millis(0), 9).with_rare_reference();
    let mut rare = 0;
    for round in 0..9 {
        let batch: Value = serde_json::from_str(&month.batch(round)).unwrap();
        let items = batch["items"].as_array().unwrap();
        assert_eq!(items.len(), 1000);
        rare += items.iter().filter(|item| item["consume"]["reference"] == RARE_REFERENCE).count();
    }
    assert_eq!(rare, 5);
}
