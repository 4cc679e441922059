//! Each module imports only from the layers below it, as the architecture page draws them.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up. Modules on one line do not import each other.
const LAYERS: &[&[&str]] = &[
    &["os"],
    &["tally", "hooks", "runtime", "stall", "weight"],
    &["sync", "memory_meter"],
    &["tree", "context"],
    &["config", "trace"],
    &["stats", "settings"],
    &["report"],
    &["threads", "reader"],
    &["grace"],
    &["queue"],
    &["request"],
    &["invoke"],
    &["hold"],
    &["throttle", "gp_thread"],
    &["engine"],
];

fn layer_of(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|it| files_in(&it.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The first word of each path that begins at the crate's root, outside comments and unit tests.
fn imports(source: &str) -> Vec<String> {
    let code = source.split("\nmod tests {").next().unwrap();
    let code = code.lines().filter(|line| !line.trim().starts_with("//"));
    // An exported macro can reach its own module only by way of the root.
    let code = String::from_iter(code).replace("$crate::__", "");
    let paths = code
        .split("crate::")
        .skip(1)
        .flat_map(|path| match path.strip_prefix('{') {
            Some(group) => group.split(';').next().unwrap().split(',').collect(),
            None => vec![path],
        });
    let is_in_word = |it: &char| it.is_alphanumeric() || *it == '_';
    paths
        .map(|path| path.trim().chars().take_while(is_in_word).collect())
        .collect()
}

#[test]
fn imports_are_found_in_each_form() {
    let source = "use crate::{context, os::Thread};\n// crate::hold\nfn f() { crate::sync::now() }";
    assert_eq!(imports(source), ["context", "os", "sync"]);
}

#[test]
fn each_module_imports_only_from_below() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut faults = Vec::new();
    for entry in fs::read_dir(source).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "engine"].contains(&module) {
            continue;
        }
        let layer = layer_of(module).unwrap_or_else(|| panic!("`{module}` is in no layer"));
        let is_test = |file: &PathBuf| file.to_str().unwrap().ends_with("tests.rs");
        for file in files_in(&path).iter().filter(|file| !is_test(file)) {
            for import in imports(&fs::read_to_string(file).unwrap()) {
                // What the root re-exports is in no layer, and would hide where it comes from.
                let is_below = layer_of(&import).is_some_and(|it| it < layer);
                if !is_below && import != module && !import.is_empty() {
                    faults.push(format!("{} imports `{import}`", file.display()));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
