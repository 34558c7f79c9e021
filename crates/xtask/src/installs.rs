//! Installs Grantbook outside the checkout in each way that is offered, and follows the README with each binary.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::dist;
use crate::tools::{self, Tool, cargo, root, run, target};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const LIBRARIES: [&str; 9] = ["api", "client", "console", "domain", "engine", "log", "projection", "schema", "sheets"];

pub fn check() -> Result<()> {
    tools::provide(&[Tool::CURL])?;
    let home = tempfile::tempdir()?;
    let (home, python) = (home.path(), tools::python()?);
    let follow_readme = |binary: &Path| {
        run(Command::new(&python).args(["-m", "pytest", "tests/manual/test_readme.py"]).env("GRANTBOOK_BIN", binary))
    };
    // Away from .cargo/config.toml. The two installs share only their compiled dependencies.
    let install = |place: &str| {
        let mut install = cargo();
        install.current_dir(home).env_remove("LIBSQLITE3_FLAGS").env("CARGO_PROFILE_RELEASE_LTO", "thin");
        install.args(["install", "--locked", "--root", place, "--target-dir"]).arg(target().join("installs"));
        install
    };

    run(install("from-git").args(["--git", &format!("file://{}", root().display()), "grantbook"]))?;
    follow_readme(&home.join("from-git/bin/grantbook"))?;

    run(cargo().args(["package", "--locked", "--workspace", "--no-verify"]))?;
    let mut patches = "[patch.crates-io]\n".to_owned();
    for name in LIBRARIES.map(|name| format!("grantbook-{name}")) {
        unpack(&target().join(format!("package/{name}-{VERSION}.crate")), home)?;
        patches += &format!("{name} = {{ path = \"../{name}-{VERSION}\" }}\n");
    }
    unpack(&target().join(format!("package/grantbook-{VERSION}.crate")), home)?;
    // The patches stand in for the registry.
    let manifest = home.join(format!("grantbook-{VERSION}/Cargo.toml"));
    fs::write(&manifest, fs::read_to_string(&manifest)? + &patches)?;
    run(install("from-crates").args(["--path", &format!("grantbook-{VERSION}")]))?;
    follow_readme(&home.join("from-crates/bin/grantbook"))?;

    unpack(&dist::make()?, home)?;
    follow_readme(&home.join(dist::name()).join("grantbook"))
}

fn unpack(archive: &Path, into: &Path) -> Result<()> {
    run(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(into))
}
