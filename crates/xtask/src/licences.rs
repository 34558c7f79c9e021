//! The licences of all that goes into the binary.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use spdx::{Expression, ParseMode};

use crate::tools::{cargo, output};

/// None asks more of a user of the binary than to keep its notice.
const ALLOWED: [&str; 12] = [
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CC0-1.0",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "MIT-0",
    "Unicode-3.0",
    "Zlib",
];
/// Deep enough for the C libraries that some crates carry.
const NOTICE_DEPTH_MAX: usize = 2;

struct Dependency {
    title: String,
    licence: String,
    directory: PathBuf,
}

/// Build dependencies count too, because that is how OpenSSL's source arrives.
fn dependencies() -> Result<Vec<Dependency>> {
    let tree = output(cargo().args([
        "tree",
        "--locked",
        "--package",
        "grantbook",
        "--edges",
        "normal,build",
        "--prefix",
        "none",
    ]))?;
    let used: BTreeSet<String> =
        tree.lines().map(|line| line.split(' ').take(2).collect::<Vec<_>>().join(" ")).collect();
    let metadata: Value = serde_json::from_str(&output(cargo().args([
        "metadata",
        "--locked",
        "--format-version",
        "1",
        "--filter-platform",
        "host-tuple",
    ]))?)?;
    let dependency = |package: &Value| {
        Some(Dependency {
            title: format!("{} v{}", package["name"].as_str()?, package["version"].as_str()?),
            licence: package["license"].as_str().unwrap_or("none stated").to_owned(),
            directory: Path::new(package["manifest_path"].as_str()?).parent()?.to_owned(),
        })
    };
    let packages = metadata["packages"].as_array().context("cargo lists no packages")?;
    let found: Vec<Dependency> =
        packages.iter().filter_map(dependency).filter(|one| used.contains(&one.title)).collect();
    ensure!(found.len() == used.len(), "cargo describes {} of the {} packages", found.len(), used.len());
    Ok(found)
}

fn is_allowed(licence: &str) -> bool {
    let is_listed = |wanted: &spdx::LicenseReq| wanted.license.id().is_some_and(|id| ALLOWED.contains(&id.name));
    Expression::parse_mode(licence, ParseMode::LAX).is_ok_and(|expression| expression.evaluate(is_listed))
}

pub fn check() -> Result<()> {
    let all = dependencies()?;
    let refused: Vec<String> = all
        .iter()
        .filter(|one| !is_allowed(&one.licence))
        .map(|one| format!("{} ({})", one.title, one.licence))
        .collect();
    ensure!(refused.is_empty(), "these licences are not among those allowed: {}", refused.join(", "));
    eprintln!("The licences of {} packages are allowed.", all.len());
    Ok(())
}

/// Each dependency's licence, with the notices that it ships. A text that many share is given once.
pub fn notices() -> Result<String> {
    let (mut text, mut given) = (String::new(), std::collections::BTreeMap::new());
    for Dependency { title, licence, directory } in dependencies()? {
        text += &format!("==== {title}: {licence}\n\n");
        for path in notices_in(&directory, NOTICE_DEPTH_MAX)? {
            let (name, notice) =
                (path.strip_prefix(&directory)?.display(), String::from_utf8_lossy(&fs::read(&path)?).into_owned());
            let own = format!("{name} of {title}");
            text += &match given.entry(notice.clone()).or_insert(own.clone()) {
                first if *first == own => format!("-- {name}\n\n{notice}\n\n"),
                first => format!("-- {name}: the same as {first}\n\n"),
            };
        }
    }
    Ok(text)
}

fn notices_in(directory: &Path, depth: usize) -> Result<BTreeSet<PathBuf>> {
    let mut found = BTreeSet::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_uppercase();
        if path.is_dir() && depth > 1 {
            found.extend(notices_in(&path, depth - 1)?);
        } else if path.is_file() && ["LICEN", "COPYING", "NOTICE"].iter().any(|start| name.starts_with(start)) {
            found.insert(path);
        }
    }
    Ok(found)
}

#[test]
fn a_licence_that_binds_the_user_is_refused() {
    for licence in ["MIT", "MIT/Apache-2.0", "GPL-3.0-only OR MIT", "ISC AND (Apache-2.0 OR ISC)"] {
        assert!(is_allowed(licence), "{licence}");
    }
    for licence in ["GPL-3.0-only", "MIT AND AGPL-3.0-only", "none stated", ""] {
        assert!(!is_allowed(licence), "{licence}");
    }
}
