//! Replays a trace of Linux 4.19's list, line for line. `data/README.md` gives the format.

mod common;

use std::path::{Path, PathBuf};
use std::{env, fs, iter};

use common::Pool;
use rcu_segcblist::{Batch, GpSeq, SegCbList, Segment};

/// The state of one `case`.
#[derive(Default)]
struct Case {
    lists: [SegCbList; 2],
    batches: [Batch; 2],
    /// Whether each list has a batch open.
    unsettled: [bool; 2],
    pool: Pool,
}

impl Case {
    /// Runs one operation, and returns what should stand after `=>`.
    fn run(&mut self, words: &[&str]) -> Result<String, String> {
        let ([a, b], [a_batch, b_batch]) = (&mut self.lists, &mut self.batches);
        let (list, batch, other, other_name, operation) = match words {
            ["a", operation @ ..] => (a, a_batch, b, "b", operation),
            ["b", operation @ ..] => (b, b_batch, a, "a", operation),
            _ => return Err("expected `case N`, or the list `a` or `b`".to_owned()),
        };
        let side = usize::from(words[0] == "b");
        let pool = &mut self.pool;
        let mut result = "-".to_owned();
        match *operation {
            ["enqueue", id, lazy] => list.enqueue(pool.entry(number(id)?, flag(lazy)?)),
            ["entrain", id, lazy] => {
                let entry = pool.entry(number(id)?, flag(lazy)?);
                result = list.entrain(entry).is_ok().to_string();
            }
            ["accelerate", seq] => {
                result = list.accelerate(GpSeq::from_raw(number(seq)?)).to_string()
            }
            ["advance", seq] => list.advance(GpSeq::from_raw(number(seq)?)),
            ["extract_done"] => {
                list.extract_done(batch);
                self.unsettled[side] |= !batch.is_empty();
                result = ids_in(batch, pool);
            }
            ["invoke", count] => {
                let run: Option<Vec<_>> = (0..number(count)?).map(|_| batch.pop()).collect();
                let run = run.ok_or(format!("the batch holds fewer than {count} callbacks"))?;
                result = pool.ids(run.into_iter().map(|entry| entry.release().0));
            }
            ["insert_done"] => {
                result = ids_in(batch, pool);
                list.insert_done(batch);
            }
            ["insert_count"] => {
                list.insert_count(batch);
                self.unsettled[side] = !batch.is_empty();
            }
            ["merge", source] if source == other_name => {
                if self.unsettled.contains(&true) {
                    return Err("a merge comes while a batch is open".to_owned());
                }
                list.merge(other);
            }
            ["show"] => {}
            _ => return Err("unknown operation, or wrong arguments".to_owned()),
        }
        list.check_invariants().map_err(|error| error.to_string())?;
        Ok(format!("{result} | {}", pool.describe(list)))
    }
}

/// Looks into a batch by way of a spare list, which leaves its tally alone.
fn ids_in(batch: &mut Batch, pool: &Pool) -> String {
    let mut spare = SegCbList::new();
    spare.insert_done(batch);
    let ids = pool.ids(spare.heads(Segment::Done));
    spare.extract_done(batch);
    ids
}

fn number(word: &str) -> Result<u64, String> {
    word.parse()
        .map_err(|_| format!("`{word}` is not an unsigned 64-bit number"))
}

fn flag(word: &str) -> Result<bool, String> {
    match word {
        "0" | "1" => Ok(word == "1"),
        _ => Err(format!("`{word}` is not 0 or 1")),
    }
}

/// Replays one line, and returns whether it was an operation.
fn replay_line(case: &mut Option<Case>, line: &str) -> Result<bool, String> {
    let words: Vec<_> = line.split_whitespace().collect();
    if let ["case", ordinal] = words[..] {
        number(ordinal)?;
        *case = Some(Case::default());
        return Ok(false);
    }
    let arrow = words.iter().position(|&word| word == "=>");
    let arrow = arrow.ok_or("expected `case N` or `LIST OPERATION => RESULT | STATE`")?;
    let case = case
        .as_mut()
        .ok_or("an operation comes before the first `case`")?;
    let outcome = case.run(&words[..arrow])?;
    if outcome != words[arrow + 1..].join(" ") {
        return Err(format!("the list gave `{outcome}`"));
    }
    Ok(true)
}

/// Returns the number of operations replayed, or the first line that fails and why.
fn replay(trace: &str) -> Result<usize, String> {
    let mut case = None;
    let mut operations = 0;
    for (line_number, line) in iter::zip(1.., trace.lines()) {
        let was_operation = replay_line(&mut case, line)
            .map_err(|why| format!("line {line_number}: {why}\n    {line}"))?;
        operations += usize::from(was_operation);
    }
    if operations == 0 {
        return Err("the trace holds no operations".to_owned());
    }
    Ok(operations)
}

fn replay_file(path: &Path) -> Result<usize, String> {
    fs::read(path)
        .map_err(|error| format!("cannot read the trace: {error}"))
        // A stray byte then fails on its own line.
        .and_then(|bytes| replay(&String::from_utf8_lossy(&bytes)))
        .map_err(|why| format!("{}: {why}", path.display()))
}

fn trace_path() -> PathBuf {
    let Some(path) = env::var_os("SEGCBLIST_TRACE").map(PathBuf::from) else {
        return Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/segcblist.trace");
    };
    // Cargo runs tests in the package's folder, but a relative path starts where the user stands.
    env::var_os("PWD")
        .map(|shell_folder| Path::new(&shell_folder).join(&path))
        .filter(|from_shell| from_shell.exists())
        .unwrap_or(path)
}

#[test]
fn list_matches_the_kernel_trace() {
    let path = trace_path();
    let operations = replay_file(&path).unwrap_or_else(|why| panic!("{why}"));
    println!("replayed {operations} operations from {}", path.display());
}

#[test]
fn a_bad_line_is_named() {
    let good = "a enqueue 1 0 => - | done=- wait=- next_ready=- next=1 len=1 lazy=0";
    assert_eq!(replay(&format!("case 1\n{good}\n")), Ok(1));
    for (bad, why) in [
        (
            &*good.replace("len=1", "len=2"),
            "the list gave `- | done=- ",
        ),
        (&good.replace("=> -", "=> true"), "the list gave"),
        (&good.replace(" lazy=0", ""), "the list gave"),
        ("", "expected `case N` or"),
        ("case one", "`one` is not an unsigned"),
        ("c show => -", "expected `case N`, or the list"),
        ("a frobnicate => -", "unknown operation"),
        ("a merge a => -", "unknown operation"),
        ("a advance -4 => -", "`-4` is not an unsigned"),
        ("a enqueue 1 2 => -", "`2` is not 0 or 1"),
        ("a invoke 1 => 1", "the batch holds fewer than 1"),
    ] {
        let error = replay(&format!("case 1\n{bad}\n{good}\n")).unwrap_err();
        assert!(error.starts_with(&format!("line 2: {why}")), "{error}");
    }
    assert!(
        replay(good)
            .unwrap_err()
            .starts_with("line 1: an operation comes before")
    );
}

#[test]
fn an_empty_or_missing_trace_fails() {
    for empty in ["", "case 1\n"] {
        assert_eq!(replay(empty).unwrap_err(), "the trace holds no operations");
    }
    let error = replay_file(Path::new("absent.trace")).unwrap_err();
    assert!(error.starts_with("absent.trace: cannot read"), "{error}");
}
