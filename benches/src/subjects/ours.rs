//! rcu-core, in each configuration that is measured.

use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rcu_core::{Config, Domain, Fences, Global, RcuCell, RcuPtr, RunCallbacks, domain};

use super::{Defers, Reads, Replaces, Stalls, Waits, intervals, read_variant, repeat, sum_of};
use crate::label::{self, Label, Labelled};
use crate::values::{Megabyte, Plain, Small, Value};

domain!(pub(crate) OnWriter);
domain!(pub(crate) RealFences);
domain!(pub(crate) Weighed);

/// A domain, with the settings that it is measured under.
pub(crate) trait Setting: Domain {
    const CELL: Label;
    const PTR: Label;
    const CALL: Label;

    fn change(config: &mut Config);

    fn configured() -> Self {
        Self::configure(Self::change).expect("the setting is valid");
        Self::default()
    }

    fn drain() {
        Self::barrier();
        assert_eq!(
            Self::stats().callbacks_pending,
            0,
            "the barrier left work undone"
        );
    }
}

impl Setting for Global {
    const CELL: Label = label::CELL;
    const PTR: Label = label::PTR;
    const CALL: Label = label::CALL;

    fn change(_: &mut Config) {}
}

impl Setting for OnWriter {
    const CELL: Label = label::CELL_ON_WRITER;
    const PTR: Label = label::PTR_ON_WRITER;
    const CALL: Label = label::CALL_ON_WRITER;

    fn change(config: &mut Config) {
        config.run_callbacks = RunCallbacks::OnWriter;
    }
}

impl Setting for RealFences {
    const CELL: Label = label::CELL_REAL_FENCES;
    const PTR: Label = label::PTR_REAL_FENCES;
    const CALL: Label = label::CALL_REAL_FENCES;

    fn change(config: &mut Config) {
        config.fences = Fences::Real;
    }
}

impl Setting for Weighed {
    const CELL: Label = label::CELL_WEIGHED;
    const PTR: Label = label::PTR_WEIGHED;
    // A closure has no weigher.
    const CALL: Label = label::CALL;

    fn change(config: &mut Config) {
        config.weigh(Small::owned_bytes);
        config.weigh(Megabyte::owned_bytes);
    }
}

pub(crate) struct Cell<V: Value = Plain, D: Setting = Global>(RcuCell<V, D>);

impl<V: Value, D: Setting> Labelled for Cell<V, D> {
    const LABEL: Label = D::CELL;
}

impl<V: Value, D: Setting> Reads for Cell<V, D> {
    fn new() -> Self {
        Self(RcuCell::new_in(V::make(0), D::configured()))
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || self.0.load().mark())
    }
}

impl<V: Value, D: Setting> Replaces for Cell<V, D> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| self.0.store(V::make(serial)));
    }

    fn drain(&self) {
        D::drain();
    }

    fn throttled_time() -> Duration {
        D::stats().throttled_time
    }
}

impl<V: Value, D: Setting> Stalls for Cell<V, D> {
    fn while_reading(&self, work: &mut dyn FnMut()) {
        let _value = self.0.load();
        work();
    }
}

pub(crate) struct Ptr<V: Value = Plain, D: Setting = Global>(RcuPtr<V, D>);

impl<V: Value, D: Setting> Labelled for Ptr<V, D> {
    const LABEL: Label = D::PTR;
}

impl<V: Value, D: Setting> Reads for Ptr<V, D> {
    fn new() -> Self {
        Self(RcuPtr::new_in(Box::new(V::make(0)), D::configured()))
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || {
            self.0.dereference(&D::read_lock()).map_or(0, V::mark)
        })
    }
}

impl<V: Value, D: Setting> Replaces for Ptr<V, D> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| {
            drop(self.0.assign(Box::new(V::make(serial))))
        });
    }

    fn drain(&self) {
        D::drain();
    }
}

read_variant!(Qsbr(Cell), label::CELL_QSBR, |cell, count| {
    let mut guard = Global::read_lock();
    let read_interval = |reads| {
        let sum = sum_of(reads, || cell.0.get(&guard).mark());
        guard.quiescent();
        sum
    };
    intervals(count).map(read_interval).sum()
});

read_variant!(Owned(Cell), label::CELL_OWNED, |cell, count| {
    sum_of(count, || cell.0.get(&Global::read_lock_owned()).mark())
});

read_variant!(SignalSafe(Cell), label::CELL_SIGNAL_SAFE, |cell, count| {
    sum_of(count, || {
        cell.0.get(&Global::read_lock_signal_safe()).mark()
    })
});

read_variant!(LoadFull(Cell), label::CELL_FULL, |cell, count| {
    sum_of(count, || cell.0.load_full().mark())
});

/// Declares a subject that waits with `$wait` for readers that read as `$readers` does.
macro_rules! waiter {
    ($name:ident($readers:ty), $label:expr, $wait:path) => {
        read_variant!($name($readers), $label, |readers, count| readers
            .read(count));

        impl Waits for $name {
            fn wait(&self, count: u64) {
                repeat(count, |_| $wait());
            }
        }
    };
}

waiter!(Wait(Cell), label::WAIT, Global::synchronize);
waiter!(
    WaitExpedited(Cell),
    label::WAIT_EXPEDITED,
    Global::synchronize_expedited
);
waiter!(WaitQsbr(Qsbr), label::WAIT_QSBR, Global::synchronize);
waiter!(
    WaitRealFences(Cell<Plain, RealFences>),
    label::WAIT_REAL_FENCES,
    RealFences::synchronize
);

pub(crate) struct Call<D = Global>(PhantomData<D>);

impl<D: Setting> Labelled for Call<D> {
    const LABEL: Label = D::CALL;
}

impl<D: Setting> Defers for Call<D> {
    fn defer_and_drain(count: u64, total: &'static AtomicU64, amount: u64) {
        D::configured();
        repeat(count, |_| {
            D::call(move || _ = total.fetch_add(amount, Relaxed))
        });
        D::drain();
    }
}
