//! What each crate may depend on. Its manifest is where it would come to know more.

use std::fs;
use std::path::Path;

/// A crate, the workspace's crates that it may use, and the libraries that it may not.
const BOUNDARIES: [(&str, &[&str], &[&str]); 9] = [
    ("schema", &[], &["tokio"]),
    ("domain", &["schema"], &["tokio", "futures", "fastrand", "aws-lc-rs", "tracing"]),
    ("log", &["schema"], &[]),
    ("projection", &["schema", "domain"], &["tokio", "hyper", "rdkafka"]),
    ("engine", &["schema", "domain", "log", "projection"], &["hyper", "reqwest", "rdkafka", "rusqlite"]),
    ("sheets", &["schema"], &["tokio", "reqwest"]),
    ("api", &["schema", "log", "engine", "sheets"], &["rusqlite"]),
    ("console", &["schema", "engine", "api", "sheets"], &["rdkafka", "rusqlite"]),
    ("client", &["schema"], &["rdkafka", "rusqlite"]),
];

fn crates() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn dependencies(name: &str) -> Vec<String> {
    let manifest = fs::read_to_string(crates().join(name).join("Cargo.toml")).unwrap();
    let lines =
        manifest.lines().skip_while(|line| *line != "[dependencies]").skip(1).take_while(|line| !line.is_empty());
    lines.map(|line| line.split(['.', ' ']).next().unwrap().to_owned()).collect()
}

#[test]
fn no_crate_knows_what_it_must_not() {
    for (name, allowed, banned) in BOUNDARIES {
        assert!(!dependencies(name).is_empty(), "{name}");
        for dependency in dependencies(name) {
            let is_allowed = dependency
                .strip_prefix("grantbook-")
                .map_or(!banned.contains(&&*dependency), |own| allowed.contains(&own));
            assert!(is_allowed && (dependency != "sled" || name == "projection"), "{name} depends on {dependency}");
        }
    }
    assert!(!dependencies("grantbook").iter().any(|name| name == "grantbook-domain"), "the binary knows the rules");
}

fn source_of(directory: &Path) -> String {
    let read = |path: &Path| if path.is_dir() { source_of(path) } else { fs::read_to_string(path).unwrap() };
    fs::read_dir(directory).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn every_dependency_is_used() {
    for entry in fs::read_dir(crates()).unwrap().map(Result::unwrap) {
        let (name, source) = (entry.file_name().into_string().unwrap(), source_of(&entry.path().join("src")));
        for dependency in dependencies(&name) {
            assert!(
                source.contains(&format!("{}::", dependency.replace('-', "_"))),
                "{name} does not use {dependency}"
            );
        }
    }
}
