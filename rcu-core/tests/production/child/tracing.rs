//! The events of the `tracing` feature.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Mutex;
use std::thread::{self, ThreadId};
use std::time::Duration;

use rcu_core::{Domain, Global, RcuCell, configure, stats};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use super::in_child;
use crate::fixtures::{Parked, block_on, queue_tracked, stalls_after, use_every_call};
use crate::support::{Drops, wait_until};

#[derive(Clone, Debug)]
struct Seen {
    name: &'static str,
    level: Level,
    fields: BTreeMap<&'static str, String>,
    thread: ThreadId,
}

static SEEN: Mutex<Vec<Seen>> = Mutex::new(Vec::new());

/// Records each event, and then calls its function.
struct Recorder(fn());

impl Subscriber for Recorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "rcu"
    }

    fn event(&self, event: &Event<'_>) {
        let mut fields = BTreeMap::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            fields.insert(field.name(), format!("{value:?}"));
        });
        let (name, level) = (event.metadata().name(), *event.metadata().level());
        SEEN.lock().unwrap().push(Seen {
            name,
            level,
            fields,
            thread: thread::current().id(),
        });
        self.0();
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        unreachable!("the library makes no spans")
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

fn recording(on_event: fn(), body: impl FnOnce()) {
    in_child(|| {
        tracing::subscriber::set_global_default(Recorder(on_event)).unwrap();
        body();
    });
}

/// The events of this name so far, each checked for its level and domain.
fn seen(name: &str, level: Level) -> Vec<Seen> {
    let mut events = SEEN.lock().unwrap().clone();
    events.retain(|event| event.name == name);
    for event in &events {
        assert_eq!(
            (event.level, &*event.fields["domain"]),
            (level, "\"Global\"")
        );
    }
    events
}

fn numbers(events: &[Seen], field: &str) -> Vec<u64> {
    events
        .iter()
        .map(|event| event.fields[field].parse().unwrap())
        .collect()
}

#[test]
fn each_grace_period_starts_and_ends() {
    recording(
        || (),
        || {
            (0..3).for_each(|_| Global::synchronize());
            let mut starts = numbers(&seen("rcu_grace_period_start", Level::TRACE), "gp_seq");
            let ends = seen("rcu_grace_period_end", Level::TRACE);
            assert_eq!(starts, numbers(&ends, "gp_seq"));
            starts.dedup();
            assert_eq!(starts.len(), 3);
            assert_eq!(
                u128::from(numbers(&ends, "nanos")[2]),
                stats().latest_grace_period.as_nanos()
            );
        },
    );
}

#[test]
fn batches_and_barriers_start_and_end() {
    recording(
        || (),
        || {
            queue_tracked::<Global>(&Drops::new(), 25);
            Global::barrier();
            block_on(Global::barrier_async());
            assert_eq!(seen("rcu_barrier_start", Level::DEBUG).len(), 2);
            assert_eq!(seen("rcu_barrier_end", Level::DEBUG).len(), 2);
            // A barrier's marker runs before its batch ends.
            Global::shutdown();
            let ends = seen("rcu_batch_end", Level::TRACE);
            assert_eq!(seen("rcu_batch_start", Level::TRACE).len(), ends.len());
            assert_eq!(numbers(&ends, "invoked").iter().sum::<u64>(), 25);
        },
    );
}

#[test]
fn overload_and_stalls_are_announced() {
    recording(
        || (),
        || {
            configure(|config| config.high_mark = 200).unwrap();
            let _reader = Parked::after("culprit", Global::read_lock);
            queue_tracked::<Global>(&Drops::new(), 199);
            assert!(seen("rcu_overload", Level::DEBUG).is_empty());
            queue_tracked::<Global>(&Drops::new(), 1);
            let backlogs = numbers(&seen("rcu_overload", Level::DEBUG), "backlog");
            assert_eq!(backlogs, [200]);

            stalls_after::<Global>(Duration::from_millis(10))
                .recv()
                .unwrap();
            assert!(seen("rcu_stall", Level::WARN)[0].fields["warning"].contains("'culprit'"));
        },
    );
}

#[test]
fn a_throttled_writer_says_why() {
    recording(
        || (),
        || {
            let _reader = Parked::reader::<Global>();
            let cell = RcuCell::new([0_u8; 100]);
            let reasons_when = |change: fn(&mut rcu_core::Config)| {
                configure(change).unwrap();
                SEEN.lock().unwrap().clear();
                // Inside a section, the event comes with the wait.
                (0..300).for_each(|_| _ = cell.update(|old| *old));
                let events = seen("rcu_throttle", Level::DEBUG);
                assert!(
                    numbers(&events, "bytes")
                        .iter()
                        .all(|&bytes| bytes > 10_000)
                );
                let mut reasons =
                    Vec::from_iter(events.iter().map(|it| it.fields["reason"].clone()));
                reasons.dedup();
                reasons
            };
            assert!(reasons_when(|_| ()).is_empty());
            assert_eq!(reasons_when(|it| it.memory_budget = 10_000), ["\"memory\""]);
            assert_eq!(reasons_when(|it| it.throttle_mark = 100), ["\"count\""]);
        },
    );
}

#[test]
fn the_read_path_emits_nothing() {
    recording(
        || (),
        || {
            // A first read, and then each kind of exit while a grace period waits for it.
            let reader = thread::spawn(|| {
                let cell = RcuCell::new(1);
                let ends: [fn(&mut rcu_core::ReadGuard); 3] = [
                    |guard| guard.quiescent(),
                    |guard| guard.offline(|| ()),
                    |_| (),
                ];
                for end in ends {
                    let (mut guard, owned) = (Global::read_lock(), Global::read_lock_owned());
                    let fences = stats().heavy_fences;
                    let waiter = thread::spawn(Global::synchronize);
                    wait_until("it is waited for", || stats().heavy_fences > fences);
                    assert_eq!(*cell.load(), 1);
                    drop(owned);
                    end(&mut guard);
                    drop(guard);
                    waiter.join().unwrap();
                }
            });
            let id = reader.thread().id();
            reader.join().unwrap();
            assert_eq!(seen("rcu_grace_period_end", Level::TRACE).len(), 3);
            assert!(SEEN.lock().unwrap().iter().all(|event| event.thread != id));
        },
    );
}

#[test]
fn a_slow_subscriber_that_writes_does_not_recurse() {
    let on_event = || {
        if thread::current().name() == Some("writer") {
            thread::sleep(Duration::from_millis(1));
            Global::call(|| ());
        }
    };
    recording(on_event, || {
        configure(|config| (config.low_mark, config.high_mark) = (0, 1)).unwrap();
        let _reader = Parked::reader::<Global>();
        drop(Parked::after("writer", || Global::call(|| ())));
        assert_eq!(seen("rcu_overload", Level::DEBUG).len(), 1);
    });
}

#[test]
fn a_subscriber_may_read_and_may_panic() {
    let on_event = || {
        let _guard = Global::read_lock();
        panic!("a subscriber fails at {:?}", stats());
    };
    recording(on_event, || {
        std::panic::set_hook(Box::new(|_| ()));
        use_every_call::<Global>();
        Global::shutdown();
        assert_eq!(
            stats().callbacks_panicked,
            SEEN.lock().unwrap().len() as u64
        );
    });
}
