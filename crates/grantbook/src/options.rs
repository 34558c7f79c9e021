//! Options that several commands share, and how the environment and a TOML file stand in for flags.

use std::collections::{BTreeMap, BTreeSet};
use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Arg, Args, Command, ValueEnum, value_parser};
use grantbook_log::kafka::Cluster;
use tracing_subscriber::EnvFilter;

use crate::files;

/// Arguments under this heading say what one command does. They are no settings, and come from flags alone.
pub const REQUEST: &str = "Request";

#[derive(Args)]
pub struct KafkaOptions {
    /// Keeps the log on these Kafka brokers, in place of the data directory.
    #[arg(long, value_name = "HOST:PORT,...")]
    pub kafka: Option<String>,
    /// Starts the name of every topic and consumer group.
    #[arg(long, default_value = "grantbook")]
    pub topic_prefix: String,
    /// A librdkafka setting, such as security.protocol=SASL_SSL. Repeat it, or put each on a line of its own.
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = '\n')]
    kafka_setting: Vec<String>,
}

impl KafkaOptions {
    pub fn cluster(&self) -> Result<Option<Cluster>> {
        let Some(brokers) = self.kafka.as_ref().filter(|brokers| !brokers.is_empty()) else { return Ok(None) };
        let mut settings = BTreeMap::new();
        for setting in self.kafka_setting.iter().map(|setting| setting.trim()).filter(|setting| !setting.is_empty()) {
            let (name, value) = setting.split_once('=').context("write each --kafka-setting as NAME=VALUE")?;
            // A certificate given inline needs line breaks, which here separate settings.
            let value = if name.ends_with(".pem") { value.replace("\\n", "\n") } else { value.trim().to_owned() };
            settings.insert(name.trim().to_owned(), value);
        }
        Ok(Some(Cluster::new(brokers, &self.topic_prefix, settings)?))
    }

    pub fn required(&self) -> Result<Cluster> {
        self.cluster()?.context("say where Kafka is, with --kafka HOST:PORT")
    }
}

#[derive(Args)]
pub struct LogOptions {
    /// How the server's own log is written, on standard error.
    #[arg(long, default_value = "text")]
    log_format: LogFormat,
    /// What that log shows: error, warn, info or debug, or a tracing filter.
    #[arg(long, default_value = "info")]
    log_level: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogOptions {
    pub fn install(&self) -> Result<()> {
        let filter =
            EnvFilter::try_new(format!("warn,{},sled=off,rdkafka=off,rustls_platform_verifier=off", self.log_level))
                .context("--log-level")?;
        // A full disk under the log must not panic the server.
        let log =
            tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
        match self.log_format {
            LogFormat::Text => log.with_target(false).with_ansi(std::io::stderr().is_terminal()).init(),
            LogFormat::Json => log.json().flatten_event(true).init(),
        }
        std::panic::set_hook(Box::new(|panic| {
            match panic.location().is_some_and(|place| place.file().contains("/sled-")) {
                // The read models catch it, and say what they do about it.
                true => tracing::debug!("{panic}"),
                false => tracing::error!("{panic}"),
            }
        }));
        Ok(())
    }
}

/// Lets every setting of every command come from the environment, and else from the configuration file.
pub fn configure(command: Command) -> Result<Command> {
    let file = match config_path() {
        Some(path) => read_config(&path).with_context(|| format!("in {}", path.display()))?,
        None => BTreeMap::new(),
    };
    let mut known = BTreeSet::new();
    let command = with_sources(command, &file, &mut known);
    if let Some(unknown) = file.keys().find(|name| !known.contains(*name)) {
        bail!("the configuration file sets `{unknown}`, which is no option; `grantbook serve --help` lists them");
    }
    let config = Arg::new("config").long("config").global(true).env("GRANTBOOK_CONFIG").value_name("FILE");
    Ok(command.arg(config.value_parser(value_parser!(PathBuf)).help("Takes options from this TOML file")))
}

fn with_sources(command: Command, file: &BTreeMap<String, Vec<String>>, known: &mut BTreeSet<String>) -> Command {
    let command = command.mut_subcommands(|inner| with_sources(inner, file, known));
    command.mut_args(|arg| {
        let Some(name) =
            arg.get_long().filter(|_| arg.get_help_heading() != Some(REQUEST)).map(|long| long.replace('-', "_"))
        else {
            return arg;
        };
        let arg = arg.env(format!("GRANTBOOK_{}", name.to_uppercase())).hide_env(true);
        let arg = match file.get(&name) {
            Some(values) if arg.get_action().takes_values() => arg.default_values(values).hide_default_value(true),
            Some(values) => arg.default_values(values),
            None => arg,
        };
        known.insert(name);
        arg
    })
}

/// Found before the arguments are parsed, because the file gives their defaults.
fn config_path() -> Option<PathBuf> {
    let mut arguments = std::env::args_os().take_while(|argument| argument != "--");
    while let Some(argument) = arguments.next() {
        match argument.to_str().and_then(|argument| argument.strip_prefix("--config")) {
            Some("") => return arguments.next().map(PathBuf::from),
            Some(rest) if rest.starts_with('=') => return Some(rest[1..].into()),
            _ => {}
        }
    }
    std::env::var_os("GRANTBOOK_CONFIG").filter(|path| !path.is_empty()).map(PathBuf::from)
}

fn read_config(path: &std::path::Path) -> Result<BTreeMap<String, Vec<String>>> {
    let text = files::read_text(path)?;
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        // The parser's own display quotes the line, which may hold a secret.
        let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
        anyhow::anyhow!("line {line}: {}", error.message())
    })?;
    let mut options = BTreeMap::new();
    for (name, value) in table {
        let (name, values) = (name.replace('-', "_"), flatten("", value));
        let values = if name == "kafka" { vec![values.join(",")] } else { values };
        if options.insert(name.clone(), values).is_some() {
            bail!("`{name}` is set twice");
        }
    }
    Ok(options)
}

/// A value as flags would give it. A table becomes NAME=VALUE pairs, with the names of inner tables joined by dots.
fn flatten(name: &str, value: toml::Value) -> Vec<String> {
    let text = match value {
        toml::Value::Array(values) => return values.into_iter().flat_map(|value| flatten(name, value)).collect(),
        toml::Value::Table(table) => {
            let inner = |(key, value)| flatten(format!("{name}.{key}").trim_start_matches('.'), value);
            return table.into_iter().flat_map(inner).collect();
        }
        toml::Value::String(text) => text,
        toml::Value::Datetime(time) => time.to_string(),
        other => other.to_string(),
    };
    vec![if name.is_empty() { text } else { format!("{name}={}", text.replace('\n', "\\n")) }]
}
