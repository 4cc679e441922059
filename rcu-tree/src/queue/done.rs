//! Callbacks that are ready, and the running of them.

use crossbeam_utils::CachePadded;
use rcu_segcblist::{Batch, SegCbList};

use super::{Backlog, Block, Deferred, Item, Nocb, Work};
use crate::runtime::Runtime;
use crate::sync::Counter;

/// How many callbacks have ever been queued, and how many of them have finished.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Position {
    pub(crate) queued: u64,
    pub(crate) invoked: u64,
}

impl Position {
    pub(crate) fn backlog(self) -> u64 {
        self.queued.saturating_sub(self.invoked)
    }
}

/// One list's counts, which anyone may read without its lock.
#[derive(Debug)]
pub(crate) struct Counts {
    /// Written under the queue's lock.
    pub(crate) queued: Counter,
    /// Barriers' markers that have yet to run.
    pub(crate) markers: Counter,
    /// This list's part of the domain's.
    pub(crate) backlog: Backlog,
    /// Written by the one thread that is running the list (C1).
    /// A free that a hold keeps back counts as invoked, and as queued again when it returns.
    pub(crate) invoked: CachePadded<Counter>,
    /// How many frees holds have ever kept back, how many of those have returned, and how many of
    /// those have run.
    pub(crate) kept: Counter,
    pub(super) returned: Counter,
    pub(super) returned_and_run: Counter,
}

impl Counts {
    pub(crate) fn position(&self) -> Position {
        Position {
            invoked: self.invoked.get() + self.returned_and_run.get(),
            queued: self.queued.get() + self.returned.get(),
        }
    }

    /// The frees that holds have kept back, and that have not finished.
    pub(super) fn kept_back(&self) -> u64 {
        let finished = self.returned_and_run.get();
        self.kept.get().saturating_sub(finished)
    }

    #[inline]
    fn count(&self, invoked: u64) {
        self.invoked.set(self.invoked.get() + invoked);
    }
}

/// Takes the frees that holds keep back out of a list's ready block, and returns how many. Outside a
/// callback it may decline, and then the block must be offloaded.
pub(crate) trait TakeHeld: Fn(&mut Block, &'static Nocb) -> Option<usize> {}

impl<F: Fn(&mut Block, &'static Nocb) -> Option<usize>> TakeHeld for F {}

/// The front of a list: what has been taken from its DONE segment.
#[derive(Debug, Default)]
pub(crate) struct Done {
    /// A block that was run in part, or declined.
    block: Option<Box<Block>>,
    batch: Batch,
    /// The last block that was run to its end, to be filled again.
    pub(crate) spare: Option<Box<Block>>,
}

impl Done {
    pub(crate) fn is_empty(&self) -> bool {
        self.block.is_none() && self.batch.is_empty()
    }

    /// Takes the DONE segment. What has run leaves the list's count only now, when there is more
    /// to count, so that a barrier can entrain behind a batch that is in flight.
    pub(crate) fn refill(&mut self, segments: &mut SegCbList) {
        if segments.has_ready() {
            segments.insert_count(&mut self.batch);
            segments.extract_done(&mut self.batch);
        }
    }

    /// Whether its first block is one that [`TakeHeld`] has declined.
    pub(super) fn is_declined(&self) -> bool {
        self.block.as_ref().is_some_and(|block| block.is_fresh())
    }

    pub(super) fn pop(&mut self) -> Option<Work> {
        // SAFETY: the batch is filled only from the DONE segment of a list of items.
        let open = |entry| unsafe { Item::open(entry) };
        let begun = self.block.take().map(Work::Block);
        begun.or_else(|| self.batch.pop().map(open))
    }

    /// Runs the next call of the current block, unless it is the last. For plain frees.
    #[inline]
    pub(crate) fn run_one(&mut self, counts: &Counts) -> bool {
        let block = self
            .block
            .as_mut()
            .filter(|block| block.len() > 1 && !block.is_fresh());
        let Some(call) = block.and_then(|block| block.pop()) else {
            return false;
        };
        call.call();
        counts.count(1);
        true
    }

    /// Runs up to `limit` callbacks, in order. See [`run_work`].
    pub(crate) fn run(
        &mut self,
        mut limit: usize,
        list: &'static Nocb,
        take_held: impl TakeHeld,
        invoke: impl Fn(Deferred),
    ) {
        while let Some(work) = (limit > 0).then(|| self.pop()).flatten() {
            match run_work(work, &mut limit, list, &take_held, &invoke) {
                Some(block) if block.len() == 0 => self.spare = Some(block),
                unfinished => self.block = unfinished,
            }
        }
    }
}

/// Runs calls of `work` through `invoke`, and takes each off `limit`. Returns its block, if it has
/// one.
pub(super) fn run_work(
    work: Work,
    limit: &mut usize,
    list: &'static Nocb,
    take_held: impl TakeHeld,
    invoke: impl Fn(Deferred),
) -> Option<Box<Block>> {
    let counts = &list.counts;
    let mut run = |call, is_counted| {
        invoke(call);
        if is_counted {
            counts.count(1);
        }
        *limit -= 1;
        *limit > 0
    };
    match work {
        Work::Head(call) => {
            run(call, true);
            counts.backlog.remove(Item::HEAD);
            None
        }
        Work::Block(mut block) => {
            let is_counted = block.amount.len > 0;
            if is_counted && block.is_fresh() {
                let Some(held) = take_held(&mut block, list) else {
                    *limit = 0;
                    return Some(block);
                };
                counts.count(held as u64);
            }
            block.runtime.clone().enter(|| {
                while block.pop().is_some_and(|call| run(call, is_counted)) {}
                if block.len() == 0 {
                    // Not the last handle, which must not be left for a queue's lock to drop.
                    block.runtime = Runtime::NONE;
                }
            });
            if block.len() == 0 {
                counts.backlog.remove(block.amount);
            }
            Some(block)
        }
    }
}
