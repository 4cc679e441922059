//! A guard, a retired value or a polled state of one domain proves nothing in another.

use rcu_core::*;

domain!(Routes);

type Map = RcuHashMap<u8, u8, std::hash::RandomState, Routes>;
type Set = RcuHashSet<u8, std::hash::RandomState, Routes>;

macro_rules! needs_its_own_guard {
    ($type:ty, $method:ident($($argument:expr),*)) => {
        const _: fn($type) = |container| {
            container.$method($($argument,)* &Routes::read_lock());
            container.$method($($argument,)* &Routes::read_lock_owned());
            container.$method($($argument,)* &rcu_read_lock()); //~ E0277 Guard<Routes>
            container.$method($($argument,)* &rcu_read_lock_bh()); //~ E0277 Guard<Routes>
            container.$method($($argument,)* &rcu_read_lock_owned()); //~ E0277 Guard<Routes>
        };
    };
}

needs_its_own_guard!(RcuPtr<u8, Routes>, dereference());
needs_its_own_guard!(RcuCell<u8, Routes>, get());
needs_its_own_guard!(RcuList<u8, Routes>, iter());
needs_its_own_guard!(RcuList<u8, Routes>, front());
needs_its_own_guard!(RcuHList<u8, Routes>, iter());
needs_its_own_guard!(RcuHList<u8, Routes>, front());
needs_its_own_guard!(Map, get(&0));
needs_its_own_guard!(Map, contains_key(&0));
needs_its_own_guard!(Map, iter());
needs_its_own_guard!(Map, keys());
needs_its_own_guard!(Map, values());
needs_its_own_guard!(Map, insert(0, 0));
needs_its_own_guard!(Map, update(0, |_| 0));
needs_its_own_guard!(Map, remove(&0));
needs_its_own_guard!(Map, retain(|_, _| true));
needs_its_own_guard!(Map, clear());
needs_its_own_guard!(Map, reserve(1));
needs_its_own_guard!(Set, get(&0));
needs_its_own_guard!(Set, contains(&0));
needs_its_own_guard!(Set, iter());
needs_its_own_guard!(Set, insert(0));
needs_its_own_guard!(Set, remove(&0));

fn the_default_domain_is_no_exception(cell: RcuCell<u8>) {
    cell.get(&Routes::read_lock()); //~ E0277 Guard
}

fn polled_states() {
    Routes::cond_synchronize(Routes::start_poll());
    cond_synchronize_rcu(Routes::start_poll()); //~ E0308
    poll_state_synchronize_rcu(Routes::get_state()); //~ E0308
    Routes::cond_synchronize(get_state_synchronize_rcu()); //~ E0308
    Routes::poll_state(Bh::get_state()); //~ E0308
}

fn retired_values(pointer: RcuPtr<u8, Routes>) {
    kfree_rcu::<u8, Routes>(pointer.take().unwrap());
    kfree_rcu::<u8, Global>(pointer.take().unwrap()); //~ E0308
    let _: Option<Retired<u8>> = pointer.assign(Box::new(0)); //~ E0308
}

fn saved_positions(ours: RcuList<u8>, position: list::Position<'_, u8, Routes>) {
    ours.lock().move_to(position); //~ E0308
}
