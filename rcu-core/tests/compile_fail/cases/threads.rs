//! What belongs to one thread stays there. The unmarked lines show what may cross.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::MutexGuard;

use rcu_core::*;

type Map = RcuHashMap<u8, u8>;
/// `Sync`, but it must not be dropped on a callback thread.
type Unsendable = MutexGuard<'static, u8>;

fn send(_: impl Send) {}
fn share(_: &impl Sync) {}
fn any<T>() -> T { unimplemented!() }

fn guards() {
    send(rcu_read_lock()); //~ E0277 cannot be sent
    send(rcu_read_lock_bh()); //~ E0277 cannot be sent
    share(&rcu_read_lock()); //~ E0277 cannot be shared
    send(rcu_read_lock_owned());
    share(&rcu_read_lock_owned());
}

// The compiler reports each unmet bound once in a function.
fn a_guard_in_a_new_thread(guard: ReadGuard) {
    std::thread::spawn(move || drop(guard)); //~ E0277 cannot be sent
}

fn a_guard_across_an_await() {
    send(async { let _guard = rcu_read_lock(); synchronize_rcu_async().await }); //~ cannot be sent
    send(async { let _guard = rcu_read_lock_owned(); rcu_barrier_async().await });
}

fn holders_of_a_guard_or_lock(cell: RcuCell<u8>, map: Map, set: RcuHashSet<u8>) {
    send(cell.load()); //~ E0277 cannot be sent
    send(map.pin()); //~ E0277 cannot be sent
    send(set.pin()); //~ E0277 cannot be sent
    share(&map.pin()); //~ E0277 cannot be shared
    share(&set.pin()); //~ E0277 cannot be shared
    send(RcuList::<u8>::new().pin()); //~ E0277 cannot be sent
    send(RcuList::<u8>::new().lock()); //~ E0277 between threads
    send(RcuHList::<u8>::new().lock()); //~ E0277 between threads
    send((cell.load_full(), map.pin_owned(), set.pin_owned()));
}

fn containers_of_plain_values() {
    type All = (RcuPtr<u8>, Retired<u8>, RcuCell<str>, RcuOption<str>, RcuList<u8>, RcuHList<u8>, Map, RcuHashSet<u8>, GpState);
    send(any::<All>());
    share(&any::<All>());
}

macro_rules! refuses {
    ($value:ty) => {
        const _: fn($value) = |value| _ = RcuCell::new(value); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuCell::new_in(value, Bh); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuCell::from_arc(std::sync::Arc::new(value)); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuCell::from_arc_in(std::sync::Arc::new(value), Bh); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuOption::new(Some(std::sync::Arc::new(value))); //~ E0277 between threads
        const _: fn($value) = |value| RcuOption::empty().store(Some(std::sync::Arc::new(value))); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuPtr::new_in(Box::new(value), Bh); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuPtr::null().assign(Box::new(value)); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuPtr::new(Box::new(value)); //~ E0277 between threads
        const _: fn($value) = |value| RcuList::new().push_back(value); //~ E0277 between threads
        const _: fn($value) = |value| RcuHList::new().push_front(value); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuHashMap::new().insert(0, value, &rcu_read_lock()); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuHashMap::new().insert(Key(value), 0, &rcu_read_lock()); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuHashMap::new().pin().insert(0, value); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuHashSet::new().insert(Key(value), &rcu_read_lock()); //~ E0277 between threads
        const _: fn($value) = |value| _ = RcuHashSet::new().pin().insert(Key(value)); //~ E0277 between threads
    };
}

refuses!(Rc<u8>);
refuses!(Cell<u8>);
refuses!(Unsendable);

// These types can be named, but there is no way to make one or to write to it.
fn cells_of_rc(cell: RcuCell<Rc<u8>>, pointer: RcuPtr<Rc<u8>>) {
    cell.store(Rc::new(0)); //~ E0599 trait bounds
    pointer.assign(Box::new(Rc::new(0))); //~ E0599 trait bounds
    RcuCell::<Rc<u8>>::default(); //~ E0599 trait bounds
    RcuPtr::<Rc<u8>>::default(); //~ E0599 trait bounds
}

/// Makes any type a key.
struct Key<T>(T);
impl<T> std::hash::Hash for Key<T> { fn hash<H: std::hash::Hasher>(&self, _: &mut H) {} }
impl<T> PartialEq for Key<T> { fn eq(&self, _: &Self) -> bool { true } }
impl<T> Eq for Key<T> {}

fn containers_of_rc_or_cell() {
    share(&any::<RcuList<Rc<u8>>>()); //~ E0277 between threads
    share(&any::<RcuList<Cell<u8>>>()); //~ E0277 cannot be shared
    share(&any::<RcuHList<Rc<u8>>>()); //~ E0277 between threads
    share(&any::<RcuHList<Cell<u8>>>()); //~ E0277 cannot be shared
    share(&any::<RcuHashMap<Rc<u8>, u8>>()); //~ E0277 between threads
    share(&any::<RcuHashMap<u8, Cell<u8>>>()); //~ E0277 cannot be shared
    share(&any::<RcuHashMap<u8, u8, Cell<u8>>>()); //~ E0277 cannot be shared
    share(&any::<RcuHashSet<Rc<u8>>>()); //~ E0277 between threads
    share(&any::<RcuHashSet<Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<RcuList<Rc<u8>>>()); //~ E0277 between threads
    send(any::<RcuHList<Rc<u8>>>()); //~ E0277 between threads
    send(any::<RcuHashMap<u8, Rc<u8>>>()); //~ E0277 between threads
    send(any::<RcuHashSet<Rc<u8>>>()); //~ E0277 between threads
}

fn iterators_over_rc_or_cell() {
    send(any::<list::Iter<'_, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<list::Position<'_, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<list::IntoIter<Rc<u8>>>()); //~ E0277 cannot be sent
    send(any::<hash_map::Iter<'_, u8, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<hash_map::Keys<'_, Cell<u8>, u8>>()); //~ E0277 cannot be shared
    send(any::<hash_map::Values<'_, u8, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<hash_map::IntoIter<u8, Rc<u8>>>()); //~ E0277 cannot be sent
    send(any::<hash_set::Iter<'_, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<hash_set::IntoIter<Rc<u8>>>()); //~ E0277 cannot be sent

    send(any::<(list::Iter<'_, u8>, list::Position<'_, u8>, list::IntoIter<u8>)>());
    send(any::<(hash_map::Iter<'_, u8, u8>, hash_map::IntoIter<u8, u8>)>());
    send(any::<(hash_set::Iter<'_, u8>, hash_set::IntoIter<u8>)>());
}

fn callbacks(a: Rc<u8>, b: Rc<u16>, c: Rc<u32>, d: Rc<u64>, old: Retired<u8>) {
    call_rcu(move || drop(a)); //~ E0277 cannot be sent
    call_rcu_bh(move || drop(b)); //~ E0277 cannot be sent
    old.call_rcu(move |_| drop(c)); //~ E0277 cannot be sent
    StallHandler::new(move |_| drop(d.clone())); //~ E0277 between threads
}
