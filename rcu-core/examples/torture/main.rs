//! Tortures the engine in the manner of the kernel's rcutorture, and fails if a wait or a hold ends
//! early.
//!
//! ```text
//! cargo run --release --example torture -- --seconds 60
//! cargo run --release --example torture -- --broken      # must fail
//! ```
//!
//! Four domains take turns. Each runs the age [`pipeline`] under every kind of reader and wait,
//! with [`load`] and [`holds`] beside it, and then the [`litmus`] test.

#![deny(unsafe_code)]

mod holds;
mod litmus;
mod load;
mod options;
mod pipeline;
mod readers;
mod report;
mod run;
#[cfg(target_os = "linux")]
mod signals;
mod waits;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use options::{Options, USAGE};
use rcu_core::{Bh, Fences, Global, RunCallbacks, domain};
use run::torture;

domain!(Deep);
domain!(Fenced);

fn main() -> ExitCode {
    let arguments = std::env::args_os().skip(1);
    run_command(arguments, &mut io::stdout(), &mut io::stderr()).unwrap_or_else(|error| {
        eprintln!("torture: cannot write the report: {error}");
        ExitCode::FAILURE
    })
}

/// The exit code is 0 for a pass, 1 for a failure, and 2 for a bad command line.
pub(crate) fn run_command(
    arguments: impl IntoIterator<Item = impl Into<OsString>>,
    out: &mut impl Write,
    errors: &mut impl Write,
) -> io::Result<ExitCode> {
    match Options::parse(arguments) {
        Ok(Some(options)) => torture_every_domain(options, out),
        Ok(None) => writeln!(out, "{USAGE}").map(|()| ExitCode::SUCCESS),
        Err(error) => writeln!(errors, "torture: {error}\n\n{USAGE}").map(|()| ExitCode::from(2)),
    }
}

fn torture_every_domain(options: Options, out: &mut impl Write) -> io::Result<ExitCode> {
    let runs: [(&str, fn(_) -> _); 4] = [
        ("Global: the default settings", |options| {
            torture::<Global>(options, |_| ())
        }),
        ("Bh: no batching delay", |options| {
            torture::<Bh>(options, |_| ())
        }),
        ("Deep: fanout 2, callbacks on the writer", |options| {
            torture::<Deep>(options, |config| {
                (config.leaf_fanout, config.inner_fanout) = (2, 2);
                config.run_callbacks = RunCallbacks::OnWriter;
            })
        }),
        ("Fenced: real fences, fanout 3, low marks", |options| {
            torture::<Fenced>(options, |config| {
                config.fences = Fences::Real;
                (config.leaf_fanout, config.inner_fanout) = (3, 3);
                (config.high_mark, config.throttle_mark) = (1_000, 8_000);
            })
        }),
    ];
    let share = Options {
        duration: options.duration / runs.len() as u32,
        ..options
    };
    let mut has_failed = false;
    for (title, run) in runs {
        writeln!(out, "{title}")?;
        out.flush()?;
        let failures = match run(share) {
            Ok(report) => {
                write!(out, "{report}")?;
                report.failures()
            }
            Err(failure) => vec![failure],
        };
        for failure in &failures {
            writeln!(out, "  FAILED: {failure}")?;
        }
        writeln!(out)?;
        has_failed |= !failures.is_empty();
    }
    writeln!(out, "{}", if has_failed { "FAILURE" } else { "SUCCESS" })?;
    Ok(ExitCode::from(u8::from(has_failed)))
}
