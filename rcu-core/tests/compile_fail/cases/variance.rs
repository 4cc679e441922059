//! Whatever can be written through is invariant in its values. Otherwise one user could store a
//! value of a supertype for another to load.

use rcu_core::hash_map::HashMapRef;
use rcu_core::hash_set::HashSetRef;
use rcu_core::*;

type General = for<'x> fn(&'x u8);
/// A supertype of `General`, although both are `'static`.
type Specific = fn(&'static u8);

fn a_covariant_type_allows_both<'a>(functions: Vec<General>, names: Vec<&'static str>) -> (Vec<Specific>, Vec<&'a str>) {
    (functions, names)
}

macro_rules! keeps_its_function_type {
    ($type:ty) => {
        const _: () = {
            type Of<'c, T> = $type;
            fn widen<'c>(value: Of<'c, General>) -> Of<'c, Specific> { value } //~ E0308 mismatched
            fn narrow<'c>(value: Of<'c, Specific>) -> Of<'c, General> { value } //~ E0308 mismatched
        };
    };
}

keeps_its_function_type!(RcuPtr<T>);
keeps_its_function_type!(Retired<T>);
keeps_its_function_type!(RcuCell<T>);
keeps_its_function_type!(RcuCell<[T]>);
keeps_its_function_type!(Ref<'c, T>);
keeps_its_function_type!(Held<'c, T>);
keeps_its_function_type!(HeldIter<'c, T>);
keeps_its_function_type!(HeldEntries<'c, T>);
keeps_its_function_type!(RcuOption<T>);
keeps_its_function_type!(RcuList<T>);
keeps_its_function_type!(RcuHList<T>);
keeps_its_function_type!(list::Cursor<'c, T>);
keeps_its_function_type!(list::ListRef<'c, T>);
keeps_its_function_type!(list::Position<'c, T>);
keeps_its_function_type!(RcuHashMap<T, u8>);
keeps_its_function_type!(RcuHashMap<u8, T>);
keeps_its_function_type!(HashMapRef<'c, T, u8>);
keeps_its_function_type!(HashMapRef<'c, u8, T>);
keeps_its_function_type!(RcuHashSet<T>);
keeps_its_function_type!(HashSetRef<'c, T>);

macro_rules! keeps_its_lifetime {
    ($type:ty) => {
        const _: () = {
            type Of<'c, T> = $type;
            fn store<'short>(_: Of<'_, &'short u8>, _: &'short u8) {}
            fn shorten(value: Of<'_, &'static u8>) {
                let local = 0;
                store(value, &local); //~ E0597 `local`
            }
        };
    };
}

keeps_its_lifetime!(RcuPtr<T>);
keeps_its_lifetime!(Retired<T>);
keeps_its_lifetime!(RcuCell<T>);
keeps_its_lifetime!(Ref<'c, T>);
keeps_its_lifetime!(Held<'c, T>);
keeps_its_lifetime!(RcuOption<T>);
keeps_its_lifetime!(RcuList<T>);
keeps_its_lifetime!(RcuHList<T>);
keeps_its_lifetime!(list::Cursor<'c, T>);
keeps_its_lifetime!(RcuHashMap<T, u8>);
keeps_its_lifetime!(RcuHashMap<u8, T>);
keeps_its_lifetime!(HashMapRef<'c, u8, T>);
keeps_its_lifetime!(RcuHashSet<T>);
keeps_its_lifetime!(HashSetRef<'c, T>);
