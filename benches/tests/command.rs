//! The side-by-side command, as a user runs it. `.ci/bench` runs every workload.
// It starts itself again, which an emulator of another processor cannot follow.
#![cfg(target_arch = "x86_64")]

use std::fs;
use std::path::Path;
use std::process::Command;

/// The exit code, stdout and stderr.
fn run(arguments: &[&str]) -> (Option<i32>, String, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_rcu-benches"))
        .args(arguments)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn a_mistake_is_named_and_gets_the_usage() {
    for (arguments, named) in [
        (&["--fast"][..], "--fast"),
        (&["--charts"], "--charts"),
        (&["--rounds", "0"], "\"0\""),
        (&["read", "reed"], "'reed'"),
    ] {
        let (code, stdout, stderr) = run(arguments);
        assert_eq!((code, stdout.as_str()), (Some(2), ""), "{arguments:?}");
        assert!(
            stderr.contains(named) && stderr.contains("usage:"),
            "{stderr}"
        );
    }
}

#[test]
fn a_folder_that_cannot_be_made_fails_before_the_run() {
    let (code, stdout, stderr) = run(&["--smoke", "--charts", env!("CARGO_BIN_EXE_rcu-benches")]);
    assert_eq!((code, stdout.as_str()), (Some(1), ""));
    assert!(stderr.starts_with("error: cannot write charts"), "{stderr}");
}

#[test]
fn a_page_that_cannot_be_read_fails_before_the_run() {
    let (code, stdout, stderr) = run(&["--smoke", "--page", "no-such-page.md"]);
    assert_eq!((code, stdout.as_str()), (Some(1), ""));
    assert!(
        stderr.contains("cannot rewrite no-such-page.md"),
        "{stderr}"
    );
}

#[test]
fn a_filter_gives_only_its_own_rows_and_chart() {
    let folder =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("charts-{}", std::process::id()));
    let (code, report, stderr) = run(&[
        "--smoke",
        "--charts",
        folder.to_str().unwrap(),
        "read/one-thread",
    ]);
    assert_eq!(code, Some(0), "{stderr}");
    assert!(
        report.contains("2.5 times as fast as crossbeam-epoch"),
        "{report}"
    );
    assert!(
        !report.contains("every core") && !report.contains("funnel"),
        "{report}"
    );
    assert_eq!(
        report.contains("| not run"),
        !cfg!(feature = "liburcu"),
        "{report}"
    );

    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    assert!(
        fs::read_to_string(folder.join("read.svg"))
            .unwrap()
            .contains(">arc-swap</text>")
    );
    fs::remove_dir_all(folder).unwrap();
}
