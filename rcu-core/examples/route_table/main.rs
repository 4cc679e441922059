//! A routing table under RCU, and the same table behind a `parking_lot::RwLock`.
//!
//! Reader threads do longest-prefix lookups while a writer adds, changes and withdraws routes.
//! Both tables get the same routes, lookups and updates, and share their lookup code. Every answer
//! is checked, and every object is accounted for.
//!
//! ```text
//! cargo run --release --example route_table -- --help
//! ```
//!
//! The RCU is all in `rcu_table.rs`.

pub(crate) mod census;
pub(crate) mod latency;
pub(crate) mod locked_table;
pub(crate) mod options;
pub(crate) mod rcu_table;
mod report;
pub(crate) mod route;
pub(crate) mod trial;
pub(crate) mod trie;
pub(crate) mod workload;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use locked_table::LockedTable;
use options::{Options, Request, USAGE};
use rcu_table::RcuTable;
use trial::{Failure, Trial};
use trie::Table;
use workload::Workload;

fn main() -> ExitCode {
    let args = std::env::args_os().skip(1);
    run::<RcuTable, LockedTable>(args, &mut io::stdout(), &mut io::stderr()).into()
}

/// Compares two tables, and returns the exit code. Results go to `out`; progress and errors go to
/// `log`.
pub(crate) fn run<A: Table, B: Table>(
    args: impl IntoIterator<Item = impl Into<OsString>>,
    out: &mut impl Write,
    log: &mut impl Write,
) -> u8 {
    let outcome = match options::parse(args) {
        Ok(Request::Run(options)) => compare::<A, B>(&options, out, log),
        Ok(Request::Help) => writeln!(out, "{USAGE}").map_err(Failure::Io),
        Err(error) => {
            // If the log is closed, the exit code is all that is left to say it with.
            let _ = writeln!(log, "route_table: {error}\n\n{USAGE}");
            return 2;
        }
    };
    let Err(failure) = outcome else { return 0 };
    let _ = writeln!(log, "route_table: {failure}");
    1
}

fn compare<A: Table, B: Table>(
    options: &Options,
    out: &mut impl Write,
    log: &mut impl Write,
) -> Result<(), Failure> {
    writeln!(out, "{options}")?;
    if cfg!(debug_assertions) {
        writeln!(
            log,
            "This is a debug build. Use --release for real figures."
        )?;
    }
    let workload = Workload::new(options.routes);
    let mut first = Trial::<A>::new(&workload, options);
    let mut second = Trial::<B>::new(&workload, options);

    // The tables take turns, so that a change in the machine's load touches both.
    let mut done = Duration::ZERO;
    while done < options.duration {
        let turn = Duration::from_secs(1).min(options.duration - done);
        done += turn;
        first.take_turn(turn)?;
        writeln!(log, "{}: {done:?} of {:?}", A::NAME, options.duration)?;
        second.take_turn(turn)?;
        writeln!(log, "{}: {done:?} of {:?}", B::NAME, options.duration)?;
    }
    Ok(report::write(out, &[first.finish()?, second.finish()?])?)
}
