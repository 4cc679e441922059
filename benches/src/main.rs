//! The side-by-side comparison. `--help` describes it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use rcu_benches::cli::{self, Command, Options, USAGE};
use rcu_benches::report::{Page, Report};
use rcu_benches::workload::{Scale, Workload};
use rcu_benches::{sample, schedule};

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args_os()
        .map(|it| it.to_string_lossy().into())
        .collect();
    let outcome = if arguments.get(1).is_some_and(|first| first == sample::FLAG) {
        sample::serve(&arguments[2..])
    } else {
        match cli::parse() {
            Ok(Command::Help) => print(&format!("{USAGE}\n")),
            Ok(Command::List(options)) => print(&list(&options)),
            Ok(Command::Compare(options)) => compare(options),
            Err(error) => {
                eprintln!("error: {error}\n\n{USAGE}");
                return ExitCode::from(2);
            }
        }
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn print(text: &str) -> Result<(), String> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to stdout: {error}"))
        }
        _ => Ok(()),
    }
}

fn list(options: &Options) -> String {
    let line = |it: &Workload| format!("{:24} {}\n", it.id, it.figures[0].title);
    options.workloads.iter().map(line).collect()
}

/// This program lies in `target/release`, wherever `target` is.
fn default_chart_folder() -> Option<PathBuf> {
    Some(env::current_exe().ok()?.parent()?.parent()?.join("charts"))
}

fn compare(options: Options) -> Result<(), String> {
    if cfg!(debug_assertions) && options.scale == Scale::Full {
        eprintln!("warning: this is a debug build, so its times mean nothing; add --release");
    }
    let folder = options
        .charts
        .or_else(default_chart_folder)
        .ok_or("give --charts a folder")?;
    let unwritable = |error| format!("cannot write charts to {}: {error}", folder.display());
    // First, so that a bad folder or page does not cost a whole run.
    fs::create_dir_all(&folder).map_err(unwritable)?;
    if let Some(path) = &options.page {
        with_page(path, |_| Ok(()))?;
    }

    let report = Report {
        scale: options.scale,
        figures: schedule::measure(&options.workloads, options.scale)?,
    };
    print(&report.markdown())?;
    for (name, svg) in report.charts() {
        fs::write(folder.join(name), svg).map_err(unwritable)?;
    }
    eprintln!("charts are in {}", folder.display());
    options.page.map_or(Ok(()), |path| {
        with_page(&path, |page| fs::write(&path, page.rewritten(&report)))
    })
}

fn with_page(path: &Path, work: impl FnOnce(Page<'_>) -> io::Result<()>) -> Result<(), String> {
    fs::read_to_string(path)
        .and_then(|text| work(Page::parse(&text).map_err(io::Error::other)?))
        .map_err(|error| format!("cannot rewrite {}: {error}", path.display()))
}
