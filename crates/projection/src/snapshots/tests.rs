//! A snapshot shows what a replay of the same events would.

use std::sync::LazyLock;

use grantbook_domain::rows::Rows;
use grantbook_domain::{Until, replay};
use grantbook_schema::v1::event;

use super::{Snapshot, encoding};
use crate::fixture::{TestStream, owner, removed, saved, scan_subjects, subject_in, subject_key, subjects_in, time_at};

/// 3,200 events of `acme`, 50 to a record. The second flush passes two snapshots at once.
static STREAM: LazyLock<TestStream> = LazyLock::new(|| {
    let mut stream = TestStream::empty();
    for height in 1..=64 {
        let sequences = height * 50 - 49..=height * 50;
        stream.append("acme", sequences.map(event_at).collect());
        if height == 25 || height == 64 {
            stream.flush();
        }
    }
    stream.restarted()
});

/// Three subjects change once or twice, and 70 others all the time.
fn event_at(sequence: u64) -> event::Kind {
    match sequence {
        1 => saved("constant", "1"),
        2 => saved("dropped", "2"),
        1500 => removed("dropped"),
        1501 => saved("late", "1501"),
        _ => churn_at(sequence),
    }
}

fn churn_at(sequence: u64) -> event::Kind {
    let id = format!("s{}", sequence % 70);
    if sequence.is_multiple_of(3) { removed(&id) } else { saved(&id, &sequence.to_string()) }
}

fn with_snapshot<T>(until: Until, read: impl FnOnce(&Snapshot<'_>) -> T) -> T {
    let read_history =
        |after: u64, limit: usize| STREAM.projection.read().view([], owner("acme")).history(after, limit);
    let snapshot = STREAM.projection.read().snapshot(owner("acme"), until, &read_history);
    read(&snapshot)
}

fn sequence_found(until: Until) -> u64 {
    with_snapshot(until, |snapshot| snapshot.sequence())
}

#[test]
fn the_latest_snapshot_that_does_not_pass_a_point_is_found() {
    assert_eq!(sequence_found(Until::Sequence(999)), 0);
    assert_eq!(sequence_found(Until::Sequence(1000)), 1000);
    assert_eq!(sequence_found(Until::Sequence(2999)), 2000);
    assert_eq!(sequence_found(Until::Sequence(u64::MAX)), 3000);

    // Event 1,000 is in record 20, and event 2,000 in record 40.
    assert_eq!(sequence_found(Until::Time(time_at(19))), 0);
    assert_eq!(sequence_found(Until::Time(time_at(20))), 1000);
    assert_eq!(sequence_found(Until::Time(time_at(39))), 1000);
    assert_eq!(sequence_found(Until::Time(time_at(40))), 2000);
}

#[test]
fn each_snapshot_has_the_rows_that_its_events_lead_to() {
    for sequence in [0, 1000, 2000, 3000] {
        let subjects = with_snapshot(Until::Sequence(sequence), |snapshot| subjects_in(snapshot));
        assert_eq!(subjects, STREAM.logged_subjects("acme", sequence as usize), "at {sequence}");
    }
}

#[test]
fn a_row_is_read_from_the_latest_snapshot_that_changed_it() {
    with_snapshot(Until::Sequence(1000), |snapshot| {
        assert_eq!(subject_in(snapshot, "dropped").unwrap(), "dropped=2");
        assert_eq!(subject_in(snapshot, "late"), None);
    });
    with_snapshot(Until::Sequence(3000), |snapshot| {
        assert_eq!(subject_in(snapshot, "constant").unwrap(), "constant=1");
        assert_eq!(subject_in(snapshot, "dropped"), None);
        assert_eq!(subject_in(snapshot, "late").unwrap(), "late=1501");
    });
}

#[test]
fn a_scan_from_just_after_a_row_leaves_that_row_out() {
    with_snapshot(Until::Sequence(1000), |snapshot| {
        let mut cursor = subject_key("constant");
        assert_eq!(scan_subjects(snapshot, &cursor, 1), ["constant=1"]);
        cursor.push(0);
        assert_eq!(scan_subjects(snapshot, &cursor, 1), ["dropped=2"]);
    });
}

#[test]
fn a_replay_from_a_snapshot_reaches_any_event() {
    for sequence in [345, 2345, 3200] {
        let until = Until::Sequence(sequence);
        let subjects = with_snapshot(until, |snapshot| {
            let (draft, _) = replay(snapshot, owner("acme"), until);
            subjects_in(&draft)
        });
        assert_eq!(subjects, STREAM.logged_subjects("acme", sequence as usize), "at {sequence}");
    }
}

#[test]
fn keys_hold_their_sequence_inverted() {
    // 2,000 is 0x07d0.
    let key = encoding::version_key(b"a", 2000);
    assert_eq!(key, [255, b'a', 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xf8, 0x2f]);
    assert_eq!(encoding::sequence_of(&key), Some(2000));
    assert_eq!(encoding::row_key_of(&key), Some(&b"a"[..]));
}

#[test]
fn a_snapshot_that_stored_much_anew_puts_off_the_next() {
    // 500 subjects of over 1,200 bytes change again and again, so the second snapshot stores over 600 KB anew.
    let mut stream = TestStream::empty();
    for height in 0..55 {
        let sequences = height * 100..(height + 1) * 100;
        let events = sequences.map(|sequence| saved(&format!("s{}", sequence % 500), &format!("{sequence:1200}")));
        stream.append("acme", events.collect());
    }
    stream.flush();

    let found = |sequence: u64| {
        let snapshot = stream.projection.read().snapshot(owner("acme"), Until::Sequence(sequence), &|_, _| Vec::new());
        snapshot.sequence()
    };
    assert_eq!([found(1999), found(4999), found(5500)], [1000, 2000, 5000]);
}
