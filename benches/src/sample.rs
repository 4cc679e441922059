//! One sample of one contender, taken in a process of its own.
//!
//! The command starts itself again with [`FLAG`] and a [`Request`], and reads a [`Sample`] back.

use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, process, thread};

use crate::workload::{Batch, Run, Scale};
use crate::{cpu_time, workloads};

/// The first argument of a process that is to take one sample.
pub const FLAG: &str = "--take-sample";

const TIME_LIMIT: Duration = Duration::from_secs(120);
const SMOKE_OPERATIONS: u64 = 3;

/// Which sample to take.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The workload's id.
    pub workload: &'a str,
    /// The contender's name.
    pub contender: &'a str,
    /// How much work to do.
    pub scale: Scale,
    /// [`Sample::operations`] of the last round, or zero in the first.
    pub operations: u64,
}

/// What was measured.
#[derive(Clone, Debug)]
pub struct Sample {
    /// How many operations fill the workload's sample time.
    pub operations: u64,
    /// A number for each of the workload's figures.
    pub values: Vec<f64>,
}

impl<'a> Request<'a> {
    /// Takes the sample in a new process.
    ///
    /// # Errors
    /// If that process cannot start, or fails.
    pub fn run_in_child(&self) -> Result<Sample, String> {
        let failed = |why: String| format!("{}, {}: {why}", self.workload, self.contender);
        let (scale, operations) = (format!("{:?}", self.scale), self.operations.to_string());
        let arguments = [FLAG, self.workload, self.contender, &scale, &operations];
        let output = env::current_exe()
            .and_then(|path| {
                Command::new(path)
                    .args(arguments)
                    .stderr(Stdio::inherit())
                    .output()
            })
            .map_err(|error| failed(format!("cannot start a process: {error}")))?;
        if !output.status.success() {
            return Err(failed(format!("its process failed ({})", output.status)));
        }
        let reply = String::from_utf8_lossy(&output.stdout);
        Sample::parse(&reply).ok_or_else(|| failed(format!("unreadable reply {reply:?}")))
    }

    fn parse(arguments: &'a [String]) -> Option<Self> {
        let [workload, contender, scale, operations] = arguments else {
            return None;
        };
        let scale = [Scale::Full, Scale::Smoke]
            .into_iter()
            .find(|s| format!("{s:?}") == *scale)?;
        Some(Self {
            workload,
            contender,
            scale,
            operations: operations.parse().ok()?,
        })
    }

    fn run_here(&self) -> Option<Sample> {
        let workloads = workloads::all();
        let workload = workloads
            .iter()
            .find(|workload| workload.id == self.workload)?;
        let contender = workload
            .contenders
            .iter()
            .find(|it| it.label.name == self.contender)?;
        let mut sample = Sample {
            operations: self.operations,
            values: Vec::new(),
        };
        match &contender.run {
            Run::Scenario(run) => sample.values = run(self.scale),
            Run::Timed(run) => run(self.scale, &mut |batch| {
                let mut cpu_time = f64::NAN;
                let batch = &mut |operations| {
                    let before = cpu_time::nanoseconds();
                    let elapsed = batch(operations);
                    cpu_time = cpu_time::nanoseconds() - before;
                    elapsed
                };
                let (operations, elapsed) = match self.scale {
                    Scale::Full => fill_time(batch, workload.sample_time, self.operations),
                    Scale::Smoke => (SMOKE_OPERATIONS, batch(SMOKE_OPERATIONS)),
                };
                let items = (operations * workload.items) as f64;
                sample.values = vec![elapsed.as_nanos() as f64 / items, cpu_time / items];
                sample.values.truncate(workload.figures.len());
                sample.operations = resized(operations, elapsed, workload.sample_time);
            }),
        }
        Some(sample)
    }
}

impl Sample {
    fn parse(reply: &str) -> Option<Self> {
        let mut words = reply.split_whitespace();
        let operations = words.next()?.parse().ok()?;
        let values = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
        Some(Self { operations, values })
    }
}

/// The child's side: takes the sample that the `arguments` after [`FLAG`] ask for, and prints it.
///
/// # Errors
/// If they name no sample.
pub fn serve(arguments: &[String]) -> Result<(), String> {
    // This thread also puts every contender on the allocator's multi-threaded path.
    thread::spawn(|| {
        thread::sleep(TIME_LIMIT);
        eprintln!("error: one sample has taken {TIME_LIMIT:?}; giving up");
        process::exit(1);
    });
    let sample = Request::parse(arguments).and_then(|request| request.run_here());
    let sample = sample.ok_or_else(|| format!("no such sample: {arguments:?}"))?;
    let values: Vec<String> = sample.values.iter().map(f64::to_string).collect();
    println!("{} {}", sample.operations, values.join(" "));
    Ok(())
}

/// Warms up, then times a batch that lasts at least half of `goal`. `known` is zero or a size that
/// lasted that long before. A size must do so twice, so that one hiccup cannot pass a tiny batch.
fn fill_time(batch: Batch<'_>, goal: Duration, known: u64) -> (u64, Duration) {
    let (mut operations, mut has_lasted) = (known.max(1), known > 0);
    batch(operations.div_ceil(4));
    loop {
        let elapsed = batch(operations);
        let lasts = elapsed >= goal / 2;
        if lasts && has_lasted {
            return (operations, elapsed);
        }
        has_lasted = lasts;
        operations = resized(operations, elapsed, goal);
    }
}

/// The size that should last `goal`, within what one timing can be trusted to say.
fn resized(operations: u64, elapsed: Duration, goal: Duration) -> u64 {
    (operations as f64 * goal.div_duration_f64(elapsed).clamp(0.5, 30.0)).ceil() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hiccup_does_not_end_the_search_for_a_size() {
        let goal = Duration::from_millis(20);
        let mut calls = 0;
        let mut batch = |operations| {
            calls += 1;
            Duration::from_nanos(10 * operations) + if calls == 3 { goal } else { Duration::ZERO }
        };
        let (operations, elapsed) = fill_time(&mut batch, goal, 0);
        assert!(elapsed >= goal / 2);
        assert_eq!(elapsed, Duration::from_nanos(10 * operations));
    }
}
