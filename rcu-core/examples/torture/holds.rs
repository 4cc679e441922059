//! Holds that outlast grace periods, and are cloned and dropped on threads that come and go.
//!
//! Each value raises a flag when it is dropped. A holder keeps its own count of the flag, so it can
//! find that out without touching the value.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Held, RcuCell, RcuList};

use super::run::{Clock, join};

const HOLDERS: usize = 2;
const ROUNDS_PER_THREAD: usize = 200;
/// More than a thread caches records for.
const MOST_ALIVE: usize = 150;

#[derive(Default)]
pub struct Holds {
    pub taken: u64,
    /// Those whose value was dropped under them.
    pub too_early: u64,
    /// Values that were not dropped once all holds had gone.
    pub leaked: u64,
}

struct Value {
    is_dropped: Arc<AtomicBool>,
    _alive: Arc<()>,
}

impl Drop for Value {
    fn drop(&mut self) {
        self.is_dropped.store(true, Relaxed);
    }
}

struct Shared<D: Domain> {
    cell: RcuCell<Value, D>,
    list: RcuList<Value, D>,
    alive: Arc<()>,
}

fn new_value(alive: &Arc<()>) -> Value {
    Value {
        is_dropped: Arc::default(),
        _alive: Arc::clone(alive),
    }
}

/// A hold and its value's flag. A broken one lets go at once.
#[derive(Clone)]
struct Witness<'a, D: Domain> {
    is_dropped: Arc<AtomicBool>,
    _held: Option<Held<'a, Value, D>>,
}

impl<D: Domain> Shared<D> {
    fn replace_all(&self) {
        self.cell.store(new_value(&self.alive));
        self.list.clear();
        self.list.push_back(new_value(&self.alive));
    }

    /// One thread's life. It inherits holds from the thread before, and leaves some to the next.
    fn take_holds<'a>(&'a self, alive: &mut VecDeque<Witness<'a, D>>, is_broken: bool) -> Holds {
        let mut holds = Holds::default();
        for round in 0..ROUNDS_PER_THREAD {
            for held in self.list.hold_all().chain([self.cell.hold()]) {
                holds.taken += 1;
                alive.push_back(Witness {
                    is_dropped: Arc::clone(&held.is_dropped),
                    _held: (!is_broken).then_some(held),
                });
            }
            if fastrand::u8(..8) == 0 {
                alive.push_back(alive[fastrand::usize(..alive.len())].clone());
            }
            self.replace_all();
            if round == 0 {
                D::barrier();
            } else if fastrand::u8(..16) == 0 {
                thread::sleep(Duration::from_micros(fastrand::u64(..2_000)));
            }
            let most = if fastrand::u8(..64) == 0 {
                0
            } else {
                MOST_ALIVE
            };
            let surplus = alive.len().saturating_sub(most);
            let is_lost = |witness: &Witness<'_, D>| witness.is_dropped.load(Relaxed);
            holds.too_early += alive.drain(..surplus).filter(is_lost).count() as u64;
        }
        holds
    }

    fn take_turns(&self, is_broken: bool, clock: &Clock) -> Holds {
        let (mut sum, mut alive) = (Holds::default(), VecDeque::new());
        loop {
            let turn = || self.take_holds(&mut alive, is_broken);
            sum = sum.merge(thread::scope(|scope| join(scope.spawn(turn))));
            if !clock.is_running() {
                return sum;
            }
        }
    }
}

impl Holds {
    fn merge(self, other: Self) -> Self {
        Self {
            taken: self.taken + other.taken,
            too_early: self.too_early + other.too_early,
            ..self
        }
    }
}

pub fn run<D: Domain>(is_broken: bool, clock: &Clock) -> Holds {
    let alive = Arc::new(());
    let shared = Shared {
        cell: RcuCell::new_in(new_value(&alive), D::default()),
        list: RcuList::default(),
        alive: Arc::clone(&alive),
    };
    let mut holds = thread::scope(|scope| {
        let holders = [(); HOLDERS].map(|()| scope.spawn(|| shared.take_turns(is_broken, clock)));
        holders
            .into_iter()
            .map(join)
            .fold(Holds::default(), Holds::merge)
    });
    drop(shared);
    D::barrier();
    holds.leaked = Arc::strong_count(&alive) as u64 - 1;
    holds
}
