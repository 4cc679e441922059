//! Holds and broadcasts that outlast grace periods, and are cloned and dropped on threads that come
//! and go.
//!
//! Each value raises a flag when it is dropped. A holder keeps its own count of the flag, so it can
//! find that out without touching the value.

use std::collections::VecDeque;
use std::hash::RandomState;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Held, HeldEntries, RcuCell, RcuHashMap, RcuList, hash_map};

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
    /// Broadcasts that did not show a write which had finished.
    pub stale: u64,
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
    /// A value for each holder, which only that one writes.
    map: RcuHashMap<usize, Value, RandomState, D>,
    alive: Arc<()>,
}

fn new_value(alive: &Arc<()>) -> Value {
    Value {
        is_dropped: Arc::default(),
        _alive: Arc::clone(alive),
    }
}

#[derive(Clone)]
enum AnyHold<'a, D: Domain> {
    One(Held<'a, Value, D>),
    List(HeldEntries<'a, Value, D>),
    Map(hash_map::HeldEntries<'a, usize, Value, D>),
}

impl<D: Domain> AnyHold<'_, D> {
    fn flags(&self) -> Vec<Arc<AtomicBool>> {
        let flag = |value: &Value| Arc::clone(&value.is_dropped);
        match self {
            Self::One(value) => vec![flag(value)],
            Self::List(values) => values.iter().map(flag).collect(),
            Self::Map(pairs) => pairs.iter().map(|(_, value)| flag(value)).collect(),
        }
    }
}

/// A hold and its values' flags. A broken one lets go at once.
#[derive(Clone)]
struct Witness<'a, D: Domain> {
    flags: Vec<Arc<AtomicBool>>,
    _held: Option<AnyHold<'a, D>>,
}

impl<D: Domain> Shared<D> {
    fn replace_all(&self) {
        self.cell.store(new_value(&self.alive));
        self.list.clear();
        self.list.push_back(new_value(&self.alive));
    }

    /// Replaces a holder's value in the map, and returns whether a broadcast then shows it.
    fn broadcast_shows_own_write(&self, holder: usize) -> bool {
        let value = new_value(&self.alive);
        let flag = Arc::clone(&value.is_dropped);
        self.map.pin().insert(holder, value);
        let flags = AnyHold::Map(self.map.hold_entries()).flags();
        flags.iter().any(|shown| Arc::ptr_eq(shown, &flag))
    }

    /// One thread's life. It inherits holds from the thread before, and leaves some to the next.
    fn take_holds<'a>(
        &'a self,
        holder: usize,
        alive: &mut VecDeque<Witness<'a, D>>,
        is_broken: bool,
    ) -> Holds {
        let mut holds = Holds::default();
        for round in 0..ROUNDS_PER_THREAD {
            let singles = || self.list.hold_all().chain([self.cell.hold()]);
            // A value that both kinds of hold have would hide the loss of either.
            let taken = match fastrand::bool() {
                true => Vec::from_iter(singles().map(AnyHold::One)),
                false => vec![
                    AnyHold::List(self.list.hold_entries()),
                    AnyHold::Map(self.map.hold_entries()),
                ],
            };
            for held in taken {
                holds.taken += 1;
                alive.push_back(Witness {
                    flags: held.flags(),
                    _held: (!is_broken).then_some(held),
                });
            }
            if fastrand::u8(..8) == 0 {
                alive.push_back(alive[fastrand::usize(..alive.len())].clone());
            }
            self.replace_all();
            holds.stale += u64::from(!self.broadcast_shows_own_write(holder));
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
            let is_lost =
                |witness: &Witness<'_, D>| witness.flags.iter().any(|it| it.load(Relaxed));
            holds.too_early += alive.drain(..surplus).filter(is_lost).count() as u64;
        }
        holds
    }

    fn take_turns(&self, holder: usize, is_broken: bool, clock: &Clock) -> Holds {
        let (mut sum, mut alive) = (Holds::default(), VecDeque::new());
        loop {
            let turn = || self.take_holds(holder, &mut alive, is_broken);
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
            stale: self.stale + other.stale,
            ..self
        }
    }
}

pub fn run<D: Domain>(is_broken: bool, clock: &Clock) -> Holds {
    let alive = Arc::new(());
    let shared = Shared {
        cell: RcuCell::new_in(new_value(&alive), D::default()),
        list: RcuList::default(),
        map: RcuHashMap::default(),
        alive: Arc::clone(&alive),
    };
    let mut holds = thread::scope(|scope| {
        let shared = &shared;
        let start = |holder| scope.spawn(move || shared.take_turns(holder, is_broken, clock));
        let holders: [_; HOLDERS] = std::array::from_fn(start);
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
