//! Developer commands: `cargo xtask COMMAND`.

mod bench;
mod dist;
mod installs;
mod kafka;
mod licences;
mod releases;
mod tools;
mod upgrades;

use std::process::Command;

use anyhow::{Result, bail};

use kafka::Broker;
use releases::{Profile, Release};
use tools::{Tool, build_beside_product, cargo, root, run, target};

const USAGE: &str = "\
cargo xtask COMMAND

  test [PYTEST ARGS]         Installs what the tests need, starts Apache Kafka, and runs them all, or the black-box tests named
  upgrades [PYTEST ARGS]     Builds release 0.1.0, and tests this build beside it: the same answers, a rolling upgrade, the old client
  lint                       Checks formatting, lints with warnings denied, and the dependencies' licences
  ci                         Runs lint, then test
  kafka [PORT]               Runs one Apache Kafka broker on loopback, on port 19092 unless told, until it is interrupted
  release VERSION [--debug]  Builds an earlier release from git, in target/releases, and prints the binary's path
  bench [ARGS]               Measures Grantbook beside its peers, or itself. `cargo xtask bench --help` lists the suites and options
  sim [ARGS]                 Runs the engine through seeded faults. `cargo xtask sim --help` lists the arguments
  fuzz [CASES]               Runs the parsers' fuzz tests with new seeds, on 200,000 cases each unless told
  dist                       Makes an archive of the binary, its shell completions and the manual, in target/dist
  installs                   Installs the last commit from git, from its packed crates and from the archive, and follows the README with each";

const SCRIPT: &str = "crates/console/assets/console.js";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    std::env::set_current_dir(root())?;
    let Some((command, rest)) = arguments.split_first() else {
        bail!("usage: {USAGE}");
    };
    match (command.as_str(), rest) {
        ("test", _) => test(rest),
        ("upgrades", _) => upgrades::test(rest),
        ("lint", []) => lint(),
        ("ci", []) => ci(),
        ("kafka", []) => run_broker(19092),
        ("kafka", [port]) => run_broker(port.parse()?),
        ("release", [version]) => build_release(version, Profile::Release),
        ("release", [version, flag]) if flag == "--debug" => build_release(version, Profile::Debug),
        ("bench", _) => bench::measure(rest),
        ("sim", _) => run(build_beside_product("sim")?.args(rest)),
        ("fuzz", []) => fuzz("200000"),
        ("fuzz", [cases]) => fuzz(cases),
        ("dist", []) => make_archive(),
        ("installs", []) => installs::check(),
        _ => bail!("usage: {USAGE}"),
    }
}

fn ci() -> Result<()> {
    lint()?;
    test(&[])
}

fn run_broker(port: u16) -> Result<()> {
    let broker = Broker::start(port)?;
    println!("Apache Kafka is running. Use --kafka {0}, or GRANTBOOK_TEST_KAFKA={0}. Ctrl-C stops it.", broker.address);
    broker.wait()
}

fn build_release(version: &str, profile: Profile) -> Result<()> {
    let binary = Release::find(version)?.build(profile)?;
    println!("{}", binary.display());
    Ok(())
}

fn make_archive() -> Result<()> {
    let archive = dist::make()?;
    println!("{}", archive.display());
    Ok(())
}

fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    run(cargo().args(["clippy", "--locked", "--workspace", "--all-targets", "--", "--deny", "warnings"]))?;
    licences::check(&licences::dependencies()?)?;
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

fn fuzz(cases: &str) -> Result<()> {
    let seed = std::time::UNIX_EPOCH.elapsed()?.as_secs().to_string();
    eprintln!("PROPTEST_RNG_SEED={seed}");
    run(cargo()
        .args(["test", "--locked", "--workspace", "--lib", "fuzz"])
        .env("PROPTEST_CASES", cases)
        .env("PROPTEST_RNG_SEED", seed))
}
