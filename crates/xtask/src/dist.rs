//! Packs the release binary with its shell completions, its licence and its manual.

use std::env::consts::{ARCH, OS};
use std::fs::{self, File};
use std::process::Command;

use anyhow::Result;

use crate::tools::{cargo, run, target};

const COMPLETIONS: [(&str, &str); 3] = [("bash", "grantbook.bash"), ("zsh", "_grantbook"), ("fish", "grantbook.fish")];

pub fn make() -> Result<()> {
    run(cargo().args(["build", "--locked", "--release", "--package", "grantbook"]))?;
    let (name, home) = (format!("grantbook-{}-{ARCH}-{OS}", env!("CARGO_PKG_VERSION")), target().join("dist"));
    let (folder, archive) = (home.join(&name), home.join(format!("{name}.tar.gz")));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(folder.join("completions"))?;
    fs::copy(target().join("release/grantbook"), folder.join("grantbook"))?;
    for (shell, file) in COMPLETIONS {
        run(Command::new(folder.join("grantbook"))
            .args(["completions", shell])
            .stdout(File::create(folder.join("completions").join(file))?))?;
    }
    run(Command::new("cp").args(["-R", "README.md", "LICENSE", "docs", "deploy", "proto"]).arg(&folder))?;
    run(Command::new("tar").arg("-czf").arg(&archive).arg("-C").arg(&home).arg(&name))?;
    println!("{}", archive.display());
    Ok(())
}
