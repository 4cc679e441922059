//! A domain's readers: their slots, the pool that leases them, and the fences they rely on.

mod flags;
mod overlap;
mod own;
mod pool;
mod presence;
mod signal_safe;
mod slot;
mod word;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;
pub(crate) use flags::Flags;
pub(crate) use overlap::GuardKind;
pub(crate) use own::OwnSlots;
use pool::{Free, SlotPool};
use presence::Presence;
pub(crate) use presence::{Level, off_the_straight_path};
use rcu_segcblist::GpSeq;
pub(crate) use signal_safe::Side;
use signal_safe::SignalSafeReaders;
use slot::SlotState;
pub(crate) use slot::{Identity, Slot, sentinel};
pub(crate) use word::{Stamp, Word};

use crate::config::{Config, Fences};
use crate::stall::{Holdout, Reader};
use crate::stats::Stats;
use crate::sync::{self, AtomicU32, AtomicU64, Link, const_fn, fence};
use crate::tree::{Progress, Tree};

#[derive(Debug)]
pub(crate) struct Readers {
    pub(crate) stamp: CachePadded<Stamp>,
    pub(crate) signal_safe: CachePadded<SignalSafeReaders>,
    /// Set at the domain's first use.
    tree: Link<Tree<SlotState>>,
    pool: SlotPool,
    /// The [`Flags`] that tell every slot which fences to use. Set before the tree is, or later
    /// under `pool`'s lock by the driver.
    fence_flags: AtomicU32,
    heavy_fences: AtomicU64,
}

impl Readers {
    const_fn! {
        pub(crate) const fn new(first: GpSeq) -> Self {
            Self {
                stamp: CachePadded::new(Stamp::before(first)),
                signal_safe: CachePadded::new(SignalSafeReaders::new()),
                tree: Link::empty(),
                pool: SlotPool::new(),
                fence_flags: AtomicU32::new(Flags::NONE.0),
                heavy_fences: AtomicU64::new(0),
            }
        }
    }

    #[inline]
    pub(crate) fn has_started(&self) -> bool {
        self.tree.get().is_some()
    }

    /// Chooses the fences and plants the tree. Called once.
    pub(crate) fn start(&self, config: &Config) {
        if config.fences == Fences::Real || !sync::has_process_barrier() {
            self.fence_flags.store(Flags::FENCE.0, Relaxed);
        }
        self.tree.set_static(sync::leak(Tree::new(
            config.leaf_fanout,
            config.inner_fanout,
        )));
    }

    pub(crate) fn tree(&self) -> &Tree<SlotState> {
        self.tree.get().expect("the domain has started")
    }

    fn fence_flags(&self) -> Flags {
        Flags(self.fence_flags.load(Relaxed))
    }

    fn uses_real_fences(&self) -> bool {
        self.fence_flags().any(Flags::FENCE)
    }

    /// Leases a dormant slot to a thread, or with `None` to an owned guard.
    pub(crate) fn lease(&self, thread: Option<Identity>) -> &Slot {
        let slot = self.pool.lease(self.tree(), |free| self.add_slot(free));
        slot.lease_to(thread);
        slot
    }

    fn add_slot(&self, _locked: &Free) -> &Slot {
        let state = SlotState::new(Presence::dormant());
        state.set_flags(self.fence_flags());
        self.tree().add(state)
    }

    /// A place at a leaf for a queue, where its requests enter the funnel. It is never online.
    pub(crate) fn add_place(&self) -> &Slot {
        self.add_slot(&self.pool.lock())
    }

    /// Takes a slot back from its owner, at depth zero. It never waits.
    pub(crate) fn give_back(&self, slot: &Slot) -> Progress {
        let progress = slot.go_dormant();
        slot.clear_flags(Flags::EXITED | Flags::THROTTLE);
        self.pool.give_back(slot);
        progress
    }

    /// The driver's half of the asymmetric fence. It orders every slot that is not flagged
    /// `UNACKNOWLEDGED`.
    pub(crate) fn heavy_fence(&self) {
        self.heavy_fences.fetch_add(1, Relaxed);
        // ORDERING: all three steps pair with the light fences in `Presence::enter`, `renew` and
        // `exit`, and with the real one in `confirm`. Models: `idle_reader_is_forced`,
        // `slow_reader_reports`, `real_fences_protect_a_reader`.
        fence(SeqCst);
        if !self.uses_real_fences() && !sync::process_barrier() {
            self.move_to_real_fences();
        }
        fence(SeqCst);
    }

    /// An idle slot now looks the same as one whose entry is still in a store buffer. One
    /// substitute barrier tells them apart; failing that, each owner has to answer.
    #[cold]
    fn move_to_real_fences(&self) {
        let pool = self.pool.lock();
        let flags = Flags::FENCE | Flags::LATE;
        self.fence_flags.store(flags.0, Relaxed);
        self.tree()
            .members()
            .for_each(|slot| slot.set_flags(flags | Flags::UNACKNOWLEDGED));
        drop(pool);
        // The next stamp will come with no barrier behind it.
        self.stamp.revoke();
        // ORDERING: with the barrier and the caller's next fence, a heavy fence that pairs with
        // the light ones: each reader sees `FENCE`, or we see its word.
        // Model: `membarrier_is_refused_late`.
        fence(SeqCst);
        if sync::visit_every_cpu() {
            self.tree()
                .members()
                .for_each(|slot| slot.clear_flags(Flags::UNACKNOWLEDGED));
        }
    }

    pub(crate) fn heavy_fences(&self) -> u64 {
        self.heavy_fences.load(Relaxed)
    }

    /// The readers that the running grace period waits for.
    pub(crate) fn holdouts(&self) -> Vec<Holdout> {
        let mut holdouts = Vec::new();
        if self.signal_safe.are_awaited() {
            holdouts.push(Holdout {
                reader: Reader::SignalSafeGuard,
                awaits_fence_switch: false,
                taken_at: None,
                guards_overlap: false,
            });
        }
        self.tree()
            .for_each_owing(|slot| holdouts.push(slot.as_holdout()));
        // Owned guards from one place are then side by side.
        holdouts.sort_by_key(|holdout| holdout.taken_at);
        holdouts
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        stats.fences = Some(if self.uses_real_fences() {
            Fences::Real
        } else {
            Fences::Membarrier
        });
        stats.heavy_fences = self.heavy_fences();
        stats.readers_online = self.tree().online() as u64;
        stats.readers_dormant = self.pool.leased().saturating_sub(stats.readers_online);
    }

    /// Keeps `own` and the live owned guards as they were. All other slots are abandoned.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on these readers.
    pub(crate) unsafe fn reset_after_fork(&self, own: Option<&Slot>) {
        self.signal_safe.reset_after_fork();
        let mut leased = 0;
        if let Some(tree) = self.tree.get() {
            // SAFETY: the caller's contract.
            unsafe { tree.reset_after_fork() };
            for slot in tree.members() {
                let is_own = own.is_some_and(|own| std::ptr::eq(own, slot));
                // SAFETY: the caller's contract.
                let is_reading =
                    unsafe { slot.reset_after_fork(is_own || slot.is_owned(), self.fence_flags()) };
                leased += u64::from(is_own || is_reading);
            }
        }
        // SAFETY: the caller's contract.
        unsafe { self.pool.reset_after_fork(leased) };
    }
}
