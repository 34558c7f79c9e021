//! Developer commands: `cargo xtask COMMAND`.

mod dist;
mod installs;
mod kafka;
mod licences;
mod tools;

use std::process::Command;

use anyhow::{Result, bail};

use kafka::Broker;
use tools::{Tool, cargo, root, run, target};

const USAGE: &str = "\
cargo xtask COMMAND

  test [PYTEST ARGS]  Installs what the tests need, starts Apache Kafka, and runs them all, or the black-box tests named
  lint                Checks formatting, lints with warnings denied, and the dependencies' licences
  ci                  Runs lint, then test
  kafka [PORT]        Runs one Apache Kafka broker on loopback, on port 19092 unless told, until it is interrupted
  bench [ARGS]        Measures Grantbook beside its peers. `cargo xtask bench --help` lists the arguments
  sim [ARGS]          Runs the engine through seeded faults. `cargo xtask sim --help` lists the arguments
  fuzz [CASES]        Runs the parsers' fuzz tests with new seeds, on 200,000 cases each unless told
  dist                Makes an archive of the binary, its shell completions and the manual, in target/dist
  installs            Installs the last commit from git, from its packed crates and from the archive, and follows the README with each";

const SCRIPT: &str = "crates/console/assets/console.js";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    std::env::set_current_dir(root())?;
    match arguments.split_first().map(|(command, rest)| (command.as_str(), rest)) {
        Some(("test", rest)) => test(rest),
        Some(("lint", [])) => lint(),
        Some(("ci", [])) => lint().and_then(|()| test(&[])),
        Some(("kafka", port @ ([] | [_]))) => {
            let broker = Broker::start(port.first().map_or(Ok(19092), |port| port.parse())?)?;
            println!(
                "Apache Kafka is running. Use --kafka {0}, or GRANTBOOK_TEST_KAFKA={0}. Ctrl-C stops it.",
                broker.address
            );
            broker.wait()
        }
        Some(("bench", rest)) => bench(rest),
        Some(("sim", rest)) => run(released("sim")?.args(rest)),
        Some(("fuzz", cases @ ([] | [_]))) => fuzz(cases.first().map_or("200000", String::as_str)),
        Some(("dist", [])) => dist::make().map(|archive| println!("{}", archive.display())),
        Some(("installs", [])) => installs::check(),
        _ => bail!("usage: {USAGE}"),
    }
}

fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    run(cargo().args(["clippy", "--locked", "--workspace", "--all-targets", "--", "--deny", "warnings"]))?;
    licences::check()?;
    let python = tools::python()?;
    run(Command::new(&python).args(["-m", "ruff", "format", "--check", "."]))?;
    run(Command::new(&python).args(["-m", "ruff", "check", "."]))?;
    let modules = tools::javascript()?;
    run(Command::new(modules.join(".bin/eslint"))
        .args(["--max-warnings", "0", "--config", "crates/console/eslint.config.cjs", SCRIPT])
        .env("NODE_PATH", &modules))?;
    run(Command::new(modules.join(".bin/tsc")).args([
        "--noEmit",
        "--allowJs",
        "--checkJs",
        "--strict",
        "--target",
        "es2022",
        SCRIPT,
    ]))
}

fn test(pytest_arguments: &[String]) -> Result<()> {
    tools::provide(&[Tool::JAVA, Tool::MAVEN, Tool::KCAT, Tool::FAKETIME, Tool::OPENSSL, Tool::CURL, Tool::CHROMIUM])?;
    let python = tools::python()?;
    run(cargo().args(["build", "--locked", "--workspace", "--all-targets"]))?;
    let broker = Broker::start(tools::free_port()?)?;
    if pytest_arguments.is_empty() {
        run(cargo()
            .args(["test", "--locked", "--workspace"])
            .env("PROPTEST_RNG_SEED", "1")
            .env("GRANTBOOK_TEST_KAFKA", &broker.address))?;
    }
    run(Command::new(python)
        // Most of the tests' time is spent waiting for leases, rebalances and brokers.
        .args(["-m", "pytest", "--numprocesses", "3", "--dist", "loadfile"])
        .args(pytest_arguments)
        .env("GRANTBOOK_BIN", target().join("debug/grantbook"))
        .env("GRANTBOOK_TEST_KAFKA", &broker.address)
        .env("GRANTBOOK_TEST_KAFKA_LIBS", kafka::libraries()?))
}

/// Builds a developer's program for release. Building the product beside it keeps their dependencies' features alike.
fn released(program: &str) -> Result<Command> {
    let programs: &[&str] = if program == "bench" { &["--bins"] } else { &["--bin", program] };
    run(cargo()
        .args(["build", "--locked", "--release", "--package", "grantbook", "--package", program])
        .args(programs))?;
    Ok(Command::new(target().join("release").join(program)))
}

fn bench(arguments: &[String]) -> Result<()> {
    tools::provide(&[Tool::POSTGRESQL, Tool::REDIS])?;
    let mut bench = released("bench")?;
    // A broker that idles would only disturb the other suites. Every option takes a value.
    let is_suite =
        |index: usize| !arguments[index].starts_with('-') && (index == 0 || !arguments[index - 1].starts_with('-'));
    let names_none = !(0..arguments.len()).any(is_suite);
    let broker = (names_none || arguments.iter().any(|suite| suite == "kafka"))
        .then(|| Broker::start(tools::free_port()?))
        .transpose()?;
    run(bench.args(arguments).envs(broker.iter().map(|broker| ("GRANTBOOK_TEST_KAFKA", &broker.address))))
}

fn fuzz(cases: &str) -> Result<()> {
    let seed = std::time::UNIX_EPOCH.elapsed()?.as_secs().to_string();
    eprintln!("PROPTEST_RNG_SEED={seed}");
    run(cargo()
        .args(["test", "--locked", "--workspace", "--lib", "fuzz"])
        .env("PROPTEST_CASES", cases)
        .env("PROPTEST_RNG_SEED", seed))
}
