//! The command line.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::thread;
use std::time::Duration;

use lexopt::{Arg, Error, Parser, ValueExt};

pub(crate) const USAGE: &str = "\
Usage: route_table [--threads N] [--routes N] [--seconds S] [--updates N]

  --threads N   reader threads, 1 to 512 (default: the cores less one, at least 2)
  --routes N    routes in the table, 1 to 2000000 (default: 100000)
  --seconds S   time for each of the two tables, 0.01 to 3600 (default: 4)
  --updates N   updates a second that the writer aims for, 1 to 100000000
                (default: 20000; the largest value means flat out)
  -h, --help    print this message

Exit code: 0 if all checks pass, 1 on a wrong answer, a leak or an I/O error,
2 on a bad flag.";

const MAX_THREADS: usize = 512;

#[derive(Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) threads: usize,
    pub(crate) routes: usize,
    pub(crate) duration: Duration,
    pub(crate) updates_per_second: u32,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Request {
    Run(Options),
    Help,
}

pub(crate) fn parse(args: impl IntoIterator<Item = impl Into<OsString>>) -> Result<Request, Error> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut options = Options {
        threads: (cores - 1).clamp(2, MAX_THREADS),
        routes: 100_000,
        duration: Duration::from_secs(4),
        updates_per_second: 20_000,
    };
    let parser = &mut Parser::from_args(args);
    while let Some(arg) = parser.next()? {
        match arg {
            Arg::Long("threads") => options.threads = number(parser, "threads", 1..=MAX_THREADS)?,
            Arg::Long("routes") => options.routes = number(parser, "routes", 1..=2_000_000)?,
            Arg::Long("seconds") => {
                options.duration = Duration::from_secs_f64(number(parser, "seconds", 0.01..=3600.)?)
            }
            Arg::Long("updates") => {
                options.updates_per_second = number(parser, "updates", 1..=100_000_000)?
            }
            Arg::Short('h') | Arg::Long("help") => return Ok(Request::Help),
            _ => return Err(arg.unexpected()),
        }
    }
    Ok(Request::Run(options))
}

fn number<N: FromStr + PartialOrd + Display>(
    parser: &mut Parser,
    flag: &str,
    range: RangeInclusive<N>,
) -> Result<N, Error> {
    let text = parser.value()?.string()?;
    let number = text.parse().ok().filter(|number| range.contains(number));
    let (least, most) = range.into_inner();
    number.ok_or_else(|| format!("--{flag} takes {least} to {most}, not {text:?}").into())
}

impl Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "routes: {}, readers: {}, writer's aim: {} updates/s, time for each table: {:?}",
            self.routes, self.threads, self.updates_per_second, self.duration
        )
    }
}
