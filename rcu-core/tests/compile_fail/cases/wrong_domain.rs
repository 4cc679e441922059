//! A guard, a retired value or a polled state of one domain proves nothing in another.

use rcu_core::*;

domain!(Routes);

type Map = RcuHashMap<u8, u8, std::hash::RandomState, Routes>;
type Set = RcuHashSet<u8, std::hash::RandomState, Routes>;

fn guards(cell: RcuCell<u8, Routes>) {
    cell.get(&Routes::read_lock());
    cell.get(&Routes::read_lock_owned());
    cell.get(&rcu_read_lock()); //~ E0277 Guard<Routes>
    cell.get(&rcu_read_lock_bh()); //~ E0277 Guard<Routes>
    cell.get(&rcu_read_lock_owned()); //~ E0277 Guard<Routes>
}

fn pointers(pointer: RcuPtr<u8, Routes>, global: &ReadGuard) {
    pointer.dereference(global); //~ E0277 Guard<Routes>
}

fn lists(list: RcuList<u8, Routes>, global: &ReadGuard) {
    list.iter(global); //~ E0277 Guard<Routes>
    list.front(global); //~ E0277 Guard<Routes>
}

fn hlists(hlist: RcuHList<u8, Routes>, global: &ReadGuard) {
    hlist.iter(global); //~ E0277 Guard<Routes>
    hlist.front(global); //~ E0277 Guard<Routes>
}

fn maps(map: Map, global: &ReadGuard) {
    map.get(&0, global); //~ E0277 Guard<Routes>
    map.contains_key(&0, global); //~ E0277 Guard<Routes>
    map.iter(global); //~ E0277 Guard<Routes>
    map.keys(global); //~ E0277 Guard<Routes>
    map.values(global); //~ E0277 Guard<Routes>
    map.insert(0, 0, global); //~ E0277 Guard<Routes>
    map.update(0, |_| 0, global); //~ E0277 Guard<Routes>
    map.remove(&0, global); //~ E0277 Guard<Routes>
    map.retain(|_, _| true, global); //~ E0277 Guard<Routes>
    map.clear(global); //~ E0277 Guard<Routes>
    map.reserve(1, global); //~ E0277 Guard<Routes>
}

fn sets(set: Set, global: &ReadGuard) {
    set.get(&0, global); //~ E0277 Guard<Routes>
    set.contains(&0, global); //~ E0277 Guard<Routes>
    set.iter(global); //~ E0277 Guard<Routes>
    set.insert(0, global); //~ E0277 Guard<Routes>
    set.remove(&0, global); //~ E0277 Guard<Routes>
}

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
