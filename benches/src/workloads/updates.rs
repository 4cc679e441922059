//! Replacing values, deferring closures and waiting for grace periods, in various company.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use crossbeam_utils::CachePadded;

use super::reads::read;
use crate::label::Side;
#[cfg(feature = "liburcu")]
use crate::subjects::liburcu::{UrcuMemb, UrcuQsbr};
use crate::subjects::ours::{
    Call, Cell, OnWriter, Ptr, Wait, WaitExpedited, WaitQsbr, WaitRealFences,
};
use crate::subjects::peers::{ArcSwap, Epoch, RwLock, Seize};
use crate::subjects::{Defers, Replaces, Waits};
use crate::threads::{CROWDING, beside_busy_readers, beside_idle_readers, cores, time, time_on};
use crate::values::{Small, Value};
use crate::workload::{Contender, Driver, Run, Scale, Workload, lineup};

/// The readers beside the thread that is timed.
#[derive(Clone, Copy)]
struct Company {
    busy: usize,
    idle: u64,
}

const ALONE: Company = Company { busy: 0, idle: 0 };
const BUSY: Company = Company { busy: 1, idle: 0 };
const IDLE: Company = Company {
    busy: 0,
    idle: 1000,
};
const BUSY_AND_IDLE: Company = Company { busy: 1, ..IDLE };

/// A read-mostly thread replaces the value once in this many operations.
const MIX: u64 = 1000;

pub(super) fn workloads() -> Vec<Workload> {
    let crowd = CROWDING * cores();
    let long = |id, title, contenders| Workload::timed(id, title, contenders).long();
    vec![
        long("replace/plain", "Replace, no destructor", plain(ALONE)),
        long(
            "replace/plain-busy",
            "Replace, no destructor, beside a busy reader",
            plain(BUSY),
        ),
        long(
            "replace/destructor",
            "Replace, with a destructor",
            with_destructor(ALONE)
                .into_iter()
                .chain([bare_channel()])
                .collect(),
        )
        .with_cpu_time(),
        long(
            "replace/destructor-busy",
            "Replace, with a destructor, beside a busy reader",
            with_destructor(BUSY),
        ),
        long(
            "call/closure",
            "Defer and run a closure of two words",
            lineup!(Timed defer(): Call, Call<OnWriter>, Epoch; liburcu: UrcuMemb, UrcuQsbr),
        ),
        Workload::timed("wait/alone", "Grace period, no readers", waiters(ALONE)),
        Workload::timed("wait/busy", "Grace period, a busy reader", waiters(BUSY)).rounds(15),
        long(
            "idle/replace",
            "Replace, no destructor, 1,000 idle readers",
            plain(IDLE),
        ),
        Workload::timed(
            "idle/wait",
            "Grace period, 1,000 idle readers",
            waiters(IDLE),
        )
        .rounds(5),
        Workload::timed(
            "idle/wait-busy",
            "Grace period, a busy reader and 1,000 idle",
            waiters(BUSY_AND_IDLE),
        )
        .rounds(5),
        long(
            "crowd/read",
            "Eight threads a core: core time of a read",
            lineup!(Timed read(crowd): Cell, Epoch, Seize, ArcSwap, RwLock; liburcu: UrcuMemb),
        )
        .rounds(3)
        .per(CROWDING as u64),
        long(
            "crowd/mixed",
            "Eight threads a core, 0.1% writes: core time",
            lineup!(Timed mixed(crowd): Cell, Epoch, Seize, ArcSwap, RwLock; liburcu: UrcuMemb),
        )
        .rounds(3)
        .per(CROWDING as u64 * MIX),
        long(
            "crowd/wait",
            "Eight busy readers a core: grace period",
            lineup!(Timed wait(Company { busy: crowd, idle: 0 }):
                Wait, WaitExpedited; liburcu: UrcuMemb),
        )
        .rounds(3),
    ]
}

fn plain(company: Company) -> Vec<Contender> {
    lineup!(Timed replace(company):
        Cell, Ptr, Epoch, Seize, ArcSwap, RwLock; liburcu: UrcuMemb, UrcuQsbr)
}

fn with_destructor(company: Company) -> Vec<Contender> {
    lineup!(Timed replace(company):
        Cell<Small>, Ptr<Small>, Cell<Small, OnWriter>, Ptr<Small, OnWriter>,
        Epoch<Small>, Seize<Small>, ArcSwap<Small>, RwLock<Small>;
        liburcu: UrcuMemb<Small>, UrcuQsbr<Small>)
}

/// What it costs just to drop values on another thread: they are made, and sent there in blocks.
fn bare_channel() -> Contender {
    // As many as one of our blocks holds, and about as many blocks as a writer may get ahead by.
    const BLOCK: u64 = 256;
    const BLOCKS: usize = 40;
    let send_and_drop = |count| {
        let (sender, blocks) = mpsc::sync_channel::<Vec<Box<Small>>>(BLOCKS);
        let dropper = thread::spawn(|| blocks.into_iter().for_each(drop));
        time(|| {
            for first in (0..count).step_by(BLOCK as usize) {
                let values = (first..count.min(first + BLOCK)).map(Small::make);
                let sent = sender.send(values.map(Box::new).collect());
                sent.expect("the other thread is waiting");
            }
            drop(sender);
            dropper.join().expect("a destructor panicked");
        })
    };
    Contender {
        label: Side::Reference.named("a channel, no RCU"),
        run: Run::Timed(Box::new(move |_, driver| driver(&mut { send_and_drop }))),
    }
}

fn waiters(company: Company) -> Vec<Contender> {
    lineup!(Timed wait(company):
        Wait, WaitExpedited, WaitQsbr, WaitRealFences; liburcu: UrcuMemb, UrcuQsbr)
}

fn replace<S: Replaces>(scale: Scale, driver: Driver<'_>, company: Company) {
    let subject = &*S::padded();
    beside_idle_readers(subject, scale.count(company.idle) as usize, || {
        driver(&mut |count| {
            // The clock runs on until the reader has stopped, since some peers' readers free.
            let began = beside_busy_readers(subject, company.busy, || {
                let began = Instant::now();
                subject.replace(count);
                began
            });
            subject.drain();
            began.elapsed()
        });
    });
}

fn mixed<S: Replaces>(_: Scale, driver: Driver<'_>, threads: usize) {
    let subject = S::padded();
    driver(&mut |count| {
        let work = |_| {
            for _ in 0..count {
                subject.read_checked(MIX - 1);
                subject.replace(1);
            }
        };
        time_on(threads, &work) + time(|| subject.drain())
    });
}

fn defer<S: Defers>(_: Scale, driver: Driver<'_>) {
    static TOTAL: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
    driver(&mut |count| {
        let elapsed = time(|| S::defer_and_drain(count, &TOTAL, 3));
        assert_eq!(
            TOTAL.swap(0, Relaxed),
            3 * count,
            "not every closure ran once"
        );
        elapsed
    });
}

fn wait<S: Waits>(scale: Scale, driver: Driver<'_>, company: Company) {
    let subject = &*S::padded();
    // The waiter is a reader too. With no thread registered, a wait has nothing to do.
    subject.read_checked(1);
    beside_idle_readers(subject, scale.count(company.idle) as usize, || {
        driver(&mut |count| {
            beside_busy_readers(subject, company.busy, || time(|| subject.wait(count)))
        });
    });
}
