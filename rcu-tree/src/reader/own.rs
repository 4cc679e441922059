//! The slots that one thread has in one domain.

use super::{Slot, sentinel};
use crate::sync::{Cell, const_fn};

#[derive(Debug)]
pub(crate) struct OwnSlots {
    /// The leased slot, or the sentinel.
    slot: Cell<*const Slot>,
    /// The slot of the last owned guard dropped here, for the next one.
    pub(crate) spare: Cell<Option<&'static Slot>>,
}

impl OwnSlots {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { slot: Cell::new(sentinel()), spare: Cell::new(None) }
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

    /// Those that no guard is using.
    pub(crate) fn idle(&self) -> impl Iterator<Item = &'static Slot> + use<> {
        let slots = [self.leased(), self.spare.get()];
        slots.into_iter().flatten().filter(|slot| slot.depth() == 0)
    }
}
