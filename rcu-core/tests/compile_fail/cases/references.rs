//! A reference outlives neither its guard nor its container, and does not survive a quiescent state.

use rcu_core::*;

type Map = RcuHashMap<u8, u8>;
type Set = RcuHashSet<u8>;

fn use_it<T>(_: T) {}

macro_rules! borrows_both {
    (|$container:ident: $type:ty, $guard:ident| $read:expr) => {
        const _: fn($type, $type) = |container, spare| {
            let guard = rcu_read_lock();
            let seen = { let ($container, $guard) = (&spare, &guard); $read };
            drop(guard); //~ E0505 `guard`
            use_it(seen);

            let owned = rcu_read_lock_owned();
            let seen = { let ($container, $guard) = (&spare, &owned); $read };
            drop(owned); //~ E0505 `owned`
            use_it(seen);

            let mut guard = rcu_read_lock();
            let seen = { let ($container, $guard) = (&spare, &guard); $read };
            guard.quiescent(); //~ E0502 `guard`
            use_it(seen);

            let seen = { let ($container, $guard) = (&spare, &guard); $read };
            guard.offline(|| use_it(seen)); //~ E0502 `guard`

            let seen = { let ($container, $guard) = (&container, &guard); $read };
            drop(container); //~ E0505 `container`
            use_it(seen);
        };
    };
}

borrows_both!(|pointer: RcuPtr<u8>, guard| pointer.dereference(guard));
borrows_both!(|cell: RcuCell<u8>, guard| cell.get(guard));
borrows_both!(|cell: RcuCell<str>, guard| cell.get(guard));
borrows_both!(|list: RcuList<u8>, guard| list.front(guard));
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard));
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard).next());
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard).save_position());
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard).save_position().unwrap().get());
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard).save_position().unwrap().iter_after());
borrows_both!(|list: RcuList<u8>, guard| list.iter(guard).save_position().unwrap().iter_from());
borrows_both!(|list: RcuHList<u8>, guard| list.front(guard));
borrows_both!(|list: RcuHList<u8>, guard| list.iter(guard));
borrows_both!(|list: RcuHList<u8>, guard| list.iter(guard).next());
borrows_both!(|list: RcuHList<u8>, guard| list.iter(guard).save_position());
borrows_both!(|map: Map, guard| map.get(&0, guard));
borrows_both!(|map: Map, guard| map.get_key_value(&0, guard));
borrows_both!(|map: Map, guard| map.iter(guard));
borrows_both!(|map: Map, guard| map.iter(guard).next());
borrows_both!(|map: Map, guard| map.keys(guard).next());
borrows_both!(|map: Map, guard| map.values(guard).next());
borrows_both!(|map: Map, guard| map.insert(0, 0, guard));
borrows_both!(|map: Map, guard| map.try_insert(0, 0, guard).ok());
borrows_both!(|map: Map, guard| map.try_insert(0, 0, guard).err());
borrows_both!(|map: Map, guard| map.try_insert_with(0, || 0, guard));
borrows_both!(|map: Map, guard| map.get_or_insert(0, 0, guard));
borrows_both!(|map: Map, guard| map.get_or_insert_with(0, || 0, guard));
borrows_both!(|map: Map, guard| map.update(0, |_| 0, guard));
borrows_both!(|map: Map, guard| map.update_or_insert(0, |_| 0, 0, guard));
borrows_both!(|map: Map, guard| map.update_or_insert_with(0, |_| 0, || 0, guard));
borrows_both!(|map: Map, guard| map.compute(0, |_| hash_map::Operation::Abort(()), guard));
borrows_both!(|map: Map, guard| map.remove(&0, guard));
borrows_both!(|map: Map, guard| map.remove_entry(&0, guard));
borrows_both!(|map: Map, guard| map.remove_if(&0, |_, _| true, guard));
borrows_both!(|set: Set, guard| set.get(&0, guard));
borrows_both!(|set: Set, guard| set.iter(guard));
borrows_both!(|set: Set, guard| set.iter(guard).next());

// For a `Ref`, a pin or a cursor, which holds its own guard or lock.
macro_rules! borrows_holder {
    (|$container:ident: $type:ty| $hold:expr, |$holder:ident| $read:expr) => {
        const _: fn($type) = |container| {
            let mut holder = { let $container = &container; $hold };
            let seen = { let $holder = &mut holder; $read };
            drop(holder); //~ E0505 `holder`
            use_it(seen);

            let holder = { let $container = &container; $hold };
            drop(container); //~ E0505 `container`
            use_it(holder);
        };
    };
}

borrows_holder!(|cell: RcuCell<u8>| cell.load(), |value| &**value);
borrows_holder!(|cell: RcuCell<u8>| Ref::map(cell.load(), |_| &0), |value| &**value);
borrows_holder!(|cell: RcuCell<u8>| Ref::filter_map(cell.load(), |_| Some(&0)).unwrap(), |value| &**value);
borrows_holder!(|list: RcuList<u8>| list.lock(), |cursor| cursor.current());
borrows_holder!(|list: RcuList<u8>| list.lock(), |cursor| cursor.find(|_| true));
borrows_holder!(|list: RcuHList<u8>| list.lock(), |cursor| cursor.current());
borrows_holder!(|map: Map| map.pin(), |pin| pin.get(&0));
borrows_holder!(|map: Map| map.pin(), |pin| pin.get_key_value(&0));
borrows_holder!(|map: Map| map.pin(), |pin| &pin[&0]);
borrows_holder!(|map: Map| map.pin(), |pin| pin.iter().next());
borrows_holder!(|map: Map| map.pin(), |pin| pin.keys().next());
borrows_holder!(|map: Map| map.pin(), |pin| pin.values().next());
borrows_holder!(|map: Map| map.pin(), |pin| (&*pin).into_iter().next());
borrows_holder!(|map: Map| map.pin(), |pin| pin.insert(0, 0));
borrows_holder!(|map: Map| map.pin(), |pin| pin.try_insert(0, 0));
borrows_holder!(|map: Map| map.pin(), |pin| pin.get_or_insert_with(0, || 0));
borrows_holder!(|map: Map| map.pin(), |pin| pin.update(0, |_| 0));
borrows_holder!(|map: Map| map.pin(), |pin| pin.compute(0, |_| hash_map::Operation::Abort(())));
borrows_holder!(|map: Map| map.pin(), |pin| pin.remove(&0));
borrows_holder!(|map: Map| map.pin_owned(), |pin| pin.get(&0));
borrows_holder!(|set: Set| set.pin(), |pin| pin.get(&0));
borrows_holder!(|list: RcuList<u8>| list.pin(), |pin| pin.front());
borrows_holder!(|list: RcuHList<u8>| list.pin(), |pin| pin.iter().next());
borrows_holder!(|set: Set| set.pin(), |pin| pin.iter().next());
borrows_holder!(|set: Set| set.pin(), |pin| (&*pin).into_iter().next());
borrows_holder!(|set: Set| set.pin_owned(), |pin| pin.get(&0));

fn a_cursors_entry_does_not_survive_its_removal(mut cursor: list::Cursor<'_, u8>) {
    let seen = cursor.current();
    cursor.remove_current(); //~ E0502 `cursor`
    use_it(seen);

    let seen = cursor.current();
    cursor.replace_current(0); //~ E0502 `cursor`
    use_it(seen);
}

fn a_retired_value_is_borrowed(old: Retired<u8>) {
    let seen: &u8 = &old;
    kfree_rcu(old); //~ E0505 `old`
    use_it(seen);
}

fn a_closure_cannot_keep_its_argument(cell: RcuCell<u8>, list: RcuList<u8>, hlist: RcuHList<u8>) {
    let mut kept = None;
    cell.update(|old| { kept = Some(old); 0 }); //~ E0521
    cell.try_update(|old| { kept = Some(old); Err::<u8, _>(()) }); //~ E0521
    Ref::map(cell.load(), |value| { kept = Some(value); value }); //~ E0521
    Ref::filter_map(cell.load(), |value| { kept = Some(value); Some(value) }); //~ E0521
    list.retain(|entry| { kept = Some(entry); false }); //~ E0521
    hlist.retain(|entry| { kept = Some(entry); false }); //~ E0521
    list.lock().find(|entry| { kept = Some(entry); false }); //~ E0521
}

fn a_projection_cannot_point_at_a_local(cell: &RcuCell<u8>) -> Ref<'_, u8> {
    let local = 0;
    Ref::map(cell.load(), |_| &local) //~ E0597 `local`
}

fn shared_values_cannot_be_changed(cell: RcuCell<u8>, mut old: Retired<u8>) {
    *cell.load() = 1; //~ E0594
    *old = 1; //~ E0594
}
