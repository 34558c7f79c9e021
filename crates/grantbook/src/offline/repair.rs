//! Shows what a damaged log has lost, and on request goes on without it.

use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Args;
use grantbook_engine::repair::{self, Diagnosis};
use grantbook_engine::{rotation, system_time};
use grantbook_schema::stored::Head;
use grantbook_schema::{Stream, Time};

use crate::data_dir::{self, DirOptions, MasterKeyOptions};
use crate::options::{KafkaOptions, REQUEST};
use crate::tables::printable;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    directory: DirOptions,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    master_key: MasterKeyOptions,
    /// Repairs this partition, or `definitions`, even if its log looks whole: only a node can miss a removed tail.
    #[arg(long, help_heading = REQUEST, value_parser = stream)]
    partition: Option<Stream>,
    /// Also sets back to now the time of any stream that a wrong clock has stamped in the future.
    #[arg(long, help_heading = REQUEST)]
    set_time_back: bool,
    /// A note that stays in the log with the repair.
    #[arg(long, help_heading = REQUEST, default_value = "")]
    reason: String,
    /// Accepts the loss, and writes the repair.
    #[arg(long, help_heading = REQUEST)]
    yes: bool,
}

fn stream(text: &str) -> Result<Stream, String> {
    match text {
        "definitions" => Ok(Stream::DEFINITIONS),
        number => number
            .parse::<u16>()
            .map(|number| Stream::partition(number.into()))
            .map_err(|_| "give a number, or definitions".to_owned()),
    }
}

pub async fn run(options: Options) -> Result<ExitCode> {
    let (directory, log, ledger) = super::open(options.directory.or(data_dir::DEFAULT), &options.kafka).await?;
    ensure!(
        options.partition.is_none_or(|named| ledger.streams().any(|stream| stream == named)),
        "the ledger has no such partition"
    );
    let has_models = directory.read_models().exists() && !directory.is_in_use();
    let checkpoints =
        if has_models { repair::checkpoints(&directory.read_models(), &ledger)? } else { Default::default() };
    let now = if ledger.genesis.test_clock { Time::MIN } else { system_time() };

    let (mut wanted, mut definitions_read) = (Vec::new(), 0);
    // The definitions come last, because the partitions know how far they once reached.
    for stream in ledger
        .streams()
        .skip(1)
        .chain([Stream::DEFINITIONS])
        .filter(|stream| options.partition.is_none_or(|named| named == *stream))
    {
        let read_by_writers = (stream == Stream::DEFINITIONS).then(|| Head {
            height: definitions_read,
            time: Some(now),
            ..Head::default()
        });
        let seen = read_by_writers.into_iter().chain(checkpoints.get(&stream).cloned()).max_by_key(|head| head.height);
        let diagnosis = Diagnosis::of(&*log, &ledger, stream, seen).await?;
        definitions_read = definitions_read.max(diagnosis.definitions_read);
        let sets_back = options.set_time_back && !ledger.genesis.test_clock && diagnosis.is_ahead_of(now);
        if diagnosis.is_damaged() || sets_back || options.partition.is_some() {
            describe(&diagnosis, sets_back);
            wanted.push((diagnosis.head().time.filter(|_| !sets_back).map_or(now, |time| time.max(now)), diagnosis));
        }
    }
    let lacks_keys = rotation::current_id(&*log, &ledger).await?.is_none();
    if lacks_keys {
        println!(
            "The erasable keys are missing:\n  lost: every personal detail so far, and every master key but the one given now"
        );
    }
    if wanted.is_empty() && !lacks_keys {
        println!(
            "No damage was found. If a node says that it has read further than the log reaches, name that --partition."
        );
    } else if !options.yes {
        println!("\nNothing was changed. To accept this, run the command again with --yes.");
        return Ok(ExitCode::from(1));
    }
    if lacks_keys {
        rotation::found(&*log, ledger.genesis.master_key, options.master_key.required(&directory)?.id()).await?;
        println!("Started the erasable keys afresh.");
    }
    for (time, diagnosis) in wanted {
        diagnosis.repair(&*log, &ledger, &options.reason, time).await?;
        println!("Repaired {}.", diagnosis.stream);
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(diagnosis: &Diagnosis, sets_back: bool) {
    let when = |head: &Head| head.time.map_or("the beginning".to_owned(), |time| time.to_string());
    println!("{}:", diagnosis.stream);
    if diagnosis.is_empty {
        println!("  it is empty: all that it held is lost");
    }
    for loss in diagnosis.losses() {
        println!("  damaged at offset {}: {}", loss.offset, loss.cause);
        match loss.resumes {
            Some((0, _)) => println!("  no accepted record is lost there"),
            Some((1, time)) => println!("  lost: 1 record, between {} and {time}", when(&loss.after)),
            Some((records, time)) => println!("  lost: {records} records, between {} and {time}", when(&loss.after)),
            None => println!("  lost: whatever was accepted after {}", when(&loss.after)),
        }
    }
    if let Some(seen) = &diagnosis.lost_head {
        let (records, head) = (seen.height - diagnosis.head().height, diagnosis.head());
        println!("  lost: at least {records} records that had been read, between {} and {}", when(head), when(seen));
    }
    for (tenant, sequences) in &diagnosis.gaps {
        let owner =
            if tenant.is_empty() { "the definitions".to_owned() } else { format!("tenant {}", printable(tenant)) };
        println!("  lost: events {} to {} of {owner}", sequences.start(), sequences.end());
    }
    if sets_back {
        println!("  its time goes back from {} to now", when(diagnosis.head()));
    }
    if !diagnosis.is_damaged() && !sets_back {
        println!("  whole up to {}; whatever a node has read beyond that is lost", when(diagnosis.head()));
    }
}
