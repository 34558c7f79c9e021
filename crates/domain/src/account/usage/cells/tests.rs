use super::{Cell, append, merge, pack, unpack};

fn cell(label: &str, quarter: u8, amount: i128) -> Cell<'_> {
    Cell { label: label.as_bytes(), quarter, amount }
}

#[test]
fn a_cell_of_any_size_and_sign_is_read_as_it_was_written() {
    let long_label = "x".repeat(3000);
    let largest = 10i128.pow(30);
    let cells = [cell("ana", 0, 1), cell(&long_label, 95, -1), cell("bob", 7, largest), cell("bob", 7, -largest)];
    let mut packed = Vec::new();
    for cell in cells {
        append(&mut packed, cell);
    }
    assert_eq!(unpack(&packed).collect::<Vec<_>>(), cells);
}

#[test]
fn a_merge_adds_up_each_place_and_drops_what_comes_to_zero() {
    let first = pack([cell("ana", 1, 5), cell("ana", 2, 6), cell("bob", 1, 7), cell("bob", 3, 1)].into_iter());
    let second = pack([cell("ana", 2, 4), cell("bob", 1, -7), cell("cy", 1, -2)].into_iter());
    let merged = merge(&first, &second);
    let expected = [cell("ana", 1, 5), cell("ana", 2, 10), cell("bob", 3, 1), cell("cy", 1, -2)];
    assert_eq!(unpack(&merged).collect::<Vec<_>>(), expected);
}
