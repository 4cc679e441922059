//! The slots that one thread has in one domain.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Readers, Slot, sentinel};
use crate::sync::{Cell, const_fn};

#[derive(Debug)]
pub(crate) struct OwnSlots {
    /// The leased slot, or the sentinel.
    slot: Cell<*const Slot>,
    /// The slot of the last owned guard dropped here, for the next one.
    pub(crate) spare: Cell<Option<&'static Slot>>,
    /// What marks the owned guards taken here, or zero before the first. An address would pass to
    /// a later thread.
    serial: Cell<usize>,
}

impl OwnSlots {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { slot: Cell::new(sentinel()), spare: Cell::new(None), serial: Cell::new(0) }
        }
    }

    /// The leased slot or the sentinel. Neither is ever freed (R6).
    #[inline(always)]
    pub(crate) fn pointer(&self) -> *const Slot {
        self.slot.get()
    }

    #[inline]
    pub(crate) fn leased(&self) -> Option<&'static Slot> {
        // SAFETY: see `pointer`.
        Some(unsafe { &*self.pointer() }).filter(|slot| !slot.is_detached())
    }

    pub(crate) fn set_leased(&self, slot: Option<&'static Slot>) {
        self.slot
            .set(slot.map_or_else(sentinel, std::ptr::from_ref));
    }

    #[inline]
    pub(crate) fn serial(&self) -> usize {
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        if self.serial.get() == 0 {
            self.serial.set(NEXT.fetch_add(1, Relaxed));
        }
        self.serial.get()
    }

    /// Whether an owned guard that was taken on this thread seems to be alive, wherever it is now.
    pub(crate) fn has_owned_guard(&self, readers: &Readers) -> bool {
        let serial = self.serial.get();
        let is_ours = |slot: &Slot| slot.is_owned() && slot.taken_by() == serial;
        let mut slots = readers.tree().members();
        serial != 0 && slots.any(|slot| is_ours(slot) && slot.depth() > 0)
    }

    /// Those that no guard is using.
    pub(crate) fn idle(&self) -> impl Iterator<Item = &'static Slot> + use<> {
        let slots = [self.leased(), self.spare.get()];
        slots.into_iter().flatten().filter(|slot| slot.depth() == 0)
    }
}
