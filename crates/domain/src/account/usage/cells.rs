//! Amounts under labels, packed into bytes, so that a row with thousands of them is shared and stored as one block.
//!
//! A cell is its label's length, the label, a byte for its quarter, and its amount. Numbers are varints, and an amount
//! is zigzag-encoded. A length of 0 repeats the label of the cell before.

use itertools::Itertools;

use super::quarters::QUARTERS_PER_HOUR;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell<'a> {
    pub label: &'a [u8],
    /// Its index in the day.
    pub quarter: u8,
    pub amount: i128,
}

impl<'a> Cell<'a> {
    /// What cells are sorted by. Those with the same are added up.
    pub fn place(self) -> (&'a [u8], u8) {
        (self.label, self.quarter)
    }

    pub fn hour(self) -> u32 {
        u32::from(self.quarter) / QUARTERS_PER_HOUR
    }
}

pub fn append(packed: &mut Vec<u8>, cell: Cell<'_>) {
    write_varint(packed, cell.label.len() as u128);
    packed.extend_from_slice(cell.label);
    packed.push(cell.quarter);
    let zigzag = (cell.amount << 1) ^ (cell.amount >> 127);
    write_varint(packed, zigzag as u128);
}

/// Packs cells that come in order. Those of one place become one, which is left out if it comes to 0.
pub fn pack<'a>(sorted: impl Iterator<Item = Cell<'a>>) -> Vec<u8> {
    let mut sorted = sorted.peekable();
    let mut packed = Vec::new();
    let mut last_label: &[u8] = &[];
    while let Some(mut cell) = sorted.next() {
        while let Some(same) = sorted.next_if(|next| next.place() == cell.place()) {
            cell.amount += same.amount;
        }
        if cell.amount == 0 {
            continue;
        }
        if cell.label == last_label {
            cell.label = &[];
        } else {
            last_label = cell.label;
        }
        append(&mut packed, cell);
    }
    packed.shrink_to_fit();
    packed
}

/// Adds up two blocks of sorted cells.
pub fn merge(first: &[u8], second: &[u8]) -> Vec<u8> {
    pack(unpack(first).merge_by(unpack(second), |left, right| left.place() <= right.place()))
}

pub fn unpack(packed: &[u8]) -> Cells<'_> {
    Cells { unread: packed, label: &[] }
}

pub struct Cells<'a> {
    unread: &'a [u8],
    /// That of the cell before.
    label: &'a [u8],
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    fn next(&mut self) -> Option<Cell<'a>> {
        let label_bytes = self.read_varint()? as usize;
        if label_bytes > 0 {
            self.label = self.read_bytes(label_bytes)?;
        }
        let quarter = self.read_bytes(1)?[0];
        let zigzag = self.read_varint()?;
        let magnitude = (zigzag >> 1) as i128;
        let amount = if zigzag & 1 == 0 { magnitude } else { !magnitude };
        Some(Cell { label: self.label, quarter, amount })
    }
}

impl<'a> Cells<'a> {
    fn read_bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        let (bytes, unread) = self.unread.split_at_checked(count)?;
        self.unread = unread;
        Some(bytes)
    }

    fn read_varint(&mut self) -> Option<u128> {
        let mut number = 0;
        let mut shift = 0;
        loop {
            let byte = self.read_bytes(1)?[0];
            number |= u128::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
    }
}

fn write_varint(packed: &mut Vec<u8>, mut number: u128) {
    while number >= 0x80 {
        packed.push(number as u8 | 0x80);
        number >>= 7;
    }
    packed.push(number as u8);
}

#[cfg(test)]
mod tests;
