//! Reading a value that nobody is replacing.

use crate::subjects::Reads;
#[cfg(feature = "liburcu")]
use crate::subjects::liburcu::{UrcuMemb, UrcuQsbr};
use crate::subjects::ours::{Cell, LoadFull, Owned, Ptr, Qsbr, RealFences, SignalSafe};
use crate::subjects::peers::{
    ArcSwap, ArcSwapCache, ArcSwapFull, BareLoad, Epoch, RwLock, Seize, SeizeOwned,
};
use crate::threads::{cores, time_on};
use crate::values::Plain;
use crate::workload::{Driver, Scale, Workload, lineup};

pub(super) fn workloads() -> Vec<Workload> {
    let guarded = |threads| {
        lineup!(Timed read(threads):
            Cell, Ptr, Cell<Plain, RealFences>, Epoch, Seize, ArcSwap, ArcSwapCache, RwLock;
            liburcu: UrcuMemb)
    };
    vec![
        Workload::timed("read/one-thread", "Read, on one thread", guarded(1)).rounds(15),
        Workload::timed("read/every-core", "Read, on every core", guarded(cores())).rounds(15),
        Workload::timed(
            "read/qsbr",
            "Read under a QSBR guard",
            lineup!(Timed read(1): Qsbr, BareLoad; liburcu: UrcuQsbr),
        ),
        Workload::timed(
            "read/owned",
            "Read through an owned guard or an Arc",
            lineup!(Timed read(1): Owned, LoadFull, SeizeOwned, ArcSwapFull),
        ),
        // Neither peer may be used in a handler. They are what else pays two atomic operations.
        Workload::timed(
            "read/signal-safe",
            "Read under a signal-safe guard",
            lineup!(Timed read(1): SignalSafe, ArcSwap, RwLock),
        ),
    ]
}

/// Every thread does each operation, so a time is that of one read on one thread.
pub(super) fn read<S: Reads>(_: Scale, driver: Driver<'_>, threads: usize) {
    let subject = S::padded();
    driver(&mut |count| time_on(threads, &|_| subject.read_checked(count)));
}
