//! What a workload is, to the programs that run one.

use std::fmt;
use std::time::Duration;

use crate::label::Label;

/// How much work to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// What the titles say.
    Full,
    /// Enough to show that everything runs. The figures mean nothing.
    Smoke,
}

impl Scale {
    pub(crate) fn count(self, full: u64) -> u64 {
        match self {
            Self::Full => full,
            Self::Smoke => full.div_ceil(200),
        }
    }

    pub(crate) fn time(self, full: Duration) -> Duration {
        Duration::from_micros(self.count(full.as_micros() as u64))
    }
}

/// Does this many operations, and returns the time that they took.
pub type Batch<'a> = &'a mut dyn FnMut(u64) -> Duration;

/// Runs as many batches as it needs of a workload that has been set up.
pub type Driver<'a> = &'a mut dyn FnMut(Batch<'_>);

/// How a contender is measured.
pub enum Run {
    /// It sets itself up, and hands the driver an operation to repeat.
    Timed(Box<dyn Fn(Scale, Driver<'_>)>),
    /// It runs once, in a process of its own, and returns a number for each [`Figure`].
    Scenario(Box<dyn Fn(Scale) -> Vec<f64>>),
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timed(_) => "Timed",
            Self::Scenario(_) => "Scenario",
        })
    }
}

/// One subject in one workload.
#[derive(Debug)]
pub struct Contender {
    /// Who it is.
    pub label: Label,
    /// How to measure it.
    pub run: Run,
}

/// What a number measures. Less is better, except of a share or a rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// A time. Infinity stands for something that did not happen.
    Nanoseconds,
    /// An amount of memory.
    Mebibytes,
    /// A small amount of memory.
    Bytes,
    /// A number of events.
    Count,
    /// A part of a whole, of which more is better.
    Share,
    /// A number of events in each second, of which more is better.
    PerSecond,
}

impl Unit {
    pub(crate) fn is_more_better(self) -> bool {
        matches!(self, Self::Share | Self::PerSecond)
    }
}

/// One number that a workload yields for each contender.
#[derive(Clone, Debug)]
pub struct Figure {
    /// The heading of its rows and its chart.
    pub title: String,
    /// What it measures.
    pub unit: Unit,
}

/// A job, and everyone who does it.
#[derive(Debug)]
pub struct Workload {
    /// `group/name`.
    pub id: &'static str,
    /// What it yields. A timed workload yields its time, and then perhaps its CPU time.
    pub figures: Vec<Figure>,
    /// The first is the one that ratios are taken against.
    pub contenders: Vec<Contender>,
    /// How many samples to take of each contender.
    pub rounds: usize,
    /// How long a timed sample should last.
    pub sample_time: Duration,
    /// What the time of one operation is divided by, such as the nodes of a list.
    pub items: u64,
}

impl Workload {
    pub(crate) fn timed(id: &'static str, title: &str, contenders: Vec<Contender>) -> Self {
        Self::scenario(id, title, &[("", Unit::Nanoseconds)], contenders).rounds(7)
    }

    /// Each figure's title is `title` and its own ending.
    pub(crate) fn scenario(
        id: &'static str,
        title: &str,
        figures: &[(&str, Unit)],
        contenders: Vec<Contender>,
    ) -> Self {
        let figure = |&(ending, unit)| Figure {
            title: format!("{title}{ending}"),
            unit,
        };
        Self {
            id,
            figures: figures.iter().map(figure).collect(),
            contenders,
            rounds: 1,
            sample_time: Duration::from_millis(20),
            items: 1,
        }
    }

    pub(crate) fn rounds(self, rounds: usize) -> Self {
        Self { rounds, ..self }
    }

    /// For work that ends by draining a queue, or spans time slices: both need longer to even out.
    pub(crate) fn long(self) -> Self {
        Self {
            sample_time: Duration::from_millis(100),
            ..self.rounds(5)
        }
    }

    /// Adds the CPU time of the whole process, so the batch must run nothing but the work.
    pub(crate) fn with_cpu_time(mut self) -> Self {
        let mut figure = self.figures[0].clone();
        figure.title += ": CPU time";
        self.figures.push(figure);
        self
    }

    pub(crate) fn per(self, items: u64) -> Self {
        Self { items, ..self }
    }

    /// The part of the id before the slash.
    pub fn group(&self) -> &'static str {
        group_of(self.id)
    }
}

pub(crate) fn group_of(id: &str) -> &str {
    id.split_once('/').map_or(id, |(group, _)| group)
}

/// The workload's id in `id` or `id#2`, and the index of the figure if it names one.
pub(crate) fn split_reference(reference: &str) -> (&str, Option<usize>) {
    let numbered = reference
        .split_once('#')
        .and_then(|(id, number)| Some((id, Some(number.parse::<usize>().ok()?.checked_sub(1)?))));
    numbered.unwrap_or((reference, None))
}

/// Enters each subject for a generic workload function: `Timed job(arguments): A, B; liburcu: C`.
macro_rules! lineup {
    (@run Timed $job:ident ($($argument:expr),*) $subject:ty) => {
        $crate::workload::Run::Timed(Box::new(move |scale, driver| {
            $job::<$subject>(scale, driver $(, $argument)*)
        }))
    };
    (@run Scenario $job:ident ($($argument:expr),*) $subject:ty) => {
        $crate::workload::Run::Scenario(Box::new(move |scale| {
            $job::<$subject>(scale $(, $argument)*)
        }))
    };
    (@one $kind:ident $job:ident $arguments:tt $subject:ty) => {
        $crate::workload::Contender {
            label: <$subject as $crate::label::Labelled>::LABEL,
            run: lineup!(@run $kind $job $arguments $subject),
        }
    };
    ($kind:ident $job:ident $arguments:tt: $($subject:ty),+ $(; liburcu: $($optional:ty),+)?) => {
        vec![
            $(lineup!(@one $kind $job $arguments $subject),)+
            $($(#[cfg(feature = "liburcu")] lineup!(@one $kind $job $arguments $optional),)+)?
        ]
    };
}
pub(crate) use lineup;
