//! Finds the server and the key that a client command uses.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use grantbook_client::Client;

use crate::data_dir::{self, DataDir, DirOptions};
use crate::files;

const SERVER_DEFAULT: &str = "http://127.0.0.1:7420";

#[derive(Args)]
pub struct Connection {
    /// Prints the API's own JSON, in place of a table.
    #[arg(long)]
    pub json: bool,
    /// The server. [default: the one that runs on the data directory, or http://127.0.0.1:7420]
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// The API key. [default: GRANTBOOK_ADMIN_KEY, or the key in the data directory]
    #[arg(id = "api-key", long = "key", value_name = "SECRET")]
    key: Option<String>,
    #[arg(long, hide = true)]
    admin_key: Option<String>,
    #[command(flatten)]
    directory: DirOptions,
    /// Certificates, in PEM, to trust beside the system's.
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// How long to go on retrying a server that is busy.
    #[arg(long, default_value_t = 15)]
    timeout_seconds: u32,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let directory = self.find_directory();
        let server = self.find_server(&directory)?;
        let key = self.find_key(&directory)?;
        let authorities = match &self.tls_ca {
            Some(path) => files::read_text(path)?,
            None => String::new(),
        };
        let client = Client::builder(server.as_str(), key.trim())
            .authorities(authorities.as_bytes())
            .deadline(Duration::from_secs(self.timeout_seconds.into()))
            .fail_fast()
            .build()?;
        Ok(client)
    }

    /// The demo's directory is used only while the demo alone is running.
    fn find_directory(&self) -> DataDir {
        if let Some(path) = &self.directory.data_dir {
            return DataDir::at(path);
        }
        let real = DataDir::at(Path::new(data_dir::DEFAULT));
        let demo = DataDir::at(Path::new(data_dir::DEMO_DEFAULT));
        if demo.is_in_use() && !real.is_in_use() { demo } else { real }
    }

    fn find_server(&self, directory: &DataDir) -> Result<String> {
        if let Some(server) = &self.server {
            return Ok(server.clone());
        }
        Ok(directory.read(data_dir::ADDRESS)?.unwrap_or_else(|| SERVER_DEFAULT.to_owned()))
    }

    fn find_key(&self, directory: &DataDir) -> Result<String> {
        let given = [&self.key, &self.admin_key].into_iter().flatten().find(|key| !key.is_empty());
        if let Some(key) = given {
            return Ok(key.clone());
        }
        directory.read(data_dir::ADMIN_KEY)?.context(
            "no key was found: start a server here with `grantbook serve`, or set GRANTBOOK_KEY, or give its --data-dir",
        )
    }
}
