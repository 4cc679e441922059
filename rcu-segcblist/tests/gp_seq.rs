//! Sequence-number arithmetic, against Linux 4.19's answers and across the wrap.

use std::collections::BTreeSet;

use rcu_segcblist::GpSeq;

fn evaluate(function: &str, arguments: &[GpSeq]) -> Option<String> {
    Some(match (function, arguments) {
        ("ctr", [seq]) => seq.counter().to_string(),
        ("state", [seq]) => seq.state().to_string(),
        ("start", [seq]) => seq.start().to_raw().to_string(),
        ("end", [seq]) => seq.end().to_raw().to_string(),
        ("snap", [seq]) => seq.snap().to_raw().to_string(),
        ("started", &[now, target]) => now.has_started(target).to_string(),
        ("done", &[now, target]) => now.has_reached(target).to_string(),
        ("completed_gp", &[old, new]) => new.completed_since(old).to_string(),
        ("new_gp", &[old, new]) => new.began_since(old).to_string(),
        ("diff", &[new, old]) => new.diff(old).to_string(),
        _ => return None,
    })
}

#[test]
fn arithmetic_matches_the_kernel_table() {
    let mut functions = BTreeSet::new();
    for (line_number, line) in (1..).zip(include_str!("data/gp_seq.table").lines()) {
        let place = format!("gp_seq.table, line {line_number}: {line}");
        let words: Vec<_> = line.split_whitespace().collect();
        let [function, ref arguments @ .., "=>", expected] = words[..] else {
            panic!("malformed {place}");
        };
        let arguments: Vec<_> = arguments
            .iter()
            .map(|word| GpSeq::from_raw(word.parse().expect(&place)))
            .collect();
        assert_eq!(
            evaluate(function, &arguments).as_deref(),
            Some(expected),
            "{place}"
        );
        functions.insert(function);
    }
    assert_eq!(functions.len(), 10, "the table covers only {functions:?}");
}

#[test]
fn the_number_wraps_after_300_grace_periods() {
    let wrapped = (0..300).fold(GpSeq::INITIAL, |seq, _| seq.start().end());
    assert_eq!(wrapped.to_raw(), 0);
    assert!(GpSeq::INITIAL.is_before(wrapped));
    assert_eq!(wrapped.diff(GpSeq::INITIAL), 301);
}

#[test]
fn a_snap_is_reached_by_exactly_one_whole_grace_period() {
    let mut idle = GpSeq::INITIAL;
    for _ in 0..600 {
        let (running, ended) = (idle.start(), idle.start().end());
        assert!(!idle.has_started(idle.snap()) && running.has_started(idle.snap()));
        assert!(!running.has_reached(idle.snap()) && ended.has_reached(idle.snap()));
        assert_eq!(running.snap(), ended.snap());
        idle = ended;
    }
}

#[test]
#[should_panic(expected = "a grace period is already running")]
fn starting_twice_panics() {
    let _ = GpSeq::INITIAL.start().start();
}

#[test]
#[should_panic(expected = "no grace period is running")]
fn ending_while_idle_panics() {
    let _ = GpSeq::INITIAL.end();
}
