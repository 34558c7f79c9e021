//! Reads a cell as people type it. What could mean two things is refused, with the option that settles it.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use clap::{Args, ValueEnum};
use grantbook_schema::{Quantity, Time};
use serde_json::{Map, Value};

use crate::columns::Form;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Text(String),
    /// A spreadsheet's own number or date, which has no spelling to doubt.
    Number(f64),
    Date(NaiveDateTime),
    /// Such as #N/A.
    Broken(String),
}

#[derive(Args)]
pub struct Spelling {
    /// The order of day and month in dates such as 03/04/2027.
    #[arg(long)]
    date_order: Option<DateOrder>,
    /// The decimal mark in numbers such as 1,000.
    #[arg(long)]
    decimal: Option<Decimal>,
    /// The zone of dates and times that name none. A date alone is the start of that day.
    #[arg(long, default_value = "UTC", value_parser = |name: &str| name.parse::<Tz>().map_err(|_| "give an IANA name, such as Europe/Berlin"))]
    time_zone: Tz,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Decimal {
    Point,
    Comma,
}

impl Cell {
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Text(text) if trimmed(text).is_empty())
    }

    /// Without the spaces around it. An apostrophe that keeps a spreadsheet off it is dropped, and keeps its spaces.
    pub fn text(&self) -> String {
        match self {
            Self::Text(text) => match text.strip_prefix('\'') {
                Some(kept) if crate::writing::needs_guard(kept) => kept.to_owned(),
                _ => trimmed(text)
                    .strip_prefix("=\"")
                    .and_then(|quoted| quoted.strip_suffix('"'))
                    .unwrap_or(trimmed(text))
                    .to_owned(),
            },
            // A spreadsheet keeps 15 digits. What follows them is the noise of its arithmetic.
            Self::Number(number) => format!("{number:.14e}").parse::<f64>().unwrap_or(*number).to_string(),
            Self::Date(date) => date.to_string().trim_end_matches(" 00:00:00").to_owned(),
            Self::Broken(error) => error.clone(),
        }
    }
}

fn trimmed(text: &str) -> &str {
    text.trim_matches(|letter: char| letter.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(&letter))
}

impl Spelling {
    pub fn read(&self, cell: &Cell, form: Form) -> Result<Value, String> {
        let text = cell.text();
        let word = |text: &str| {
            Value::from(
                text.split(" (")
                    .next()
                    .unwrap_or(text)
                    .to_lowercase()
                    .replace("voice mail", "voicemail")
                    .replace([' ', '-'], "_"),
            )
        };
        match (form, cell) {
            (_, Cell::Broken(_)) => Err("is an error of the spreadsheet".to_owned()),
            (Form::Text, Cell::Number(number)) if number.abs() >= 1e15 => Err(LOST_DIGITS.to_owned()),
            (Form::Text | Form::Quantity, Cell::Text(_))
                if text.contains("E+")
                    && text.replace(',', ".").parse::<f64>().is_ok()
                    && text.contains(['.', ',']) =>
            {
                Err(LOST_DIGITS.to_owned())
            }
            (Form::Text | Form::Note, _) => Ok(text.into()),
            (Form::Word, _) => Ok(word(&text)),
            (Form::Texts, _) => Ok(list(&text).into()),
            (Form::Words, _) => Ok(list(&text).iter().map(|text| word(text)).collect()),
            (Form::Pairs, _) => pairs(&text).map(Value::Object),
            (Form::Flag, _) => match text.to_lowercase().as_str() {
                "true" | "yes" | "y" | "1" | "x" | "on" | "wahr" | "ja" | "vrai" | "oui" | "verdadero" => {
                    Ok(true.into())
                }
                "false" | "no" | "n" | "0" | "off" | "falsch" | "nein" | "faux" | "non" | "falso" => Ok(false.into()),
                _ => Err("is neither yes nor no".to_owned()),
            },
            (Form::Quantity, Cell::Number(_)) => Ok(text.into()),
            (Form::Quantity, _) if text.eq_ignore_ascii_case("unlimited") => {
                Err("is no number; leave it empty, and put yes in a column named unlimited".to_owned())
            }
            // One spelling for each quantity, because a row's id can be made from it.
            (Form::Quantity, _) => self.number(&text).map(|number| {
                number
                    .parse::<Quantity>()
                    .ok()
                    .filter(|read| !read.is_duration())
                    .map_or(number, |read| read.to_string())
                    .into()
            }),
            (Form::Whole, _) => {
                let number = if matches!(cell, Cell::Number(_)) { text } else { self.number(&text)? };
                number
                    .parse::<Quantity>()
                    .ok()
                    .and_then(Quantity::as_whole)
                    .map(Value::from)
                    .ok_or_else(|| "is not a whole number".to_owned())
            }
            (Form::Time, Cell::Date(date)) => self.local(*date),
            (Form::Time, _) => self.time(&text),
        }
    }

    /// The number with a decimal point and no grouping.
    fn number(&self, text: &str) -> Result<String, String> {
        let text = text.strip_prefix('+').unwrap_or(text);
        let marks: Vec<char> = text.chars().filter(|letter| ['.', ','].contains(letter)).collect();
        let is_grouped = |whole: &str, mark: char| {
            let mut groups = whole
                .split(|letter: char| letter == mark || letter.is_whitespace() || ['\'', '’', '_'].contains(&letter));
            let (first, rest): (&str, Vec<&str>) = (groups.next().unwrap_or_default(), groups.collect());
            let is_indian =
                |(index, group): (usize, &&str)| group.len() == 3 || (group.len() == 2 && index + 1 < rest.len());
            rest.is_empty()
                || ((1..=3).contains(&first.len()) && !first.starts_with('0') && rest.iter().enumerate().all(is_indian))
        };
        let decimal = match (self.decimal, &marks[..]) {
            _ if text.starts_with(['P', 'p']) => return Ok(text.to_uppercase()),
            (Some(Decimal::Point), _) | (None, []) => '.',
            (Some(Decimal::Comma), _) => ',',
            (None, [mark])
                if is_grouped(text, *mark) && text.chars().all(|letter| letter.is_ascii_digit() || letter == *mark) =>
            {
                let (whole, fraction) = if *mark == ',' { ("point", "comma") } else { ("comma", "point") };
                let as_whole = text.replace(*mark, "");
                return Err(format!(
                    "is ambiguous: add --decimal {whole} to read it as {as_whole}, or --decimal {fraction} to read it as a fraction"
                ));
            }
            (None, [first, .., last]) if first == last => {
                if *last == '.' {
                    ','
                } else {
                    '.'
                }
            }
            (None, [.., last]) => *last,
        };
        let (whole, fraction) = text.split_once(decimal).unwrap_or((text, "0"));
        let is_plain = whole.contains(['e', 'E', '-']) || whole.chars().all(|letter| letter.is_ascii_digit());
        match () {
            () if is_plain && !text.contains(decimal) => Ok(whole.to_owned()),
            () if is_plain => Ok(format!("{}.{fraction}", if whole.is_empty() { "0" } else { whole })),
            () if is_grouped(whole, if decimal == '.' { ',' } else { '.' })
                && whole
                    .chars()
                    .all(|letter| letter.is_ascii_digit() || letter.is_whitespace() || ".,'’_".contains(letter))
                && whole.ends_with(|last: char| last.is_ascii_digit())
                && whole.starts_with(|first: char| first.is_ascii_digit()) =>
            {
                Ok(format!("{}.{fraction}", whole.replace(|letter: char| !letter.is_ascii_digit(), "")))
            }
            () => Err("is not a number".to_owned()),
        }
    }

    fn time(&self, text: &str) -> Result<Value, String> {
        let with_offset =
            ["%Y-%m-%d %H:%M:%S%.f %#z", "%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%d %H:%M %#z", "%Y-%m-%dT%H:%M%#z"];
        let offset = with_offset
            .iter()
            .find_map(|format| chrono::DateTime::parse_from_str(&text.replace(" UTC", "Z"), format).ok());
        if let Some(time) = offset.or_else(|| chrono::DateTime::parse_from_rfc2822(text).ok()) {
            return Ok(Time::of(&time).to_string().into());
        }
        // A date that a spreadsheet has shown as its count of days.
        if let Some(days) =
            text.replace(',', ".").parse::<f64>().ok().filter(|days| (20_000.0..80_000.0).contains(days))
        {
            let first_day = NaiveDate::from_ymd_opt(1899, 12, 30).unwrap_or_default().and_time(NaiveTime::MIN);
            return self.local(first_day + TimeDelta::seconds((days * 86_400.0).round() as i64));
        }
        let (date, clock) = match text.find(':') {
            Some(colon) => text.split_at(text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len()),
            None => (text, "00:00"),
        };
        let clock = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"]
            .iter()
            .find_map(|format| NaiveTime::parse_from_str(clock, format).ok());
        self.local(self.date(date.trim_end_matches(['T', ' ', ',']))?.and_time(clock.ok_or(NO_DATE)?))
    }

    fn date(&self, text: &str) -> Result<NaiveDate, String> {
        let lower = text.to_lowercase();
        let parts: Vec<&str> =
            lower.split(|letter: char| !letter.is_alphanumeric()).filter(|part| !part.is_empty()).collect();
        let named = parts
            .iter()
            .find_map(|part| MONTHS.iter().position(|month| part.len() >= 3 && month.starts_with(part)))
            .map(|index| index as u32 + 1);
        let numbers: Vec<u32> =
            parts.iter().filter_map(|part| part.trim_end_matches(char::is_alphabetic).parse().ok()).collect();
        let is_known = |part: &&str| {
            let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| part.strip_suffix(ending)).unwrap_or(part);
            (digits.parse::<u32>().is_ok() && digits.len() != 3)
                || *part == "of"
                || (part.len() >= 3 && MONTHS.iter().chain(&WEEKDAYS).any(|word| word.starts_with(part)))
        };
        let (year, month, day) = match (named, &numbers[..]) {
            _ if !parts.iter().all(is_known) => return Err(NO_DATE.to_owned()),
            (None, [packed]) if text.len() == 8 => (packed / 10_000, packed / 100 % 100, packed % 100),
            (Some(month), [year @ (1000..), day] | [day, year]) => (*year, month, *day),
            (None, [year @ (1000..), month, day]) if parts.len() == 3 => (*year, *month, *day),
            (None, [first, second, year]) if parts.len() == 3 => match self.date_order {
                Some(DateOrder::Dmy) => (*year, *second, *first),
                Some(DateOrder::Mdy) => (*year, *first, *second),
                Some(DateOrder::Ymd) => (*first, *second, *year),
                None if text.contains('-') && *year < 100 => {
                    return Err("is ambiguous: add --date-order ymd, dmy or mdy".to_owned());
                }
                None if first == second || *first > 12 || text.contains('.') => (*year, *second, *first),
                None if *second > 12 => (*year, *first, *second),
                None => {
                    return Err(
                        "is ambiguous: add --date-order dmy if the day comes first, or --date-order mdy".to_owned()
                    );
                }
            },
            _ => return Err(NO_DATE.to_owned()),
        };
        NaiveDate::from_ymd_opt(if year < 100 { year + 2000 } else { year } as i32, month, day)
            .ok_or_else(|| NO_DATE.to_owned())
    }

    fn local(&self, time: NaiveDateTime) -> Result<Value, String> {
        let found = self
            .time_zone
            .from_local_datetime(&time)
            .earliest()
            .ok_or_else(|| format!("does not exist in {}", self.time_zone))?;
        Ok(Time::of(&found).to_string().into())
    }
}

const LOST_DIGITS: &str = "has lost digits in the spreadsheet; format the column as text, and type it again";
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const NO_DATE: &str = "is not a date; write it like 2027-03-04, or 2027-03-04T15:00:00Z";

/// Entries between commas, semicolons, bars or line breaks, or else a JSON list.
pub fn list(text: &str) -> Vec<String> {
    let split = || {
        text.split([',', ';', '|', '\n']).map(trimmed).filter(|entry| !entry.is_empty()).map(str::to_owned).collect()
    };
    serde_json::from_str(text).unwrap_or_else(|_| split())
}

pub fn pairs(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text).or_else(|_| {
        let mut pairs = Map::new();
        for entry in list(text) {
            let (name, value) = entry
                .split_once('=')
                .or_else(|| entry.rsplit_once(':'))
                .ok_or("must hold NAME=VALUE pairs, or a JSON object")?;
            if pairs.insert(trimmed(name).to_owned(), trimmed(value).into()).is_some() {
                return Err(format!("names {name} twice"));
            }
        }
        Ok(pairs)
    })
}
