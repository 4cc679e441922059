//! The front of a lane: callbacks whose grace period has passed, and the running of them.

use std::sync::atomic::Ordering::Relaxed;

use rcu_segcblist::{Batch, SegCbList};

use super::Deferred;
use super::block::{Block, Contents, Item};
use crate::report::Reporter;
use crate::sync::{AtomicU64, const_fn};

/// How many of a lane's callbacks have finished. Written only by the holder of its [`Front`].
#[derive(Debug)]
pub(crate) struct Invoked(AtomicU64);

impl Invoked {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self(AtomicU64::new(0))
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    fn add_one(&self) {
        self.0.store(self.get() + 1, Relaxed);
    }
}

/// When a batch stops.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    pub(crate) calls: usize,
    /// Entries of the list: blocks, and users' own heads.
    pub(crate) items: usize,
}

/// There is one for each lane, so whoever holds it runs the lane's only batch in flight.
#[derive(Debug, Default)]
pub(crate) struct Front {
    /// Taken from the DONE segment of the lane's list.
    batch: Batch,
    /// The block being run.
    block: Option<Box<Block>>,
    /// The last block that was run to its end, to be filled again.
    pub(super) spare: Option<Box<Block>>,
    /// Markers run since the lane last looked.
    pub(super) markers_run: usize,
}

impl Front {
    pub(super) fn is_empty(&self) -> bool {
        self.block.is_none() && self.batch.is_empty()
    }

    pub(super) fn refill(&mut self, list: &mut SegCbList) {
        list.extract_done(&mut self.batch);
    }

    /// Takes what has run off the list's count. A block counts until its last call is over, so
    /// that a barrier finds work on the list for as long as there is any.
    pub(super) fn settle(&mut self, list: &mut SegCbList) {
        if self.block.is_none() {
            list.insert_count(&mut self.batch);
        }
    }

    /// Runs the next call of the current block, unless it is the last. For plain frees.
    #[inline]
    pub(super) fn run_one_quickly(&mut self, invoked: &Invoked) -> bool {
        let block = self.block.as_mut().filter(|block| block.calls.len() > 1);
        let Some(call) = block.and_then(|block| block.calls.pop_front()) else {
            return false;
        };
        call.call();
        invoked.add_one();
        true
    }

    /// Runs callbacks in order, up to `limit`. Returns how many.
    pub(crate) fn run(
        &mut self,
        mut limit: Limit,
        invoked: &Invoked,
        reporter: &Reporter,
    ) -> usize {
        let invoke = |call: Deferred| reporter.contain("a callback or destructor", || call.call());
        let mut count = 0;
        while count < limit.calls {
            if let Some(block) = &mut self.block {
                while count < limit.calls {
                    let Some(call) = block.calls.pop_front() else {
                        break;
                    };
                    invoke(call);
                    invoked.add_one();
                    count += 1;
                }
                if block.calls.is_empty() {
                    self.spare = self.block.take();
                }
                continue;
            }
            let Some(entry) = (limit.items > 0).then(|| self.batch.pop()).flatten() else {
                break;
            };
            limit.items -= 1;
            // SAFETY: the batch is filled only from the DONE segment of a list of items.
            match unsafe { Item::open(entry) } {
                Contents::Block(mut marker) if marker.is_marker => {
                    marker.calls.drain(..).for_each(invoke);
                    self.markers_run += 1;
                }
                Contents::Block(block) => self.block = Some(block),
                Contents::Head(call) => {
                    invoke(call);
                    invoked.add_one();
                    count += 1;
                }
            }
        }
        count
    }
}
