//! Short runs of the torture example. It is compiled in, so that it gets this binary's sanitizer
//! and target.

#![cfg(not(rcu_loom))]

#[expect(dead_code, reason = "its `main` is not called")]
#[path = "../examples/torture/main.rs"]
mod torture;

use std::process::ExitCode;
use std::sync::Mutex;

/// Returns the exit code, stdout and stderr. The example has its own watch for a hang.
fn run(command_line: &str) -> (ExitCode, String, String) {
    /// Runs would share their domains.
    static RUNNING: Mutex<()> = Mutex::new(());
    let _alone = RUNNING.lock();
    let (mut out, mut errors) = (Vec::new(), Vec::new());
    let code = torture::run_command(command_line.split(' '), &mut out, &mut errors).unwrap();
    let [out, errors] = [out, errors].map(|bytes| String::from_utf8(bytes).unwrap());
    (code, out, errors)
}

const DOMAINS: usize = 4;

#[test]
fn a_short_run_passes_with_every_flavour_and_wait() {
    let (code, out, _) = run("--seconds 3 --readers 10");
    assert_eq!(code, ExitCode::SUCCESS, "{out}");
    assert!(
        out.ends_with("SUCCESS\n") && !out.contains("FAILED"),
        "{out}"
    );

    let flavours = if cfg!(target_os = "linux") {
        "Plain Nested Load Qsbr Owned Overlap Counted Handler"
    } else {
        "Plain Nested Load Qsbr Owned Overlap Counted"
    };
    let waits =
        "Normal Expedited Conditional Polled Async Callback Destructor Barrier AsyncBarrier";
    let words: Vec<_> = out
        .split([' ', ',', '\n'])
        .filter(|word| !word.is_empty())
        .collect();
    for name in flavours.split(' ').chain(waits.split(' ')).chain(["taken"]) {
        let is_used = |pair: &&[&str]| pair[0] == name && pair[1].parse::<u64>().is_ok();
        assert_eq!(
            words.windows(2).filter(is_used).count(),
            DOMAINS,
            "{name} in {out}"
        );
    }
}

#[test]
fn a_broken_wait_is_caught_in_every_domain_and_so_is_a_broken_hold() {
    // Each domain's turn ends at its first error.
    let (code, out, _) = run("--seconds 120 --readers 10 --broken");
    assert_eq!(code, ExitCode::FAILURE, "{out}");
    assert_eq!(
        out.matches("saw an age of 2 or more").count(),
        DOMAINS,
        "{out}"
    );
    assert!(out.contains("holds had their values dropped"), "{out}");
    assert!(out.ends_with("FAILURE\n"), "{out}");
}

#[test]
fn a_bad_command_line_gets_its_cause_and_the_usage() {
    for (command_line, cause) in [
        ("--bogus", "--bogus"),
        ("extra", "extra"),
        ("--seconds", "--seconds"),
        ("--seconds soon", "soon"),
        ("--seconds 0", "--seconds"),
        ("--seconds -1", "--seconds"),
        ("--seconds NaN", "--seconds"),
        ("--seconds 1e300", "--seconds"),
        ("--readers 0", "--readers"),
        ("--readers 100000", "--readers"),
        ("--broken=yes", "--broken"),
    ] {
        let (code, out, errors) = run(command_line);
        assert_eq!(
            (code, out.as_str()),
            (ExitCode::from(2), ""),
            "{command_line}"
        );
        let (first_line, rest) = errors.split_once('\n').unwrap();
        assert!(
            first_line.contains(cause) && rest.contains("Usage:"),
            "{errors}"
        );
    }
}

#[test]
fn help_goes_to_stdout() {
    let (code, out, errors) = run("--help");
    assert_eq!((code, errors.as_str()), (ExitCode::SUCCESS, ""));
    assert!(out.starts_with("Usage:"), "{out}");
}
