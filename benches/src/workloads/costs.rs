//! The classic table of what synchronisation costs, which is why RCU readers do none of it.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, RwLock};

use super::reads::read;
use crate::label::Side;
use crate::subjects::ours::Cell;
use crate::subjects::repeat;
use crate::threads::{spin_until, time_on};
use crate::workload::{Contender, Run, Workload, lineup};

pub(super) fn workloads() -> Vec<Workload> {
    let mut shared = costs(2);
    shared.push(line_transfer());
    vec![
        Workload::timed("cost/one-thread", "Synchronising on one thread", costs(1)),
        Workload::timed("cost/two-threads", "Two threads on one object", shared),
    ]
}

fn costs(threads: usize) -> Vec<Contender> {
    let mut contenders = lineup!(Timed read(threads): Cell);
    contenders.extend([
        cost("atomic increment", threads, |word: &AtomicU64| {
            word.fetch_add(1, SeqCst);
        }),
        cost("compare-and-swap", threads, |word: &AtomicU64| {
            // One attempt, whether it wins or not.
            let seen = word.load(Relaxed);
            _ = word.compare_exchange(seen, seen + 1, SeqCst, Relaxed);
        }),
        cost("Arc clone and drop", threads, |count: &Arc<u64>| {
            drop(black_box(Arc::clone(count)));
        }),
        cost("mutex lock, unlock", threads, |mutex: &Mutex<()>| {
            drop(mutex.lock())
        }),
        cost("read lock, unlock", threads, |lock: &RwLock<()>| {
            drop(lock.read())
        }),
    ]);
    contenders
}

fn cost<T: Default + Sync>(
    name: &'static str,
    threads: usize,
    step: impl Fn(&T) + Copy + Sync + 'static,
) -> Contender {
    Contender {
        label: Side::Reference.named(name),
        run: Run::Timed(Box::new(move |_, driver| {
            let object = CachePadded::new(T::default());
            driver(&mut |count| time_on(threads, &|_| repeat(count, |_| step(&object))));
        })),
    }
}

/// Two threads take turns to write one word. An operation is one turn.
fn line_transfer() -> Contender {
    let take_turns = |count| {
        let turn = CachePadded::new(AtomicU64::new(0));
        time_on(2, &|thread| {
            for own in (thread as u64..count).step_by(2) {
                spin_until(|| turn.load(Relaxed) == own);
                turn.store(own + 1, Relaxed);
            }
        })
    };
    Contender {
        label: Side::Reference.named("cache-line transfer"),
        run: Run::Timed(Box::new(move |_, driver| driver(&mut { take_turns }))),
    }
}
