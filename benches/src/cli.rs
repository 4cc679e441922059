//! The command line of the side-by-side comparison.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use lexopt::prelude::*;

use crate::workload::{Scale, Workload};
use crate::workloads;

/// Shown for `--help`, and after a mistake.
pub const USAGE: &str = "\
usage: cargo run --release -p rcu-benches [--features liburcu,mimalloc] -- [OPTIONS] [FILTER...]

Compares rcu-core with its peers, in about six minutes. Prints a Markdown report on stdout and
progress on stderr, and writes SVG charts. A missed target does not change the exit status.

  FILTER        Run only this group (replace) or workload (replace/plain)
  --list        List the workloads and stop
  --charts DIR  Where to write the charts [default: charts, in cargo's target folder]
  --page FILE   Rewrite the tables between this page's markers, as .ci/figures does
  --rounds N    Samples of each contender [default: 1 to 15, by workload]
  --smoke       Run everything once at a tiny size, and judge no figure
  -h, --help    Show this";

/// What the user asked for.
#[derive(Debug)]
pub enum Command {
    /// Show [`USAGE`].
    Help,
    /// List the workloads.
    List(Options),
    /// Run them.
    Compare(Options),
}

/// What to run, and where its charts go.
#[derive(Debug)]
pub struct Options {
    /// Those that the filters chose.
    pub workloads: Vec<Workload>,
    /// How much work to do.
    pub scale: Scale,
    /// The folder, if one was given.
    pub charts: Option<PathBuf>,
    /// The page whose tables to rewrite, if one was given.
    pub page: Option<PathBuf>,
}

/// Reads this process's arguments.
///
/// # Errors
/// Names the flag, value or filter that is wrong.
pub fn parse() -> Result<Command, lexopt::Error> {
    let (mut filters, mut charts, mut rounds) = (Vec::new(), None, None::<NonZeroUsize>);
    let (mut scale, mut lists, mut page) = (Scale::Full, false, None);
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Value(filter) => filters.push(filter.string()?),
            Long("list") => lists = true,
            Long("charts") => charts = Some(parser.value()?.into()),
            Long("page") => page = Some(parser.value()?.into()),
            Long("rounds") => rounds = Some(parser.value()?.parse()?),
            Long("smoke") => scale = Scale::Smoke,
            Short('h') | Long("help") => return Ok(Command::Help),
            _ => return Err(argument.unexpected()),
        }
    }

    let mut workloads = workloads::all();
    let chooses = |filter: &str, it: &Workload| filter == it.id || filter == it.group();
    for filter in &filters {
        if !workloads.iter().any(|workload| chooses(filter, workload)) {
            return Err(format!("no group or workload '{filter}'; --list shows them").into());
        }
    }
    workloads.retain(|it| filters.is_empty() || filters.iter().any(|filter| chooses(filter, it)));
    if let Some(rounds) = rounds
        .map(usize::from)
        .or((scale == Scale::Smoke).then_some(1))
    {
        workloads
            .iter_mut()
            .for_each(|workload| workload.rounds = rounds);
    }
    let options = Options {
        workloads,
        scale,
        charts,
        page,
    };
    Ok(if lists {
        Command::List(options)
    } else {
        Command::Compare(options)
    })
}
