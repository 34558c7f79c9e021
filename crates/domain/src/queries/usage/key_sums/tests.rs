use super::{AMOUNTS_MAX, KeySums, REST};

#[test]
fn sums_that_filled_up_refuse_the_report() {
    let mut sums = KeySums::default();
    for step in 0..AMOUNTS_MAX {
        sums.add(b"ana", step, 1);
    }
    sums.add(b"ana", 0, 1);
    assert!(sums.check_complete().is_ok());

    sums.add(b"bob", 0, 1);
    assert!(sums.keep_largest().unwrap_err().detail.contains("a longer step"));
}

#[test]
fn after_a_restart_other_keys_go_to_the_rest() {
    let mut sums = KeySums::default();
    sums.add(b"ana", 0, 9);
    sums.restart_with_these_keys();
    sums.add(b"ana", 1, 2);
    sums.add(b"bob", 1, 3);
    sums.add(b"cy", 1, 4);

    let keys = sums.into_keys();
    assert_eq!(keys.len(), 2);
    assert_eq!(keys[b"ana".as_slice()].by_step(), [(1, 2)]);
    assert_eq!(keys[REST].by_step(), [(1, 7)]);
}
