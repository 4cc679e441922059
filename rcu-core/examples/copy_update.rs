//! Copy and update one global structure.
//!
//! Writers move workers from one pool to another. Each publishes a changed copy of the settings,
//! so a reader never sees a worker that is in both pools or in neither.

use std::sync::LazyLock;
use std::thread;

use rcu_core::RcuCell;

const WORKERS: u32 = 1_000;

#[derive(Clone, Debug, PartialEq)]
struct Pools {
    batch: u32,
    interactive: u32,
}

static POOLS: LazyLock<RcuCell<Pools>> = LazyLock::new(|| {
    RcuCell::new(Pools {
        batch: WORKERS,
        interactive: 0,
    })
});

fn move_one_worker() {
    // If another writer gets in first, `update` calls the closure again on the newer value.
    POOLS.update(|old| Pools {
        batch: old.batch - 1,
        interactive: old.interactive + 1,
    });
}

fn count_workers() -> u32 {
    let pools = POOLS.load();
    pools.batch + pools.interactive
}

pub(crate) fn main() {
    let before = POOLS.load_full();
    thread::scope(|scope| {
        let writers = [(); 2].map(|()| scope.spawn(|| (0..300).for_each(|_| move_one_worker())));
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert_eq!(count_workers(), WORKERS);
        }
    });

    let after = POOLS.load_full();
    assert_eq!((before.batch, before.interactive), (WORKERS, 0));
    assert_eq!((after.batch, after.interactive), (400, 600), "lost update");
    println!("{before:?} became {after:?}");
}
