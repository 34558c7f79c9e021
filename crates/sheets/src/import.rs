//! Cuts a file's rows into batches, and gathers what became of each.

use anyhow::Result;
use clap::Args;
use grantbook_schema::v1::{BatchRequest, Code, OutcomeList};
use prost::Message;
use serde::Serialize;

use crate::Kind;
use crate::cells::Spelling;
use crate::items::{Item, Layout};
use crate::reading::{self, Source};

pub const FILE_BYTES_MAX: u64 = 100 << 20;
const BATCH_ITEMS_MAX: usize = 2000;
const BATCH_BYTES_MAX: usize = 2 << 20;

#[derive(Args)]
pub struct How {
    /// The tenant of every row that names none.
    #[arg(long)]
    tenant: Option<String>,
    /// Judges each row against the ledger as it is, and changes nothing.
    #[arg(long)]
    dry_run: bool,
    /// A column that is none of Grantbook's business.
    #[arg(long, value_name = "TITLE")]
    ignore_column: Vec<String>,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    spelling: Spelling,
}

impl How {
    /// Reads options as the command line gives them, such as `--date-order=dmy`.
    pub fn of(options: impl IntoIterator<Item = String>) -> Result<Self, clap::Error> {
        clap::FromArgMatches::from_arg_matches(
            &Self::augment_args(clap::Command::new("import").no_binary_name(true)).try_get_matches_from(options)?,
        )
    }
}

/// It counts subjects, licenses or orders. One can have several rows.
#[derive(Default, Serialize)]
pub struct Report {
    changed: u64,
    unchanged: u64,
    skipped: u64,
    pub refused: Vec<Note>,
    dry_run: bool,
}

#[derive(Serialize)]
pub struct Note {
    line: u64,
    pub lines: Vec<u64>,
    pub reason: String,
}

impl Report {
    fn refuse(&mut self, lines: Vec<u64>, reason: String) {
        self.refused.push(Note { line: lines[0], lines, reason });
    }
}

impl std::fmt::Display for Report {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { changed, unchanged, skipped, refused, dry_run } = self;
        let end = if *dry_run { " This was a dry run, and nothing was changed." } else { "" };
        write!(
            formatter,
            "{changed} changed, {unchanged} unchanged, {skipped} skipped, {} refused.{end}",
            refused.len()
        )
    }
}

pub struct Import {
    kind: Kind,
    items: std::vec::IntoIter<Item>,
    /// The items of the batch under way, each with its lines and how many commands it took.
    sent: Vec<(Vec<u64>, usize)>,
    remark: Option<String>,
    report: Report,
}

impl Import {
    pub fn read(bytes: &[u8], kind: Kind, how: &How) -> Result<Self> {
        let (mut rows, remark) = reading::rows(bytes, kind, &how.source)?;
        let items =
            Layout::of(&rows.remove(0), kind, how.tenant.as_deref(), &how.ignore_column)?.items(rows, &how.spelling);
        Ok(Self {
            kind,
            items: items.into_iter(),
            sent: Vec::new(),
            remark,
            report: Report { dry_run: how.dry_run, ..Report::default() },
        })
    }

    /// What was assumed about the file.
    pub fn remark(&self) -> Option<&str> {
        self.remark.as_deref()
    }

    pub fn left(&self) -> usize {
        self.items.len()
    }

    /// The next batch to send. Its outcomes go to [`Import::record`].
    pub fn next_batch(&mut self) -> Option<BatchRequest> {
        let (mut batch, mut bytes) =
            ((self.left() > 0).then(|| BatchRequest { items: Vec::new(), dry_run: self.report.dry_run })?, 0);
        while batch.items.len() < BATCH_ITEMS_MAX
            && bytes < BATCH_BYTES_MAX
            && let Some(item) = self.items.next()
        {
            match item.commands(self.kind) {
                Ok(commands) if commands.is_empty() => self.report.skipped += 1,
                Ok(commands) if commands[0].encoded_len() > BATCH_BYTES_MAX / 2 => {
                    self.report.refuse(item.lines, "the row is over 1 MiB".to_owned())
                }
                Ok(mut commands) => {
                    // In a dry run, a later command would not find what the first makes.
                    commands.truncate(if batch.dry_run { 1 } else { usize::MAX });
                    bytes += commands.iter().map(Message::encoded_len).sum::<usize>();
                    self.sent.push((item.lines, commands.len()));
                    batch.items.extend(commands);
                }
                Err(reason) => self.report.refuse(item.lines, reason),
            }
        }
        Some(batch)
    }

    pub fn record(&mut self, outcomes: OutcomeList) {
        let mut outcomes = outcomes.items.into_iter();
        for (lines, count) in self.sent.drain(..) {
            let own: Vec<_> = outcomes.by_ref().take(count).collect();
            match own.iter().find_map(|outcome| outcome.problem()) {
                Some(problem) if problem.code() == Code::NotFound => {
                    self.report.refuse(lines, format!("{problem}. Make the tenant first, with `grantbook tenants put`"))
                }
                Some(problem) => self.report.refuse(lines, problem.to_string()),
                None if own.iter().all(|outcome| outcome.unchanged()) => self.report.unchanged += 1,
                None => self.report.changed += 1,
            }
        }
    }

    /// What to say when the batch under way could not be sent.
    pub fn stopped(&self) -> String {
        format!(
            "the import stopped at line {}; running it again goes on from there",
            self.sent.first().map_or(0, |(lines, _)| lines[0])
        )
    }

    pub fn report(mut self) -> Report {
        self.report.refused.sort_by_key(|note| note.line);
        self.report
    }
}
