//! What the safe API must refuse to compile, each case for its intended reason.
//!
//! A comment `//~ [CODE] [text]` in a file of `cases` says that its line gets an error with that
//! code, whose message has that text. No other line may get one. A mark inside a macro applies to
//! each use of the macro. Whole messages are not compared, since they change between compilers.
//!
//! The cases are checked for the host with no extra flags, however this binary was built.

#![cfg(not(any(rcu_loom, miri)))]

mod compiler;
mod marks;

use std::collections::BTreeSet;

/// How the compiler's errors differ from the marks in `source`.
fn mismatches(source: &str) -> Vec<String> {
    let (marks, mut found) = (marks::parse(source), Vec::new());
    let mut unmet: BTreeSet<_> = marks.keys().collect();
    for error in compiler::check(source) {
        match marks.get(&error.place) {
            Some(mark) if mark.matches(&error) => _ = unmet.remove(&error.place),
            _ => found.push(format!("unexpected at {}: {}", error.place, error.rendered)),
        }
    }
    found.extend(
        unmet
            .into_iter()
            .map(|place| format!("missing at {place}: {}", marks[place])),
    );
    found
}

macro_rules! cases {
    ($($name:ident),+ $(,)?) => {$(
        #[test]
        fn $name() {
            let found = mismatches(include_str!(concat!("cases/", stringify!($name), ".rs")));
            assert!(found.is_empty(), "in cases/{}.rs:\n{}", stringify!($name), found.join("\n"));
        }
    )+};
}

cases!(
    borrowed_data,
    holds,
    lock_map,
    references,
    sealed,
    threads,
    unsafe_code,
    variance,
    wrong_domain
);

#[test]
fn a_guard_across_an_await_leads_to_hold() {
    let guards = [
        "rcu_read_lock()",
        "cell.load()",
        "option.load()",
        "map.pin()",
        "set.pin()",
        "list.pin()",
    ];
    for guard in guards {
        let errors = compiler::check(&format!(
            "use rcu_core::*;
            fn spawn(_: impl Future + Send) {{}}
            fn task(
                cell: RcuCell<String>, option: RcuOption<u8>, map: RcuHashMap<u8, u8>,
                set: RcuHashSet<u8>, list: RcuList<u8>,
            ) {{
                spawn(async move {{ let kept = {guard}; async {{}}.await; drop(kept) }});
            }}"
        ));
        assert!(!errors.is_empty(), "{guard} can be sent");
        for compiler::Error { rendered, .. } in errors {
            assert!(rendered.contains("across_an_await_call_hold"), "{rendered}");
        }
    }
}

#[test]
fn the_harness_reports_every_kind_of_mismatch() {
    let source = "\
        fn right() -> u8 { true } //~ E0308 mismatched
        fn wrong_code() -> u8 { true } //~ E0277
        fn wrong_text() -> u8 { true } //~ E0308 cannot be sent
        fn unmarked() -> u8 { true }
        fn compiles() {} //~ E0308
macro_rules! byte {
    ($type:ty) => { const _: fn($type) -> u8 = |value| value; }; //~ E0308
}
byte!(bool);
byte!(u8);";
    let found = mismatches(source);
    let heads: Vec<_> = found
        .iter()
        .map(|text| text.split(':').next().unwrap())
        .collect();
    let expected = [
        "unexpected at line 2",
        "unexpected at line 3",
        "unexpected at line 4",
        "missing at line 2",
        "missing at line 3",
        "missing at line 5",
        "missing at line 7, used on line 10",
    ];
    assert_eq!(heads, expected);
}
