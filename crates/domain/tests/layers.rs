//! Holds the domain to its layers, by reading what each file imports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use syn::{Item, UseTree};

/// Each may use itself and those before it.
const LAYERS: &[&str] =
    &["base", "model", "account", "evolve", "commands", "queries", "decide", "retries", "workflows", "backtest"];

/// The tables that say what is used, held and left.
const BALANCE_TABLES: &[&str] = &[
    "OPEN_LICENSES",
    "USED_UP_LICENSES",
    "PERIODS",
    "PINNED_PERIODS",
    "HELD",
    "SEAT_POOLS",
    "FLOATING_SEATS",
    "SHARED_COUNTERS",
    "COUNTER_PAGES",
];

/// A path from the crate's root, such as `["model", "orders", "folds"]`.
type ModulePath = Vec<String>;

/// Every module of the rules, with the paths in this crate that it imports. Tests are left out.
fn imports() -> BTreeMap<ModulePath, Vec<ModulePath>> {
    let mut modules = BTreeMap::new();
    read_directory(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut modules);
    assert!(modules.len() > 100, "the sources were not found");
    modules
}

fn read_directory(directory: &Path, parent: &[String], modules: &mut BTreeMap<ModulePath, Vec<ModulePath>>) {
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "story", "tests"].contains(&name) || name.ends_with("_tests") {
            continue;
        }
        let mut module = parent.to_vec();
        if name != "mod" {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            read_directory(&path, &module, modules);
        } else {
            let imported = read_file(&path, &module);
            modules.insert(module, imported);
        }
    }
}

fn read_file(path: &Path, module: &[String]) -> Vec<ModulePath> {
    let source = fs::read_to_string(path).unwrap();
    for line in source.lines().filter(|line| !line.trim_start().starts_with("//")) {
        let is_import = line.starts_with("use ") || line.contains(" use ");
        let has_path = line.contains("crate::") || line.contains("super::");
        assert!(is_import || !has_path, "{}: import it at the top, where this test sees it: {line}", path.display());
    }
    let mut imported = Vec::new();
    for item in syn::parse_file(&source).unwrap().items {
        if let Item::Use(item) = item {
            flatten(&item.tree, module.to_vec(), &mut imported);
        }
    }
    imported
}

/// A path into another crate comes out as one below this module that names no file, and so does no harm.
fn flatten(tree: &UseTree, mut path: ModulePath, paths: &mut Vec<ModulePath>) {
    match tree {
        UseTree::Path(step) => {
            match step.ident.to_string().as_str() {
                "crate" => path.clear(),
                "super" => path.truncate(path.len() - 1),
                name => path.push(name.to_owned()),
            }
            flatten(&step.tree, path, paths);
        }
        UseTree::Group(group) => {
            for item in &group.items {
                flatten(item, path.clone(), paths);
            }
        }
        UseTree::Name(leaf) => paths.push([path, vec![leaf.ident.to_string()]].concat()),
        UseTree::Rename(leaf) => paths.push([path, vec![leaf.ident.to_string()]].concat()),
        UseTree::Glob(_) => paths.push(path),
    }
}

/// Every module, with the other modules that it imports from.
fn graph() -> BTreeMap<ModulePath, BTreeSet<ModulePath>> {
    let imports = imports();
    let mut graph = BTreeMap::new();
    for (module, paths) in &imports {
        let mut used = BTreeSet::new();
        for path in paths {
            let mut file = path.clone();
            while !imports.contains_key(&file) {
                assert!(file.pop().is_some(), "{module:?} must import {path:?} from its layer, not from the root");
            }
            used.insert(file);
        }
        used.remove(module);
        graph.insert(module.clone(), used);
    }
    graph
}

fn layer_of(module: &[String]) -> usize {
    let layer = LAYERS.iter().position(|layer| *layer == module[0]);
    layer.unwrap_or_else(|| panic!("{} is in no layer", module.join("::")))
}

#[test]
fn a_layer_uses_only_those_before_it() {
    for (module, used) in graph() {
        for other in used {
            assert!(layer_of(&other) <= layer_of(&module), "{} uses {}", module.join("::"), other.join("::"));
        }
    }
}

#[test]
fn no_files_import_each_other_even_in_a_ring() {
    let mut left = graph();
    // Take away the files that use none of those left, or that none of them uses. Only rings remain.
    loop {
        let before = left.clone();
        left.retain(|module, used| {
            let uses_another = used.iter().any(|other| before.contains_key(other));
            let is_used = before.values().any(|used| used.contains(module));
            uses_another && is_used
        });
        if left.len() == before.len() {
            break;
        }
    }
    let rings: Vec<String> = left.keys().map(|module| module.join("::")).collect();
    assert!(rings.is_empty(), "these files are in a ring: {rings:#?}");
}

#[test]
fn only_the_account_touches_a_balance() {
    let imports = imports();
    for table in BALANCE_TABLES {
        let uses_table = |paths: &[ModulePath]| paths.iter().any(|path| path.last().unwrap() == table);
        let users: Vec<_> = imports.iter().filter(|(_, paths)| uses_table(paths)).map(|(module, _)| module).collect();
        assert!(!users.is_empty(), "there is no table {table}");
        assert!(users.iter().all(|module| module[0] == "account"), "{table} is used by {users:?}");
    }
}
