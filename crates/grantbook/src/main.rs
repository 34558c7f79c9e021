//! The `grantbook` binary: the command line, configuration and wiring. It holds no business rule.

mod backtest;
mod config;
mod data_dir;
mod demo;
mod files;
mod offline;
mod options;
mod remote;
mod serve;
mod sheets;
mod tables;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use config::Configuration;
use remote::Catalog;
use serve::Mode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The deepest access rule recurses through several megabytes in a build without optimisation.
const STACK_BYTES: usize = 32 << 20;
/// A call that Kafka never answers must not keep the process alive.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// An event-sourced entitlement ledger: what each customer may do, how much is left, and why.
#[derive(Parser)]
#[command(
    name = "grantbook",
    version,
    after_help = "Each option is also GRANTBOOK_<NAME>, and a key of the --config file."
)]
struct Arguments {
    #[command(subcommand)]
    command: Local,
}

/// The commands that are more than one operation. The others are made from the schema.
#[derive(Subcommand)]
enum Local {
    /// Runs a node.
    Serve(serve::Options),
    /// Runs a node with sample data, and prints things to try.
    Demo(serve::Options),
    /// Loads subjects, licenses or orders from CSV or xlsx. Running it twice changes nothing.
    Import(sheets::import::Options),
    /// Writes subjects, licenses, orders, usage or statements as CSV or xlsx.
    Export(sheets::export::Options),
    /// Replays what tenants asked for under proposed definitions, and shows the difference. It writes nothing.
    Backtest(backtest::Options),
    /// Checks the hash chains, and the read models as far as they reach. It needs no secret.
    Verify(offline::verify::Options),
    /// Copies the ledger and its erasable keys to a new directory, while it is served.
    Backup(offline::backup::Options),
    /// Verifies a backup, and restores it to an empty data directory or topic prefix.
    Restore(offline::backup::Options),
    /// Replaces the master key, while the ledger is served. Run it again to resume.
    RotateMasterKey(offline::rotate::Options),
    /// Builds a stopped node's read models again from the log.
    Rebuild(offline::rebuild::Options),
    /// Moves a stopped embedded ledger to Kafka. Run it again to resume.
    Migrate(offline::migrate::Options),
    /// Shows what a damaged log has lost and, with --yes, goes on without it.
    Repair(offline::repair::Options),
    /// Lists the inbound messages that were set aside, and sends them again.
    #[command(subcommand)]
    DeadLetters(offline::dead_letters::Command),
    /// Prints the script that completes this program's arguments in a shell.
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    match run() {
        Ok(code) => code,
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", tables::printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}

/// Whatever reads the output, such as `head`, has had enough.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn run() -> Result<ExitCode> {
    let catalog = Catalog::new();
    let command = catalog.extend(Arguments::command());
    let configuration = Configuration::load(&command)?;
    let mut command = configuration.apply(command);
    let matches = command.get_matches_mut();
    let runtime = tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build()?;
    let result = runtime.block_on(dispatch(&catalog, &configuration, &mut command, &matches));
    runtime.shutdown_timeout(EXIT_TIMEOUT);
    result
}

async fn dispatch(
    catalog: &Catalog,
    configuration: &Configuration,
    root: &mut clap::Command,
    matches: &ArgMatches,
) -> Result<ExitCode> {
    if let Some((operation, matches)) = catalog.chosen(matches) {
        return remote::run(catalog, operation, matches).await;
    }
    match Arguments::from_arg_matches(matches)?.command {
        Local::Serve(options) => serve::run(options, Mode::Real, configuration.unused(root, matches)).await?,
        Local::Demo(options) => serve::run(options, Mode::Demo, configuration.unused(root, matches)).await?,
        Local::Import(options) => return sheets::import::run(options).await,
        Local::Export(options) => sheets::export::run(options).await?,
        Local::Backtest(options) => return backtest::run(catalog, options).await,
        Local::Verify(options) => return offline::verify::run(options).await,
        Local::Backup(options) => offline::backup::back_up(options).await?,
        Local::Restore(options) => offline::backup::restore(options).await?,
        Local::RotateMasterKey(options) => offline::rotate::run(options).await?,
        Local::Rebuild(options) => offline::rebuild::run(options).await?,
        Local::Migrate(options) => offline::migrate::run(options).await?,
        Local::Repair(options) => return offline::repair::run(options).await,
        Local::DeadLetters(command) => offline::dead_letters::run(command).await?,
        Local::Completions { shell } => print_completions(shell, root)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell, root: &mut clap::Command) -> io::Result<()> {
    // The generator panics if it cannot write, so it is not given a pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, root, "grantbook", &mut script);
    io::stdout().write_all(&script)
}
