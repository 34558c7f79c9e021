//! Rows of cells, written as CSV or as a workbook.

use anyhow::{Context, Result, ensure};
use grantbook_schema::Quantity;
use rust_xlsxwriter::{Worksheet, XlsxError};

use crate::cell::guard::guarded;

const WORKBOOK_ROWS_MAX: usize = 1 << 20;
/// A spreadsheet rounds a number that has more.
const NUMBER_DIGITS_MAX: usize = 15;

pub enum Cell {
    /// Written as it is. It must be nothing that a spreadsheet takes for a formula.
    Plain(String),
    /// Anyone's text. CSV has no types, so there it may get a guard.
    Text(String),
    Quantity(Quantity),
}

pub struct Sheet {
    rows: Vec<Vec<Cell>>,
}

impl Sheet {
    pub(super) fn with_header<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let header = names.into_iter().map(|name| Cell::Plain(name.to_owned())).collect();
        Self { rows: vec![header] }
    }

    pub(super) fn push(&mut self, row: Vec<Cell>) {
        self.rows.push(row);
    }

    /// How many rows there are below the header.
    pub fn count(&self) -> usize {
        self.rows.len() - 1
    }

    pub fn separated(&self) -> Result<Vec<u8>> {
        // Quoted throughout, so that a spreadsheet which splits at semicolons finds no formula behind one.
        let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
        for row in &self.rows {
            writer.write_record(row.iter().map(separated_text))?;
        }
        Ok(writer.into_inner()?)
    }

    pub fn workbook(&self) -> Result<Vec<u8>> {
        let count = self.rows.len();
        ensure!(
            count <= WORKBOOK_ROWS_MAX,
            "a workbook holds {WORKBOOK_ROWS_MAX} rows, and there are {count}; export to CSV"
        );
        let mut book = rust_xlsxwriter::Workbook::new();
        let sheet = book.add_worksheet().set_freeze_panes(1, 0)?;
        for (index, row) in (0..).zip(&self.rows) {
            for (column, cell) in (0..).zip(row) {
                let written = write_cell(sheet, index, column, cell);
                written.with_context(|| format!("row {} does not fit a workbook; export to CSV", index + 1))?;
            }
        }
        Ok(book.save_to_buffer()?)
    }
}

fn separated_text(cell: &Cell) -> String {
    match cell {
        Cell::Plain(text) => text.clone(),
        Cell::Text(text) => guarded(text).into_owned(),
        Cell::Quantity(quantity) => quantity.to_string(),
    }
}

fn write_cell(sheet: &mut Worksheet, row: u32, column: u16, cell: &Cell) -> Result<(), XlsxError> {
    match cell {
        Cell::Plain(text) | Cell::Text(text) => sheet.write_string(row, column, text)?,
        Cell::Quantity(quantity) => match exact_number(*quantity) {
            Some(number) => sheet.write_number(row, column, number)?,
            None => sheet.write_string(row, column, quantity.to_string())?,
        },
    };
    Ok(())
}

/// `None` for a sum that is too long for a spreadsheet's numbers.
fn exact_number(quantity: Quantity) -> Option<f64> {
    let text = quantity.to_string();
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    if digits <= NUMBER_DIGITS_MAX { text.parse().ok() } else { None }
}
