use std::thread;

use super::*;

/// On a new thread, so that the seed reaches no other test.
fn draw_twice(seed: Option<u64>) -> [[u8; 16]; 2] {
    let drawing = thread::spawn(move || {
        if let Some(seed) = seed {
            seed_random(seed);
        }
        [random::<16>(), random::<16>()]
    });
    drawing.join().unwrap()
}

#[test]
fn a_seed_gives_its_own_bytes_every_time() {
    let drawn = draw_twice(Some(1));
    assert_ne!(drawn[0], drawn[1]);
    assert_eq!(drawn, draw_twice(Some(1)));
    assert_ne!(drawn, draw_twice(Some(2)));
}

#[test]
fn a_thread_without_a_seed_draws_other_bytes_every_time() {
    let seeded = draw_twice(Some(1));
    let unseeded = draw_twice(None);
    assert_ne!(unseeded, seeded);
    assert_ne!(unseeded, draw_twice(None));
}
