//! The threads that a workload runs on, and those that keep it company.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{RwLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::subjects::{QUIESCENT_INTERVAL, Reads, Stalls};

/// Threads for each core, when the machine is oversubscribed.
pub(crate) const CROWDING: usize = 8;

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn time(work: impl FnOnce()) -> Duration {
    let began = Instant::now();
    work();
    began.elapsed()
}

/// Spins, and yields now and then in case the awaited thread needs this core.
pub(crate) fn spin_until(mut is_done: impl FnMut() -> bool) {
    while !(0..10_000).any(|_| is_done()) {
        thread::yield_now();
    }
}

/// Starts a thread whose thread-locals lie at an offset in their page that differs from one process
/// to the next. A reader's word that shares its offset with something that it loads makes reads
/// twice as slow, and otherwise that accident would last as long as the build.
fn spawn_shifted<'scope, R: Send + 'scope>(
    scope: &'scope thread::Scope<'scope, '_>,
    work: impl FnOnce() -> R + Send + 'scope,
) -> thread::ScopedJoinHandle<'scope, R> {
    let shift = 64 * (std::process::id() as usize % 64);
    let builder = thread::Builder::new().stack_size((2 << 20) + shift);
    builder
        .spawn_scoped(scope, work)
        .expect("cannot start a worker")
}

/// Runs `work` on each of `threads` threads at once, and times the first start to the last end.
pub(crate) fn time_on(threads: usize, work: &(dyn Fn(usize) + Sync)) -> Duration {
    let arrived = AtomicUsize::new(0);
    let run = |index| {
        arrived.fetch_add(1, Relaxed);
        spin_until(|| arrived.load(Relaxed) == threads);
        let began = Instant::now();
        work(index);
        (began, Instant::now())
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|index| spawn_shifted(scope, move || run(index)))
            .collect();
        let spans = workers
            .into_iter()
            .map(|worker| worker.join().expect("a worker panicked"));
        let whole = spans.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
        let (began, ended) = whole.expect("there is a worker");
        ended - began
    })
}

/// Sets a flag when dropped, so that a panic cannot leave a scope waiting for its threads.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Runs `work` while `threads` threads repeat `step`. They have all finished when it returns.
pub(crate) fn beside<R>(threads: usize, step: &(dyn Fn() + Sync), work: impl FnOnce() -> R) -> R {
    let stop = CachePadded::new(AtomicBool::new(false));
    let (started, starts) = mpsc::channel();
    thread::scope(|scope| {
        let _stop = SetOnDrop(&stop);
        for started in std::iter::repeat_n(started, threads) {
            let stop = &stop;
            scope.spawn(move || {
                step();
                drop(started);
                while !stop.load(Relaxed) {
                    step();
                }
            });
        }
        await_hang_up(&starts);
        work()
    })
}

/// Returns once every sender has been dropped.
fn await_hang_up(receiver: &mpsc::Receiver<()>) {
    receiver.iter().for_each(drop);
}

/// Runs `work` while `readers` threads read without a pause.
pub(crate) fn beside_busy_readers<R>(
    subject: &impl Reads,
    readers: usize,
    work: impl FnOnce() -> R,
) -> R {
    beside(
        readers,
        &|| subject.read_checked(8 * QUIESCENT_INTERVAL),
        work,
    )
}

/// Runs `work` while `threads` threads sleep inside `visit`, in the closure that it is given.
fn beside_sleepers<R>(
    threads: usize,
    visit: &(dyn Fn(&mut dyn FnMut()) + Sync),
    work: impl FnOnce() -> R,
) -> R {
    let gate = &RwLock::new(());
    let (arrived, arrivals) = mpsc::channel();
    thread::scope(|scope| {
        let _closed = gate.write();
        for mut arrived in std::iter::repeat_n(Some(arrived), threads) {
            let sleeper = move || {
                visit(&mut || {
                    drop(arrived.take());
                    drop(gate.read());
                });
            };
            let small_stack = thread::Builder::new().stack_size(256 << 10);
            small_stack
                .spawn_scoped(scope, sleeper)
                .expect("cannot start a sleeping reader");
        }
        await_hang_up(&arrivals);
        work()
    })
}

/// Runs `work` while `readers` threads, which have each read once, sleep.
pub(crate) fn beside_idle_readers(subject: &impl Reads, readers: usize, work: impl FnOnce()) {
    let read_then = |sleep: &mut dyn FnMut()| {
        subject.read_checked(1);
        sleep();
    };
    beside_sleepers(readers, &read_then, work);
}

/// Runs `work` while a thread sleeps inside a read section.
pub(crate) fn beside_stalled_reader<R>(subject: &impl Stalls, work: impl FnOnce() -> R) -> R {
    beside_sleepers(1, &|sleep| subject.while_reading(sleep), work)
}
