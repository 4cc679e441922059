use std::sync::Arc;
use std::thread;

use arc_swap::access::{Access, AccessConvert, DynAccess, Map};
use arc_swap::{ArcSwap, ArcSwapOption};
use rcu_core::{Domain, RcuCell, RcuOption, domain};

use crate::support::{Drops, Tracked, within_timeout};

fn read(source: impl Access<u16>) -> u16 {
    *source.load()
}

fn read_arc(source: impl Access<Arc<u16>>) -> Arc<u16> {
    Arc::clone(&source.load())
}

/// The same client code must compile and pass for both types.
macro_rules! client {
    ($name:ident, $new:expr) => {
        #[test]
        fn $name() {
            let port = Arc::new($new(80_u16));
            let erased: Box<dyn DynAccess<u16> + Send + Sync> = Box::new(Arc::clone(&port));
            assert_eq!(read(&*port), 80);
            let next = Arc::new(443);
            port.store(Arc::clone(&next));
            assert_eq!(read(Arc::clone(&port)), 443);
            assert!(Arc::ptr_eq(&read_arc(&port), &next));
            assert_eq!(*DynAccess::load(&*erased), 443);
            assert_eq!(read(AccessConvert(erased)), 443);
            assert_eq!(read($new(22_u16)), 22);

            let address = Arc::new($new(("old", 1_u16)));
            let part = Map::new(Arc::clone(&address), |address: &(&str, u16)| &address.1);
            let before = Access::load(&part);
            address.store(Arc::new(("new", 2)));
            assert_eq!((*before, read(part)), (1, 2));
        }
    };
}

client!(client_code_takes_an_arc_swap, ArcSwap::from_pointee);
client!(the_same_code_takes_a_cell, RcuCell::new);

#[test]
fn a_guard_outlives_the_cell_and_delays_nothing() {
    domain!(Kept);
    within_timeout(|| {
        let drops = Drops::new();
        let cell = RcuCell::new_in(drops.track(1), Kept);
        let first = Access::<Tracked>::load(&cell);
        cell.store(drops.track(2));
        cell.store(drops.track(3));
        let last = Access::<Arc<Tracked>>::load(&cell);
        drop(cell);
        Kept::barrier();
        assert_eq!((drops.dropped(), drops.live()), (1, 2));
        let elsewhere = thread::spawn(move || (first.value, last.value));
        assert_eq!(elsewhere.join().unwrap(), (1, 3));
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn conversion_keeps_the_allocation_and_earlier_guards() {
    let drops = Drops::new();
    let swap = ArcSwap::from_pointee(drops.track(1));
    let earlier = swap.load();
    let cell: RcuCell<Tracked> = swap.into();
    assert!(Arc::ptr_eq(&cell.load_full(), &earlier));
    drop(cell);
    assert_eq!((earlier.value, drops.live()), (1, 1));
    drop(earlier);
    assert_eq!(drops.live(), 0);
}

#[test]
fn an_option_stands_in_for_an_arc_swap_option() {
    fn read(source: impl Access<Option<Arc<u16>>>) -> Option<Arc<u16>> {
        source.load().clone()
    }

    let port = Arc::new(80);
    let swap = ArcSwapOption::new(Some(Arc::clone(&port)));
    assert_eq!(read(&swap), Some(Arc::clone(&port)));
    let option = RcuOption::from(swap);
    assert!(Arc::ptr_eq(&read(&option).unwrap(), &port));
    option.store(None);
    assert_eq!(read(Arc::new(option)), None);
}
