//! A rule list whose entries are copied and replaced.
//!
//! A rate limit has two fields that must change together. The writer replaces the whole entry, so
//! a reader finds the old limit or the new: never a mixture, never both and never neither.

use std::thread;

use rcu_core::{RcuList, rcu_read_lock};

#[derive(Clone, Debug, PartialEq)]
struct Limit {
    path: &'static str,
    per_second: u32,
    burst: u32,
}

impl Limit {
    fn new(path: &'static str, per_second: u32) -> Self {
        Self {
            path,
            per_second,
            burst: 2 * per_second,
        }
    }
}

fn raise(limits: &RcuList<Limit>, path: &str) {
    // The cursor holds the list's lock, so no other writer gets between the copy and the replace.
    let mut cursor = limits.lock();
    if let Some(old) = cursor.find(|limit| limit.path == path) {
        let new = Limit::new(old.path, old.per_second + 1);
        cursor.replace_current(new).expect("the cursor is on `old`");
    }
}

pub(crate) fn main() {
    let paths = ["/login", "/search", "/upload"];
    let limits = RcuList::from(paths.map(|path| Limit::new(path, 10)));

    thread::scope(|scope| {
        let writers =
            [(); 2].map(|()| scope.spawn(|| (0..500).for_each(|_| raise(&limits, "/search"))));
        while !writers.iter().all(|writer| writer.is_finished()) {
            let guard = rcu_read_lock();
            assert!(limits.iter(&guard).map(|limit| limit.path).eq(paths));
            for limit in limits.iter(&guard) {
                assert_eq!(limit.burst, 2 * limit.per_second);
            }
        }
    });

    let limits = Vec::from_iter(limits);
    assert_eq!(limits[1], Limit::new("/search", 1_010), "lost update");
    println!("{limits:#?}");
}
