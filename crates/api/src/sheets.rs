//! CSV that a spreadsheet opens as text.

use std::borrow::Cow;

use grantbook_schema::v1::Codes;

/// Whether a cell could be taken for a formula, lose its spaces, or seem to be guarded already.
pub fn needs_guard(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['=', '+', '-', '@']) || text.trim() != text
}

/// A cell that no spreadsheet takes for a formula.
pub fn guarded(text: &str) -> Cow<'_, str> {
    if needs_guard(text) { format!("'{text}").into() } else { text.into() }
}

/// One row for each code.
pub fn codes(codes: &Codes) -> Vec<u8> {
    let (batch, mut sheet) = (codes.batch(), csv::Writer::from_writer(Vec::new()));
    let (product, expires_at) =
        (guarded(&batch.product), batch.expires_at.map(|time| time.to_string()).unwrap_or_default());
    let mut write = |row: [&str; 5]| sheet.write_record(row).expect("every row has five cells, and memory takes them");
    write(["code", "serial", "batch", "product", "expires_at"]);
    for (serial, code) in (1u32..).zip(&codes.codes) {
        write([code, &serial.to_string(), &batch.id, &product, &expires_at]);
    }
    sheet.into_inner().unwrap_or_default()
}
