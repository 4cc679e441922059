//! A lock map's references borrow the map, stay on their thread, and cannot outlive their lock.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::MutexGuard;

use rcu_core::RcuLockMap;
use rcu_core::lock_map::*;

type Map = RcuLockMap<u8, String>;
type General = for<'x> fn(&'x u8);
type Specific = fn(&'static u8);

fn use_it<T>(_: T) {}
fn send(_: impl Send) {}
fn share(_: &impl Sync) {}
fn any<T>() -> T { unimplemented!() }

macro_rules! locks {
    (|$map:ident| $lock:expr) => {
        const _: fn(Map) = |map| {
            let locked = { let $map = &map; $lock };
            drop(map); //~ E0505 `map`
        };
        const _: fn(&Map) = |$map| {
            share(&$lock);
            let locked = $lock;
            send(locked); //~ E0277 cannot be sent
        };
    };
}

locks!(|map| map.get(&0));
locks!(|map| map.get_mut(&0));
locks!(|map| map.try_get(&0));
locks!(|map| map.entry(0));
locks!(|map| map.iter().next());
locks!(|map| map.iter_mut().next());
locks!(|map| map.entry(0).or_default().downgrade());
locks!(|map| map.get(&0).unwrap().map(String::as_str));
locks!(|map| map.get_mut(&0).unwrap().map(String::as_mut_str));

fn across_an_await(map: &Map) {
    send(async { let _kept = map.get(&0); async {}.await }); //~ cannot be sent
    send(async { let _copy = map.get(&0).map(|text| text.clone()); async {}.await });
    send(async { let _paused = map.iter(); async {}.await });
}

fn an_entry_across_an_await(map: &Map) {
    send(async { let _kept = map.entry(0); async {}.await }); //~ cannot be sent
}

fn past_the_lock(map: &Map) {
    let entry = map.get(&0).unwrap();
    let (key, value) = entry.pair();
    drop(entry); //~ E0505 `entry`
    use_it((key, value));
}

fn out_of_a_closure(map: &Map) {
    map.view(&0, |_, value| value); //~ lifetime may not live long enough
    let mut kept = None;
    map.retain(|_, value| kept.replace(value).is_some()); //~ E0521
}

fn swap_in<'s>(text: &'s str) -> impl for<'x> FnOnce(&'x &'s str) -> &'x str { move |_| text }

fn hiding_a_short_borrow_in_a_part(map: &RcuLockMap<u8, &'static str>) {
    let local = String::new();
    let part = map.get(&0).unwrap().map::<_, &str>(|text| text).map(swap_in(&local));
    drop(local); //~ E0505 `local`
    use_it(part);
}

fn swap_in_mut<'s>(text: &'s mut str) -> impl for<'x> FnOnce(&'x mut [&'s u8]) -> &'x mut str { move |_| text }

fn hiding_a_short_borrow_in_an_exclusive_part(map: &Map) {
    let mut local = String::new();
    let part = map.get_mut(&0).unwrap().map::<_, [&u8]>(|_| &mut []).map(swap_in_mut(&mut local));
    drop(local); //~ E0505 `local`
    use_it(part);
}

fn writing_through_a_reader(map: &Map) {
    map.get(&0).unwrap().push('!'); //~ E0596
}

fn sharing_values_that_are_not_sync() {
    share(&any::<RcuLockMap<u8, Cell<u8>>>()); //~ E0277 cannot be shared
}

fn sharing_a_reference_to_one() {
    share(&any::<Ref<'_, u8, Cell<u8>>>()); //~ E0277 cannot be shared
}

fn sharing_a_part_of_one() {
    share(&any::<MappedRef<'_, u8, u8, Cell<u8>>>()); //~ E0277 cannot be shared
}

fn sharing_values_that_another_thread_could_take() {
    share(&any::<RcuLockMap<u8, MutexGuard<'static, u8>>>()); //~ E0277 cannot be sent
}

fn sending_values_that_are_not_send() {
    send(any::<RcuLockMap<u8, Rc<u8>>>()); //~ E0277 cannot be sent
}

fn sending_their_iterator() {
    send(any::<OwningIter<u8, Rc<u8>>>()); //~ E0277 cannot be sent
}

fn keys_that_a_callback_could_not_drop(map: RcuLockMap<Rc<u8>, u8>) {
    map.insert(Rc::new(0), 0); //~ E0599
}

fn keys_that_a_callback_could_outlive(map: RcuLockMap<&'static str, u8>, key: String) {
    map.insert(&key, 0); //~ E0597
}

macro_rules! is_invariant {
    ($type:ty) => {
        const _: () = {
            type Of<'m, T> = $type;
            fn widen<'m>(value: Of<'m, General>) -> Of<'m, Specific> { value } //~ E0308 mismatched
        };
    };
}

is_invariant!(RcuLockMap<T, u8>);
is_invariant!(RcuLockMap<u8, T>);
is_invariant!(RefMut<'m, u8, T>);
is_invariant!(MappedRefMut<'m, u8, u8, T>);
is_invariant!(OccupiedEntry<'m, u8, T>);
is_invariant!(VacantEntry<'m, u8, T>);
is_invariant!(IterMut<'m, u8, T>);
