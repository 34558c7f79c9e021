//! Packs the release binary with its shell completions, its licences and its manual.

use std::env::consts::{ARCH, OS};
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::licences;
use crate::tools::{cargo, output, run, target};

const COMPLETIONS: [(&str, &str); 3] = [("bash", "grantbook.bash"), ("zsh", "_grantbook"), ("fish", "grantbook.fish")];

/// The manual's links and commands reach all of these.
const PACKED: [&str; 7] =
    ["README.md", "CONTRIBUTING.md", "LICENSE", "docs", "deploy", "proto", "crates/grantbook/samples"];

pub fn name() -> String {
    format!("grantbook-{}-{ARCH}-{OS}", env!("CARGO_PKG_VERSION"))
}

/// Returns the archive's path.
pub fn make() -> Result<PathBuf> {
    licences::check()?;
    run(cargo().args(["build", "--locked", "--release", "--package", "grantbook"]))?;
    let (name, home) = (name(), target().join("dist"));
    let (folder, archive) = (home.join(&name), home.join(format!("{name}.tar.gz")));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(folder.join("completions"))?;
    fs::copy(target().join("release/grantbook"), folder.join("grantbook"))?;
    for (shell, file) in COMPLETIONS {
        run(Command::new(folder.join("grantbook"))
            .args(["completions", shell])
            .stdout(File::create(folder.join("completions").join(file))?))?;
    }
    fs::write(folder.join("THIRD-PARTY-NOTICES"), licences::notices()?)?;
    // Only tracked files: following the manual leaves data and keys among the examples.
    for file in output(Command::new("git").arg("ls-files").args(PACKED))?.lines() {
        folder.join(file).parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::copy(file, folder.join(file))?;
    }
    run(Command::new("tar").arg("-czf").arg(&archive).arg("-C").arg(&home).arg(&name))?;
    Ok(archive)
}
