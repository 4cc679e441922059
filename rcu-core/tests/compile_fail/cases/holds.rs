//! A hold borrows its container, and crosses threads just when a reference to its value could.

use std::cell::Cell;
use std::rc::Rc;

use rcu_core::*;

fn use_it<T>(_: T) {}
fn send(_: impl Send) {}
fn share(_: &impl Sync) {}
fn any<T>() -> T { unimplemented!() }

macro_rules! borrows {
    (|$container:ident: $type:ty| $hold:expr) => {
        const _: fn($type, $type) = |container, mut spare| {
            let held = { let $container = &container; $hold };
            drop(container); //~ E0505 `container`
            use_it(held);

            let held = { let $container = &spare; $hold };
            use_it(&mut spare); //~ E0502 `spare`
            use_it(held);
        };
    };
}

fn even_if_it_is_not_used_again(cell: RcuCell<u8>) {
    let _held = cell.hold();
    drop(cell); //~ E0505 `cell`
}

borrows!(|cell: RcuCell<u8>| cell.hold());
borrows!(|cell: RcuCell<u8>| cell.hold().clone());
borrows!(|cell: RcuCell<str>| Held::map(cell.hold(), str::as_bytes));
borrows!(|cell: RcuCell<[u8]>| Held::filter_map(cell.hold(), <[u8]>::first).unwrap());
borrows!(|option: RcuOption<u8>| option.hold());
borrows!(|option: RcuOption<u8>| option.load());
borrows!(|list: RcuList<u8>| list.hold_all());
borrows!(|list: RcuList<u8>| list.hold_all().next());
borrows!(|list: RcuHList<u8>| list.hold_all());
borrows!(|list: RcuList<u8>| list.hold_entries());
borrows!(|list: RcuList<u8>| list.hold_entries().clone());
borrows!(|list: RcuHList<u8>| list.hold_entries());
borrows!(|map: RcuHashMap<u8, u8>| map.hold_entries());
borrows!(|set: RcuHashSet<u8>| set.hold_entries());
borrows!(|map: RcuHashMap<u8, u8>| map.hold(&0));
borrows!(|map: RcuHashMap<u8, u8>| map.hold_values());
borrows!(|set: RcuHashSet<u8>| set.hold(&0));
borrows!(|set: RcuHashSet<u8>| set.hold_all());

fn a_reference_ends_with_its_hold(cell: RcuCell<u8>) {
    let held = cell.hold();
    let seen = &*held;
    drop(held); //~ E0505 `held`
    use_it(seen);
}

fn a_part_does_not_escape(cell: RcuCell<u8>) {
    let mut escaped = None;
    Held::map(cell.hold(), |value| { escaped = Some(value); value }); //~ E0521
}

fn a_part_is_not_a_local(cell: RcuCell<u8>) {
    let local = 0;
    Held::map(cell.hold(), |_| &local); //~ E0597 `local`
}

fn its_lifetime_does_not_grow<'a>(held: Held<'a, u8>) -> Held<'static, u8> {
    held //~ lifetime may not live long enough
}

fn threads(cell: RcuCell<str>, list: RcuList<u8>) {
    send(async { let held = cell.hold(); rcu_barrier_async().await; use_it(held) });
    send(async { for held in list.hold_all() { rcu_barrier_async().await; use_it(held) } });
    share(&cell.hold());
    send(any::<Held<'_, Cell<u8>>>()); //~ E0277 cannot be shared
    send(any::<Held<'_, Rc<u8>>>()); //~ E0277 cannot be shared
    share(&any::<Held<'_, Cell<u16>>>()); //~ E0277 cannot be shared
    send(any::<HeldIter<'_, Cell<u32>>>()); //~ E0277 cannot be shared
}

fn an_entry_ends_with_its_array(list: RcuList<u8>, map: RcuHashMap<u8, u8>) {
    let entries = list.hold_entries();
    let seen = entries.iter().next();
    drop(entries); //~ E0505 `entries`
    use_it(seen);

    let pairs = map.hold_entries();
    let seen = pairs.iter().next();
    drop(pairs); //~ E0505 `pairs`
    use_it(seen);
}

fn even_if_the_array_is_not_used_again(list: RcuList<u8>) {
    let _entries = list.hold_entries();
    drop(list); //~ E0505 `list`
}

fn arrays_and_threads(list: RcuList<u8>, map: RcuHashMap<u8, u8>) {
    send(async { for entry in &list.hold_entries() { rcu_barrier_async().await; use_it(entry) } });
    send(async { for pair in &map.hold_entries() { rcu_barrier_async().await; use_it(pair) } });
    share(&(list.hold_entries(), map.hold_entries()));
    send(any::<HeldEntries<'_, Cell<i8>>>()); //~ E0277 cannot be shared
    share(&any::<HeldEntries<'_, Cell<i16>>>()); //~ E0277 cannot be shared
    send(any::<HeldEntriesIter<'_, Cell<i32>>>()); //~ E0277 cannot be shared
    share(&any::<HeldEntriesIter<'_, Cell<i64>>>()); //~ E0277 cannot be shared
    send(any::<hash_map::HeldEntries<'_, Cell<isize>, u8>>()); //~ E0277 cannot be shared
    send(any::<hash_map::HeldEntries<'_, u8, Cell<usize>>>()); //~ E0277 cannot be shared
}
