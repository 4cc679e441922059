//! The `tokio` feature: a callback runs inside the runtime that was current when it was queued.

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, ThreadId};
use std::time::Duration;

use rcu_core::{Domain, RcuCell, RcuHashMap, RcuHead, RcuList, RunCallbacks, domain};
use tokio::runtime::{Builder, Handle, Id, Runtime};

use crate::fixtures::Parked;
use crate::support::{wait_until, within_timeout};

fn runtime() -> Runtime {
    Builder::new_current_thread().build().unwrap()
}

fn current() -> Option<Id> {
    Handle::try_current().ok().map(|it| it.id())
}

/// Spawns as it drops, if it can, and says where it was dropped.
struct Connection(Sender<(Option<Id>, ThreadId)>);

impl Drop for Connection {
    fn drop(&mut self) {
        if current().is_some() {
            tokio::spawn(async {});
        }
        _ = self.0.send((current(), thread::current().id()));
    }
}

fn queue_closure<D: Domain>(connection: Connection) {
    D::call(move || drop(connection));
}

fn queue_head<D: Domain>(connection: Connection) {
    #[repr(C)]
    struct Object(RcuHead, Connection);

    unsafe fn free(head: NonNull<RcuHead>) {
        // SAFETY: the head is the first field of a boxed `Object`.
        drop(unsafe { Box::from_raw(head.cast::<Object>().as_ptr()) });
    }

    let object = Box::leak(Box::new(Object(RcuHead::new(), connection)));
    // SAFETY: only the callback frees the object.
    unsafe { D::call_head(NonNull::from(object).cast(), free) };
}

#[test]
fn a_destructor_can_spawn_its_clean_up() {
    struct Pooled(Option<tokio::sync::oneshot::Sender<()>>);

    impl Drop for Pooled {
        fn drop(&mut self) {
            if let Some(returned) = self.0.take() {
                tokio::spawn(async move { returned.send(()) });
            }
        }
    }

    within_timeout(|| {
        runtime().block_on(async {
            let (sender, returned) = tokio::sync::oneshot::channel();
            RcuCell::new(Pooled(Some(sender))).store(Pooled(None));
            returned.await.unwrap();
        });
    });
}

#[test]
fn each_way_to_retire_keeps_its_runtime_and_its_order() {
    domain!(Mixed);
    let ways: [fn(Connection); 5] = [
        queue_closure::<Mixed>,
        queue_head::<Mixed>,
        |it| RcuCell::new_in(Some(it), Mixed).store(None),
        |it| {
            let list = RcuList::new_in(Mixed);
            list.push_front(it);
            list.clear();
        },
        |it| {
            let map = RcuHashMap::new_in(Mixed);
            map.pin().insert(0, it);
            map.pin().clear();
        },
    ];
    within_timeout(move || {
        let (sender, seen) = mpsc::channel();
        let runtimes = [Some(runtime()), Some(runtime()), None];
        let (mut expected, mut random) = (Vec::new(), fastrand::Rng::with_seed(1));
        for _ in 0..100 {
            let _entered = runtimes[random.usize(..3)].as_ref().map(Runtime::enter);
            for _ in 0..random.usize(..5) {
                ways[random.usize(..ways.len())](Connection(sender.clone()));
                expected.push(current());
            }
        }
        Mixed::barrier();
        assert_eq!(Vec::from_iter(seen.try_iter().map(|it| it.0)), expected);
        assert_eq!(Mixed::stats().callbacks_panicked, 0);
    });
}

#[test]
fn a_runtime_may_have_shut_down_and_is_then_let_go() {
    domain!(InTurn);
    within_timeout(|| {
        for _ in 0..3 {
            // The runtime keeps this closure for as long as it has any handle.
            let (kept, is_kept) = mpsc::channel::<()>();
            let mut builder = Builder::new_current_thread();
            let runtime = builder
                .on_thread_park(move || _ = kept.send(()))
                .build()
                .unwrap();
            drop(builder);
            let (id, (sender, seen)) = (runtime.handle().id(), mpsc::channel());
            let guard = InTurn::read_lock();
            runtime.block_on(async { queue_closure::<InTurn>(Connection(sender)) });
            drop((runtime, guard));
            InTurn::barrier();
            assert_eq!(seen.try_recv().unwrap().0, Some(id));
            assert_eq!(is_kept.try_recv(), Err(mpsc::TryRecvError::Disconnected));
        }
        assert_eq!(InTurn::stats().callbacks_panicked, 0);
    });
}

#[test]
fn a_value_that_a_hold_kept_back_keeps_its_runtime() {
    domain!(Holding);
    within_timeout(|| {
        let (writers, releasers, (sender, seen)) = (runtime(), runtime(), mpsc::channel());
        let cell = RcuCell::new_in(Some(Connection(sender.clone())), Holding);
        let list = RcuList::new_in(Holding);
        list.push_front(Connection(sender));
        let held = (cell.hold(), list.hold_all());
        writers.block_on(async { (cell.store(None), list.clear()) });
        Holding::barrier();
        assert!(seen.try_recv().is_err());
        releasers.block_on(async { drop(held) });
        Holding::barrier();
        let seen = Vec::from_iter(seen.try_iter().map(|it| it.0));
        assert_eq!(seen, [Some(writers.handle().id()); 2]);
    });
}

#[test]
fn a_callback_passes_its_runtime_on() {
    domain!(Nested);
    within_timeout(|| {
        let (runtime, (sender, seen)) = (runtime(), mpsc::channel());
        runtime.block_on(async { Nested::call(|| queue_closure::<Nested>(Connection(sender))) });
        assert_eq!(seen.recv().unwrap().0, Some(runtime.handle().id()));
    });
}

#[test]
fn a_writer_enters_the_runtime_and_returns_to_its_own() {
    domain!(OnWriter);
    within_timeout(|| {
        OnWriter::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        let (first, second) = (runtime(), runtime());
        let _entered = second.enter();
        for queue in [queue_closure::<OnWriter>, queue_head::<OnWriter>] {
            let (sender, seen) = mpsc::channel();
            wait_until("the writer has run one", || {
                first.block_on(async { queue(Connection(sender.clone())) });
                (0..8).for_each(|_| OnWriter::call(|| ()));
                assert_eq!(current(), Some(second.handle().id()));
                seen.try_iter().any(|(runtime, thread)| {
                    assert_eq!(runtime, Some(first.handle().id()));
                    thread == thread::current().id()
                })
            });
        }
        OnWriter::barrier();
    });
}

#[test]
fn a_writer_that_is_exiting_loses_no_runtime() {
    domain!(Exiting);
    /// Dropped after tokio's own thread-local, where the last one used is the first to go.
    struct WriteOnExit;

    impl Drop for WriteOnExit {
        fn drop(&mut self) {
            Exiting::synchronize();
            Exiting::synchronize();
            (0..200).for_each(|_| Exiting::call(|| ()));
        }
    }

    thread_local!(static ON_EXIT: WriteOnExit = const { WriteOnExit });
    within_timeout(|| {
        Exiting::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        let (runtime, (sender, seen)) = (runtime(), mpsc::channel());
        let handle = runtime.handle().clone();
        let writer = thread::spawn(move || {
            ON_EXIT.with(|_| ());
            let _entered = handle.enter();
            (0..200).for_each(|_| queue_closure::<Exiting>(Connection(sender.clone())));
        });
        writer.join().unwrap();
        Exiting::barrier();
        let seen = Vec::from_iter(seen.try_iter().map(|it| it.0));
        assert_eq!(seen, [Some(runtime.handle().id()); 200]);
        assert_eq!(Exiting::stats().callbacks_panicked, 0);
    });
}

/// A runtime that keeps a count of `token` for as long as it has any handle.
fn runtime_keeping(token: &Arc<()>) -> Runtime {
    let token = Arc::clone(token);
    let mut builder = Builder::new_current_thread();
    builder.on_thread_park(move || _ = &token).build().unwrap()
}

/// Retires a connection in each of 500 runtimes that end, through `in_turn`, behind a reader.
fn ended_runtimes_are_let_go<D: Domain>(most: usize, in_turn: fn(&(dyn Fn() + Sync))) {
    within_timeout(move || {
        let (reader, token) = (Parked::reader::<D>(), Arc::new(()));
        let (lasting, (sender, seen)) = (runtime(), mpsc::channel());
        let list = RcuList::new_in(D::default());
        let retire = || {
            list.push_front(Connection(sender.clone()));
            list.clear();
        };
        lasting.block_on(async { retire() });
        for _ in 0..500 {
            in_turn(&|| runtime_keeping(&token).block_on(async { retire() }));
            let kept = Arc::strong_count(&token) - 1;
            assert!(kept <= most, "{kept} runtimes are kept");
        }
        drop(reader);
        D::barrier();
        let seen = Vec::from_iter(seen.try_iter().map(|it| it.0.expect("it has a runtime")));
        let in_lasting = seen.iter().filter(|&&id| id == lasting.handle().id());
        assert_eq!((seen.len(), in_lasting.count()), (501, 1));
        wait_until("all are let go", || Arc::strong_count(&token) == 1);
    });
}

#[test]
fn a_runtime_for_each_call_keeps_few_alive() {
    domain!(Calls);
    // The limit is 32, but the tests beside this one may have the list of runtimes locked.
    ended_runtimes_are_let_go::<Calls>(80, |call| call());
}

#[test]
fn a_thread_and_a_runtime_for_each_call_keep_few_alive() {
    domain!(Threads);
    // Also one for each queue that is left to drain.
    ended_runtimes_are_let_go::<Threads>(150, |call| {
        thread::scope(|scope| scope.spawn(call).join().unwrap());
    });
}

#[test]
fn a_destructor_can_make_a_timer_after_its_runtime_is_let_go() {
    domain!(Timers);
    within_timeout(|| {
        let (reader, (sender, seen)) = (Parked::reader::<Timers>(), mpsc::channel());
        // The oldest to end has no timers.
        runtime().block_on(async { Timers::call(|| ()) });
        for _ in 0..200 {
            let sender = sender.clone();
            let runtime = Builder::new_current_thread().enable_time().build().unwrap();
            let own = runtime.handle().id();
            let close = move || {
                tokio::spawn(tokio::time::sleep(Duration::from_secs(1)));
                _ = sender.send(current() != Some(own));
            };
            runtime.block_on(async { Timers::call(close) });
        }
        drop(reader);
        Timers::barrier();
        let were_let_go = Vec::from_iter(seen.try_iter());
        assert_eq!(were_let_go.len(), 200);
        assert!(were_let_go.contains(&true));
    });
}

#[test]
fn live_runtimes_are_kept_however_many() {
    domain!(Many);
    within_timeout(|| {
        let (reader, (sender, seen)) = (Parked::reader::<Many>(), mpsc::channel());
        let runtimes = [(); 100].map(|()| runtime());
        for runtime in &runtimes {
            runtime.block_on(async { queue_closure::<Many>(Connection(sender.clone())) });
        }
        drop(reader);
        Many::barrier();
        let ids = runtimes.each_ref().map(|it| Some(it.handle().id()));
        assert_eq!(Vec::from_iter(seen.try_iter().map(|it| it.0)), ids);
    });
}
