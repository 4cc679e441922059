//! Type-checks source text against `rcu-core`, with the toolchain that runs the tests.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, fmt};

use serde_json::Value;

const SCRATCH: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/compile_fail");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub line: u64,
    /// For a line inside a macro, the line that used it.
    pub used_on: Option<u64>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        self.used_on
            .map_or(Ok(()), |line| write!(f, ", used on line {line}"))
    }
}

pub struct Error {
    pub place: Place,
    pub code: Option<String>,
    pub message: String,
    pub rendered: String,
}

/// The crate's metadata. It has a target folder of its own, so no lock or flag is shared with the
/// build of the tests.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let output = Command::new(env!("CARGO"))
        .args([
            "check",
            "--offline",
            "--lib",
            "--message-format=json-render-diagnostics",
        ])
        .args(["--target-dir", SCRATCH])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        .env("CARGO_INCREMENTAL", "0")
        .env_remove("CARGO_BUILD_TARGET")
        .output()
        .expect("cargo starts");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let is_library = |message: &Value| message["target"]["name"] == "rcu_core";
    let library = json_lines(&output.stdout)
        .find(is_library)
        .expect("cargo names the library");
    text(&library["filenames"][0]).into()
});

/// The errors in a library crate made of `source`.
pub fn check(source: &str) -> Vec<Error> {
    let folder = LIBRARY
        .parent()
        .map(Path::display)
        .expect("it is in a folder");
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args([
            "-",
            "--edition=2024",
            "--crate-type=lib",
            "--error-format=json",
        ])
        .args(["--emit=metadata", "--out-dir", SCRATCH, "-Aunused"])
        .arg(format!("--extern=rcu_core={}", LIBRARY.display()))
        .arg(format!("-Ldependency={folder}"))
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("rustc starts");
    rustc
        .stdin
        .take()
        .unwrap()
        .write_all(source.as_bytes())
        .unwrap();
    let output = rustc.wait_with_output().unwrap();
    let is_error = |message: &Value| {
        message["level"] == "error" && !text(&message["message"]).starts_with("aborting due to")
    };
    json_lines(&output.stderr)
        .filter(is_error)
        .map(parse_error)
        .collect()
}

fn parse_error(error: Value) -> Error {
    let rendered = text(&error["rendered"]);
    let mut spans = error["spans"].as_array().into_iter().flatten();
    let primary = spans.find(|span| span["is_primary"] == true);
    // From the error outward through the macros that produced it, leaving out other crates' lines.
    let mut lines = std::iter::successors(primary, |span| span["expansion"].get("span"))
        .filter(|span| span["file_name"] == "<anon>")
        .filter_map(|span| span["line_start"].as_u64());
    let line = lines.next().unwrap_or_else(|| panic!("{rendered}"));
    Error {
        place: Place {
            line,
            used_on: lines.last().filter(|&outermost| outermost != line),
        },
        code: error["code"]["code"].as_str().map(str::to_owned),
        message: text(&error["message"]),
        rendered,
    }
}

fn json_lines(bytes: &[u8]) -> impl Iterator<Item = Value> {
    let messages = serde_json::Deserializer::from_slice(bytes).into_iter();
    messages.map(|message| message.unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(bytes))))
}

fn text(value: &Value) -> String {
    value.as_str().expect("a string").to_owned()
}
