//! The command line.

use std::ffi::OsString;
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::thread;
use std::time::Duration;

use lexopt::prelude::*;

pub const USAGE: &str = "\
Usage: torture [--seconds N] [--readers N] [--broken]

  --seconds N   How long to run, shared among four domains (default: 10)
  --readers N   Reader threads, from 5 to 500 (default: twice the cores, at least 10)
  --broken      Use waits and holds that end at once, to show that the checks can fail
  -h, --help    Print this message";

#[derive(Clone, Copy)]
pub struct Options {
    pub duration: Duration,
    pub readers: usize,
    pub is_broken: bool,
}

impl Options {
    /// `None` if help was asked for.
    pub fn parse(
        arguments: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<Option<Self>, lexopt::Error> {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let mut options = Self {
            duration: Duration::from_secs(10),
            readers: (2 * cores).clamp(10, 500),
            is_broken: false,
        };
        let mut parser = lexopt::Parser::from_args(arguments);
        while let Some(argument) = parser.next()? {
            match argument {
                Long("seconds") => {
                    let seconds = number(&mut parser, "--seconds", 0.1..=1e7)?;
                    options.duration = Duration::from_secs_f64(seconds);
                }
                Long("readers") => options.readers = number(&mut parser, "--readers", 5..=500)?,
                Long("broken") => options.is_broken = true,
                Short('h') | Long("help") => return Ok(None),
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(Some(options))
    }
}

fn number<T: FromStr + PartialOrd + Debug>(
    parser: &mut lexopt::Parser,
    flag: &str,
    range: RangeInclusive<T>,
) -> Result<T, lexopt::Error> {
    let text = parser.value()?.string()?;
    let number = text.parse().ok().filter(|number| range.contains(number));
    let (least, most) = (range.start(), range.end());
    number.ok_or_else(|| {
        format!("{flag} takes a number from {least:?} to {most:?}, not {text:?}").into()
    })
}
