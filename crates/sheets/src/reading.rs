//! Finds the table in a file: its encoding, its separator or its sheet, and its header.

use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use calamine::{Data, DataType, Reader};
use clap::Args;
use encoding_rs::{Encoding, WINDOWS_1252};

use crate::Kind;
use crate::cells::Cell;
use crate::decode;

/// How far down the header may be.
const HEADER_ROWS_MAX: usize = 50;
const CELLS_MAX: usize = 30_000_000;
const WESTERN: &str = "àáâãäåçéêëíîïñóôõöøùúûüèìòæßÀÁÂÃÄÅÇÉÊËÍÎÏÑÓÔÕÖØÙÚÛÜÈÌÒÆœŒ€£°§–—‘’“”…\u{a0}";

#[derive(Args)]
pub struct Source {
    /// The encoding of a text file, such as windows-1250 or shift_jis. Unicode is found by itself.
    #[arg(long, value_parser = |label: &str| Encoding::for_label(label.as_bytes()).ok_or("no encoding has this name"))]
    encoding: Option<&'static Encoding>,
    /// The sheet of a workbook that has several with such a header.
    #[arg(long)]
    sheet: Option<String>,
}

/// A row of the file, with its line.
pub type Row = (u64, Vec<Cell>);

/// The header, then the rows below it that are not empty. With them comes what was assumed about the file.
pub fn rows(bytes: &[u8], kind: Kind, source: &Source) -> Result<(Vec<Row>, Option<String>)> {
    let mut remark = None;
    let is_workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0");
    let mut rows =
        if is_workbook { workbook(bytes, kind, source)? } else { separated(&text(bytes, source, &mut remark)?, kind)? };
    rows.retain(|(_, cells)| !cells.iter().all(Cell::is_empty));
    let Some((place, _)) = header(&rows, kind) else {
        bail!("no header was found; the first rows should name columns such as tenant, {}", kind.required().join(", "));
    };
    Ok((rows.split_off(place), remark))
}

/// The first row that names the most columns, and how many that is.
fn header(rows: &[Row], kind: Kind) -> Option<(usize, usize)> {
    let known = |(_, cells): &Row| cells.iter().filter(|cell| kind.column_titled(&cell.text()).is_some()).count();
    let scores = rows.iter().take(HEADER_ROWS_MAX).map(known).enumerate().filter(|(_, count)| *count > 0);
    scores.min_by_key(|(_, count)| std::cmp::Reverse(*count))
}

fn text(bytes: &[u8], source: &Source, remark: &mut Option<String>) -> Result<String> {
    if let Some(encoding) = source.encoding {
        let (text, _, is_malformed) = encoding.decode(bytes);
        ensure!(!is_malformed, "the file is not {}; give another --encoding", encoding.name());
        return decode(text.as_bytes());
    }
    decode(bytes).or_else(|error| {
        // Excel's plain CSV in the West. Other code pages show themselves by runs of such bytes, or by odd signs.
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
        let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        let is_western = text.chars().all(|letter| (letter.is_ascii() && letter != '\0') || WESTERN.contains(letter));
        let has_sign_in_word =
            text.chars().zip(text.chars().skip(1)).any(|(sign, next)| "£§".contains(sign) && next.is_alphabetic());
        ensure!(
            is_western
                && !has_sign_in_word
                && !has_utf8
                && !bytes.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii())),
            "{error}, or name its encoding with --encoding"
        );
        let example = text
            .split(|letter: char| letter.is_ascii() && !letter.is_alphabetic())
            .find(|word| !word.is_ascii())
            .unwrap_or_default();
        *remark = Some(format!(
            "the file is read as windows-1252, which gives {example:?}. If that is wrong, use --encoding"
        ));
        decode(text.as_bytes())
    })
}

fn separated(text: &str, kind: Kind) -> Result<Vec<Row>> {
    let read = |separator: u8, rows_max: usize| {
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let row = |record: csv::StringRecord| {
            // The reader gives the line where it began to look, before any empty ones.
            let (line, start) =
                record.position().map_or((0, 0), |position| (position.line(), position.byte() as usize));
            let skipped = text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count() as u64;
            (line + skipped, record.iter().map(|cell| Cell::Text(unquoted(cell).to_owned())).collect())
        };
        reader.records().take(rows_max).map(|record| record.map(row)).collect::<csv::Result<Vec<Row>>>()
    };
    let score = |separator: &u8| {
        read(*separator, HEADER_ROWS_MAX).ok().and_then(|rows| header(&rows, kind)).map(|(_, count)| count)
    };
    let rows = read(b"|\t;,".iter().copied().max_by_key(score).unwrap_or(b','), usize::MAX)?;
    let swallows_rest = |(_, cells): &&Row| cells.iter().any(|cell| cell.text().contains('\n'));
    if let Some((line, _)) = rows.iter().rfind(swallows_rest).filter(|_| text.matches('"').count() % 2 == 1) {
        bail!("line {line} opens a quote that is never closed");
    }
    Ok(rows)
}

/// A quote that follows a space is not seen as one by the reader.
fn unquoted(cell: &str) -> &str {
    let inner = cell.strip_prefix(' ').and_then(|rest| rest.trim().strip_prefix('"')?.strip_suffix('"'));
    inner.unwrap_or(cell)
}

fn workbook(bytes: &[u8], kind: Kind, source: &Source) -> Result<Vec<Row>> {
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes))
        .context("the workbook is damaged, or has a password")?;
    let names = book.sheet_names();
    let mut found: Vec<(&String, Vec<Row>)> = Vec::new();
    for name in names.iter().filter(|name| source.sheet.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(name)))
    {
        let rows = sheet(&mut book, name).with_context(|| format!("cannot read the sheet {name}"))?;
        let titles = |(place, _): (usize, usize)| {
            rows[place]
                .1
                .iter()
                .filter_map(|cell| kind.column_titled(&cell.text()))
                .map(|column| column.name)
                .collect::<Vec<_>>()
        };
        let is_table = header(&rows, kind)
            .map(titles)
            .is_some_and(|titles| kind.required().iter().all(|name| titles.contains(name)));
        found.extend((is_table || names.len() == 1 || source.sheet.is_some()).then_some((name, rows)));
    }
    let listed = |names: Vec<&String>| names.into_iter().cloned().collect::<Vec<_>>().join(", ");
    ensure!(
        found.len() < 2,
        "the sheets {} each have such a header; choose one with --sheet",
        listed(found.iter().map(|(name, _)| *name).collect())
    );
    found.pop().map(|(_, rows)| rows).with_context(|| {
        format!("none of the sheets {} is the one wanted; name it with --sheet", listed(names.iter().collect()))
    })
}

/// An xlsx is read a cell at a time, because one stray cell far away makes its whole range vast.
fn sheet(book: &mut calamine::Sheets<Cursor<&[u8]>>, name: &str) -> Result<Vec<Row>> {
    let (mut rows, mut count): (Vec<Row>, usize) = (Vec::new(), 0);
    let mut add = |(row, column): (u32, u32), cell: Cell| {
        if rows.last().is_none_or(|(line, _)| *line != u64::from(row) + 1) {
            rows.push((u64::from(row) + 1, Vec::new()));
        }
        if let Some((_, cells)) = rows.last_mut() {
            count += (column as usize + 1).saturating_sub(cells.len());
            ensure!(count <= CELLS_MAX, "it has over {CELLS_MAX} cells; split it");
            cells.resize(cells.len().max(column as usize + 1), Cell::Text(String::new()));
            cells[column as usize] = cell;
        }
        Ok(())
    };
    if let calamine::Sheets::Xlsx(book) = book {
        let mut reader = book.worksheet_cells_reader(name)?;
        while let Some(found) = reader.next_cell_with_formula_metadata()? {
            match Data::from(found.value) {
                Data::Empty if found.formula.is_some() => {
                    add(found.pos, Cell::Broken("a formula with no result".to_owned()))?
                }
                Data::Empty => {}
                data => add(found.pos, cell(data))?,
            }
        }
    } else {
        let range = book.worksheet_range(name)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .try_for_each(|(row, column, data)| add((top + row as u32, left + column as u32), cell(data.clone())))?;
    }
    Ok(rows)
}

fn cell(data: Data) -> Cell {
    match data {
        Data::Float(number) => Cell::Number(number),
        Data::Int(number) => Cell::Number(number as f64),
        Data::Error(error) => Cell::Broken(error.to_string()),
        Data::DateTime(_) => data.as_datetime().map_or_else(|| Cell::Text(data.to_string()), Cell::Date),
        other => Cell::Text(other.to_string()),
    }
}
