use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use crossbeam_epoch::{Atomic, Owned, Shared, pin, unprotected};
use rcu_core::{Domain, RunCallbacks, domain, retire_shared};

use crate::support::{Drops, Tracked, wait_until, within_timeout};

domain!(Mixed);

/// Long enough for a drop that is not held back to happen.
const CHANCE: Duration = Duration::from_millis(100);

/// The epoch is the whole process's, so these tests take turns.
fn alone(test: impl FnOnce(Drops) + Send + 'static) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    within_timeout(|| test(Drops::new()));
}

/// A structure with readers of both kinds.
#[derive(Default)]
struct Slot(Atomic<Tracked>);

impl Slot {
    fn holding(value: Tracked) -> Self {
        Self(Atomic::new(value))
    }

    fn replace(&self, value: Option<Tracked>, domain: impl Domain) {
        let pinned = pin();
        let new = value.map_or(Shared::null(), |value| {
            Owned::new(value).into_shared(&pinned)
        });
        // SAFETY: the swap unlinks it, and each reader below holds a guard.
        unsafe { retire_shared(self.0.swap(new, AcqRel, &pinned), domain) };
    }

    fn read_pinned<'a>(&self, pinned: &'a crossbeam_epoch::Guard) -> &'a Tracked {
        // SAFETY: `replace` waits for pinned threads.
        unsafe { self.0.load(Acquire, pinned).as_ref() }.unwrap()
    }

    fn read_rcu<'a>(&self, _guard: &'a impl rcu_core::Guard<Mixed>) -> &'a Tracked {
        // SAFETY: `replace` waits for the guard.
        unsafe { self.0.load(Acquire, unprotected()).as_ref() }.unwrap()
    }
}

#[test]
fn a_quiet_program_frees_what_an_exited_thread_retired() {
    alone(|drops| {
        let slot = Slot::holding(drops.track(1));
        thread::spawn(move || slot.replace(None, Mixed))
            .join()
            .unwrap();
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn an_rcu_reader_keeps_the_object() {
    alone(|drops| {
        let slot = Slot::holding(drops.track(1));
        let guard = Mixed::read_lock();
        let seen = slot.read_rcu(&guard);
        slot.replace(None, Mixed);
        (0..100).for_each(|_| pin().flush());
        thread::sleep(CHANCE);
        assert_eq!((drops.live(), seen.value), (1, 1));
        drop(guard);
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn a_pinned_reader_keeps_the_object_and_delays_no_other_callback() {
    domain!(OneThread);
    alone(|drops| {
        OneThread::configure(|config| config.max_callback_threads = 1).unwrap();
        let slot = Slot::holding(drops.track(1));
        let pinned = pin();
        let seen = slot.read_pinned(&pinned);
        slot.replace(None, OneThread);
        let (sender, receiver) = mpsc::channel();
        OneThread::call(move || sender.send(()).unwrap());
        OneThread::barrier();
        assert_eq!(receiver.try_recv(), Ok(()));
        thread::sleep(CHANCE);
        assert_eq!((drops.live(), seen.value), (1, 1));
        drop(pinned);
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn an_epoch_that_began_earlier_does_not_free_a_later_object() {
    alone(|drops| {
        let later_drops = Drops::new();
        let (first, second) = (
            Slot::holding(drops.track(1)),
            Slot::holding(later_drops.track(2)),
        );
        let earlier_reader = crossbeam_epoch::default_collector().register();
        // A handle's first pin moves the epoch, which would leave this reader a step behind.
        drop(earlier_reader.pin());
        let earlier = earlier_reader.pin();
        first.replace(None, Mixed);
        Mixed::barrier();
        // The marker for the first is deferred, and the epoch moves one step past it.
        thread::sleep(CHANCE);

        let pinned = pin();
        let seen = second.read_pinned(&pinned);
        second.replace(None, Mixed);
        Mixed::barrier();
        drop(earlier);
        thread::sleep(CHANCE);
        assert_eq!((later_drops.live(), seen.value), (1, 2));
        drop(pinned);
        wait_until("both are dropped", || {
            drops.live() + later_drops.live() == 0
        });
    });
}

#[test]
fn a_pinned_writer_that_runs_its_own_callbacks_does_not_wait_for_itself() {
    domain!(Inline);
    alone(|drops| {
        Inline::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        let (slot, pinned) = (Slot::default(), pin());
        (0..20_000).for_each(|value| slot.replace(Some(drops.track(value)), Inline));
        slot.replace(None, Inline);
        Inline::barrier();
        assert_eq!(drops.dropped(), 0);
        drop(pinned);
        wait_until("all are dropped", || drops.live() == 0);
    });
}

#[test]
fn a_tag_is_ignored() {
    alone(|drops| {
        // SAFETY: it was never shared.
        unsafe {
            retire_shared(
                Owned::new(drops.track(1)).with_tag(1).into_shared(&pin()),
                Mixed,
            )
        };
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn a_panic_in_other_garbage_loses_nothing() {
    alone(|drops| {
        let slot = Slot::holding(drops.track(1));
        let pinned = pin();
        pinned.defer(|| panic!("someone else's destructor"));
        pinned.flush();
        slot.replace(None, Mixed);
        drop(pinned);
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn shutdown_waits_for_the_epoch_and_the_drop() {
    alone(|drops| {
        let slot = Slot::holding(drops.track(1));
        let pinned = pin();
        slot.replace(None, Mixed);
        let live_after_shutdown = thread::spawn(move || {
            rcu_core::shutdown();
            drops.live()
        });
        thread::sleep(CHANCE);
        drop(pinned);
        assert_eq!(live_after_shutdown.join().unwrap(), 0);
    });
}

#[test]
fn readers_of_both_kinds_never_hold_a_dropped_object() {
    const VERSIONS: usize = 1_000;
    alone(|_| {
        let versions: Vec<_> = (0..VERSIONS).map(|_| Drops::new()).collect();
        let slot = Slot::holding(versions[0].track(0));
        let is_done = AtomicBool::new(false);
        let hold = |seen: &Tracked| {
            let version = &versions[seen.value as usize];
            thread::sleep(Duration::from_millis(fastrand::u64(..8)));
            assert_eq!(version.live(), 1);
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    hold(slot.read_pinned(&pin()));
                }
            });
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    hold(slot.read_rcu(&Mixed::read_lock()));
                }
            });
            for (number, version) in (0..).zip(&versions).skip(1) {
                slot.replace(Some(version.track(number)), Mixed);
                thread::sleep(Duration::from_micros(200));
            }
            is_done.store(true, Relaxed);
        });
        slot.replace(None, Mixed);
        wait_until("all are dropped", || {
            versions.iter().all(|version| version.live() == 0)
        });
    });
}

#[test]
fn garbage_that_panics_loses_no_later_object() {
    struct LeavesGarbage(mpsc::Sender<()>);

    impl Drop for LeavesGarbage {
        fn drop(&mut self) {
            pin().defer(|| panic!("garbage"));
            self.0.send(()).unwrap();
        }
    }

    alone(|drops| {
        let later = Slot::holding(drops.track(1));
        let (sender, dropped) = mpsc::channel();
        let pinned = pin();
        // SAFETY: it was never shared.
        unsafe {
            retire_shared(
                Owned::new(LeavesGarbage(sender)).into_shared(&pinned),
                Mixed,
            )
        };
        drop(pinned);
        dropped.recv().unwrap();
        // A pin could collect the garbage here, and take its panic.
        // SAFETY: the slot has no reader, and the swap unlinks its object.
        unsafe { retire_shared(later.0.swap(Shared::null(), AcqRel, unprotected()), Mixed) };
        wait_until("the later object is dropped", || drops.live() == 0);
    });
}
