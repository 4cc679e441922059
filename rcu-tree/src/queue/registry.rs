//! Every queue of a domain. They are reused and never freed.

use std::collections::VecDeque;

use crossbeam_utils::CachePadded;

use super::{Amount, Backlog, Cost, RcuData};
use crate::config::{Config, Tuning};
use crate::reader::Readers;
use crate::stats::Stats;
use crate::sync::{self, Counter, Mutex, const_fn};

/// A new thread would rather not queue behind a dead one's callbacks, but does so once this many
/// queues are waiting to drain.
const MAX_DRAINING: usize = 64;

#[derive(Debug)]
pub(crate) struct Registry {
    state: Mutex<State>,
    backlogs: CachePadded<[Backlog; 2]>,
    leased: Counter,
    /// The length of `all`.
    len: Counter,
}

#[derive(Debug)]
struct State {
    all: Vec<&'static RcuData>,
    /// Given back by exited threads, oldest first.
    free: VecDeque<&'static RcuData>,
    /// Set when the domain starts.
    tuning: Option<Tuning>,
}

impl State {
    const NEW: Self = Self {
        all: Vec::new(),
        free: VecDeque::new(),
        tuning: None,
    };
}

/// The [`Counts`](super::Counts) of every list, added up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) queued: u64,
    invoked: u64,
    pub(crate) returned: u64,
    kept_back: u64,
}

impl Registry {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                state: Mutex::new(State::NEW),
                backlogs: CachePadded::new([Backlog::new(), Backlog::new()]),
                leased: Counter::new(),
                len: Counter::new(),
            }
        }
    }

    pub(crate) fn lease(&'static self, readers: &'static Readers) -> &'static RcuData {
        self.leased.add(1);
        let mut state = self.state.lock();
        let is_crowded = state.free.len() >= MAX_DRAINING;
        let is_fit = |data: &&RcuData| is_crowded || data.is_drained();
        if let Some(oldest) = state.free.front().copied().filter(is_fit) {
            state.free.pop_front();
            return oldest;
        }
        let leaf = readers.add_place();
        let tuning = state.tuning.expect("the domain has started");
        let data = sync::leak(RcuData::new(&self.backlogs, leaf, tuning));
        state.all.push(data);
        self.len.add(1);
        data
    }

    pub(crate) fn give_back(&self, data: &'static RcuData) {
        self.leased.subtract(1);
        self.state.lock().free.push_back(data);
    }

    pub(crate) fn all(&self) -> Vec<&'static RcuData> {
        self.state.lock().all.clone()
    }

    /// How many live threads have retired anything.
    pub(crate) fn writers(&self) -> u64 {
        self.leased.get()
    }

    /// How many queues there are. Those of exited threads may still have a backlog.
    pub(crate) fn len(&self) -> u64 {
        self.len.get()
    }

    /// The domain's backlog, of both costs.
    pub(crate) fn total(&self) -> Amount {
        self.backlogs[0].get() + self.backlogs[1].get()
    }

    pub(crate) fn backlog(&self, cost: Cost) -> &Backlog {
        &self.backlogs[cost as usize]
    }

    pub(crate) fn retune(&self, config: &Config) {
        let mut state = self.state.lock();
        let epoch = state.tuning.map_or_else(sync::now, |tuning| tuning.epoch);
        let tuning = *state.tuning.insert(Tuning::new(config, epoch));
        drop(state);
        for data in self.all() {
            data.lock().retune(tuning);
        }
    }

    pub(crate) fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        for list in self
            .all()
            .into_iter()
            .flat_map(|data| Cost::ALL.map(|cost| data.nocb(cost)))
        {
            totals.invoked += list.counts.invoked.get();
            totals.queued += list.counts.queued.get();
            totals.returned += list.counts.returned.get();
            totals.kept_back += list.counts.kept_back();
        }
        totals
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        let totals = self.totals();
        stats.callbacks_pending = totals.queued.saturating_sub(totals.invoked);
        stats.callbacks_invoked = totals.invoked;
        stats.values_kept_back = totals.kept_back;
    }

    /// Abandons every queue, with its callbacks: they are the parent's to run.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the registry.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(State::NEW) };
        self.backlogs.iter().for_each(Backlog::clear);
        self.leased.set(0);
        self.len.set(0);
    }
}
