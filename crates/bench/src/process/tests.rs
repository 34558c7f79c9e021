use super::*;

#[test]
fn cpu_time_is_that_of_user_and_kernel_mode_without_children() {
    let stat = "412 (a (b) c) S 1 412 412 0 -1 4194304 90 0 3 0 250 31 7 9 20 0 6 0 1234";
    assert_eq!(cpu_time_in(stat).unwrap(), Duration::from_millis(2810));
}
