//! Imports point down. `docs/architecture.md` lists each crate's top-level modules from the bottom
//! up, and this fails if a module uses one that is listed after it, directly or by way of a name that
//! the crate's root exports. Code that is only compiled for tests may use anything.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Unicode's classes are slow to compile, and Rust's keywords do not need them.
fn regex(pattern: &str) -> Regex {
    Regex::new(&pattern.replace(r"\w", "[[:word:]]")).unwrap()
}

/// The first capture of each match.
fn captures<'a>(pattern: &str, text: &'a str) -> Vec<&'a str> {
    let pattern = regex(pattern);
    pattern
        .captures_iter(text)
        .map(|found| found.get(1).unwrap().as_str())
        .collect()
}

/// Each crate's modules as the manual lists them, in table rows whose first cell is the crate.
fn documented_layers() -> BTreeMap<String, Vec<String>> {
    let manual = fs::read_to_string(workspace().join("docs/architecture.md")).unwrap();
    let section = manual
        .split("\n## ")
        .find(|section| section.starts_with("Layers"))
        .unwrap();
    let mut layers = BTreeMap::<_, Vec<_>>::new();
    for row in section
        .lines()
        .filter(|line| line.starts_with("| `rodent-"))
    {
        let cells: Vec<_> = row
            .split('|')
            .map(|cell| captures("`([^`]+)`", cell))
            .collect();
        let modules = cells[2].iter().map(|module| module.to_string());
        layers
            .entry(cells[1][0].to_owned())
            .or_default()
            .extend(modules);
    }
    layers
}

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let entries = entries.filter(|path| path.file_stem().is_none_or(|stem| stem != "tests"));
    let files = entries.flat_map(|path| {
        if path.is_dir() {
            source_files(&path)
        } else {
            vec![path]
        }
    });
    files
        .filter(|path| path.extension().is_some_and(|extension| extension == "rs"))
        .collect()
}

/// A file without its comments and its closing module of tests.
fn code_of(file: &Path) -> String {
    let text = fs::read_to_string(file).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

/// The names that `code` takes from the crate's root, if its module is `depth` levels below that.
fn names_from_root(code: &str, depth: usize) -> BTreeSet<String> {
    let to_root = regex(&format!(r"(?:^|[^:\w$])(?:crate::|(?:super::){{{depth}}})"));
    let mut names = BTreeSet::new();
    for found in to_root.find_iter(code) {
        // In `{a::{b, c}, d}`, the names that count are `a` and `d`.
        let (mut nesting, mut name, mut is_first) = (0, String::new(), true);
        for next in code[found.end()..].chars() {
            if is_first && (next.is_alphanumeric() || next == '_') {
                name.push(next);
                continue;
            }
            if !name.is_empty() {
                names.insert(std::mem::take(&mut name));
                is_first = false;
            }
            nesting += i32::from(next == '{') - i32::from(next == '}');
            is_first |= next == ',' && nesting == 1;
            if nesting == 0 {
                break;
            }
        }
    }
    names
}

/// What is wrong with a crate whose modules should be in `order`, bottom first.
fn faults(source: &Path, order: &[String]) -> Vec<String> {
    let root = ["lib.rs", "main.rs"].map(|name| source.join(name));
    let root_code = code_of(root.iter().find(|file| file.exists()).unwrap());
    let exports = captures(r"use (?:crate::)?([^;]+);", &root_code);
    let exports: Vec<_> = exports
        .iter()
        .map(|path| captures(r"(\w+)", path))
        .collect();
    let module_of = |name: &str| {
        let exporter = exports.iter().find(|path| path[1..].contains(&name));
        let exporter = exporter.map(|path| path[0]);
        let position = |module: &str| order.iter().position(|other| other == module);
        position(name).or(exporter.and_then(position))
    };

    let (mut faults, mut unseen) = (Vec::new(), BTreeSet::from_iter(order));
    for file in source_files(source)
        .iter()
        .filter(|file| !root.contains(file))
    {
        let path = file.strip_prefix(source).unwrap().with_extension("");
        let path: Vec<_> = path
            .iter()
            .map(|part| part.to_str().unwrap())
            .filter(|part| *part != "mod")
            .collect();
        let Some(layer) = order.iter().position(|module| module == path[0]) else {
            faults.push(format!("{} is in no layer", file.display()));
            continue;
        };
        unseen.remove(&order[layer]);
        for name in names_from_root(&code_of(file), path.len()) {
            if let Some(above) = module_of(&name).filter(|&used| used > layer) {
                faults.push(format!(
                    "{} uses `{name}` of `{}`, a higher layer",
                    file.display(),
                    order[above]
                ));
            }
        }
    }
    faults.extend(
        unseen
            .iter()
            .map(|module| format!("{} has no `{module}`", source.display())),
    );
    faults
}

#[test]
fn imports_point_down() {
    let (layers, mut all) = (documented_layers(), Vec::new());
    for entry in fs::read_dir(workspace()).unwrap().map(Result::unwrap) {
        let (name, source) = (
            entry.file_name().into_string().unwrap(),
            entry.path().join("src"),
        );
        if name.starts_with("rodent-") && source.exists() {
            all.extend(faults(
                &source,
                layers.get(&name).map_or(&[], Vec::as_slice),
            ));
        }
    }
    assert!(
        all.is_empty(),
        "see Layers in docs/architecture.md:\n{}",
        all.join("\n")
    );
}

#[test]
fn an_upward_import_is_found() {
    let mut order = documented_layers().remove("rodent-provider").unwrap();
    order.reverse();
    let faults = faults(&workspace().join("rodent-provider/src"), &order);
    assert!(faults.iter().any(|fault| fault.contains("uses `planner`")));
}

#[test]
fn every_way_to_reach_the_root_counts() {
    let code = "use crate::{a::{b, c}, D}; use super::super::e::f; use super::g; crate::h(i, j);";
    assert_eq!(
        Vec::from_iter(names_from_root(code, 2)),
        ["D", "a", "e", "h"]
    );
}
