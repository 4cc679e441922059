//! The map stays whole if a retirement unwinds. What was being retired leaks, and no more.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use rcu_core::hash_map::HashMapRef;
use rcu_core::{Domain, RcuHashMap, ReadGuard, domain};

use crate::hashers::{CLUSTERED, Masked, grow, sorted_keys};
use crate::memory::MAY_LEAK;
use crate::support::{Drops, Tracked, within_timeout};

domain!(Private);

thread_local!(static CALLS_LEFT: Cell<Option<usize>> = const { Cell::new(None) });

/// [`Private`], except that a chosen call into it unwinds. Under a view, only retirements call.
#[derive(Clone, Copy, Debug, Default)]
struct Failing;

// SAFETY: it is always the same engine, which nothing else uses.
unsafe impl Domain for Failing {
    fn __engine() -> rcu_core::__private::Handle {
        match CALLS_LEFT.take() {
            Some(0) => resume_unwind(Box::new(())),
            left => CALLS_LEFT.set(left.map(|left| left - 1)),
        }
        Private::__engine()
    }
}

type View<'m> = HashMapRef<'m, u64, Tracked, Masked, ReadGuard<Failing>, Failing>;

#[test]
fn any_retirement_of_any_write_may_unwind() {
    // With each write, the most values that it may leak. The table is half moved.
    type Write = fn(&View, &Drops);
    let writes: [(Write, usize); 6] = [
        (|view, drops| _ = view.insert(0, drops.track(0)), 1),
        // These empty an overflow bucket, and end the resize.
        (|view, _| (0..12).for_each(|n| _ = view.remove(&(4 * n))), 1),
        // These end the resize, and begin the next.
        (
            |view, drops| (200..300).for_each(|n| _ = view.insert(n, drops.track(n))),
            0,
        ),
        (|view, _| view.reserve(1000), 0),
        (|view, _| view.shrink_to_fit(), 0),
        (|view, _| view.clear(), usize::MAX),
    ];
    within_timeout(move || {
        MAY_LEAK.set(true);
        for (write, most_leaked) in writes {
            for call in 0.. {
                let (map, drops) = (RcuHashMap::with_hasher_in(CLUSTERED, Failing), Drops::new());
                let view = map.pin();
                grow(&map, 128, |key| (key, drops.track(key)));
                let seen = Vec::from_iter(&view);

                CALLS_LEFT.set(Some(call));
                let has_unwound = catch_unwind(AssertUnwindSafe(|| write(&view, &drops))).is_err();
                CALLS_LEFT.set(None);

                assert_eq!(drops.dropped(), 0);
                assert!(seen.iter().all(|(key, value)| **key == value.value));
                let keys = sorted_keys(&map);
                assert_eq!(keys.len(), map.len());
                assert!(keys.iter().all(|key| view.remove(key).is_some()));
                assert!(map.is_empty());
                drop(view);
                drop(map);
                Failing::barrier();
                if !has_unwound {
                    assert_eq!(drops.live(), 0);
                    assert!(call > 0, "every write retires something");
                    break;
                }
                assert!(drops.live() <= most_leaked, "at call {call}");
            }
        }
    });
}
