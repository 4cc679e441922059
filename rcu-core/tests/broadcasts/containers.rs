//! Each container as a set of numbered subscribers.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher, RandomState};

use rcu_core::{Domain, HeldEntries, RcuHList, RcuHashMap, RcuHashSet, RcuList, hash_map};

use crate::support::{Drops, Tracked};

/// Known by its number.
#[derive(Debug)]
pub struct Subscriber(pub Tracked);

impl Subscriber {
    pub fn new(number: u64, drops: &Drops) -> Self {
        Self(drops.track(number))
    }
}

impl Borrow<u64> for Subscriber {
    fn borrow(&self) -> &u64 {
        &self.0.value
    }
}

impl Hash for Subscriber {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.value.hash(hasher);
    }
}

impl PartialEq for Subscriber {
    fn eq(&self, other: &Self) -> bool {
        self.0.value == other.0.value
    }
}

impl Eq for Subscriber {}

pub trait Topic: Default + Send + Sync + 'static {
    type Domain: Domain;
    type Entries<'a>: Clone + Send + Sync;

    fn join(&self, subscriber: Subscriber);
    fn leave(&self, number: u64);
    fn clear(&self);
    fn entries(&self) -> Self::Entries<'_>;
    fn visit<'e>(entries: &'e Self::Entries<'_>) -> impl Iterator<Item = &'e Subscriber>;

    /// In order.
    fn numbers(entries: &Self::Entries<'_>) -> Vec<u64> {
        let mut numbers = Vec::from_iter(Self::visit(entries).map(|it| it.0.value));
        numbers.sort_unstable();
        numbers
    }

    fn broadcast(&self) -> Vec<u64> {
        Self::numbers(&self.entries())
    }

    /// A topic of these subscribers, with its array cached if it can be.
    fn warm(numbers: std::ops::Range<u64>, drops: &Drops) -> Self {
        let topic = Self::default();
        numbers.for_each(|number| topic.join(Subscriber::new(number, drops)));
        topic.broadcast();
        Self::Domain::synchronize();
        topic.broadcast();
        topic
    }
}

pub type List<D> = RcuList<Subscriber, D>;
pub type HList<D> = RcuHList<Subscriber, D>;
pub type Set<D> = RcuHashSet<Subscriber, RandomState, D>;
pub type Map<D> = RcuHashMap<u64, Subscriber, RandomState, D>;

macro_rules! impl_topic {
    (
        $Topic:ident: $Entries:ty, $part:expr;
        |$this:ident| join($new:ident) $join:expr, leave($number:ident) $leave:expr, $clear:expr
    ) => {
        impl<D: Domain> Topic for $Topic<D> {
            type Domain = D;
            type Entries<'a> = $Entries;

            fn join(&self, $new: Subscriber) {
                let $this = self;
                $join;
            }

            fn leave(&self, $number: u64) {
                let $this = self;
                assert!($leave, "{} had not joined", $number);
            }

            fn clear(&self) {
                let $this = self;
                $clear;
            }

            fn entries(&self) -> Self::Entries<'_> {
                self.hold_entries()
            }

            fn visit<'e>(entries: &'e Self::Entries<'_>) -> impl Iterator<Item = &'e Subscriber> {
                assert_eq!(entries.iter().len(), entries.len());
                assert_eq!(entries.is_empty(), entries.iter().next().is_none());
                entries.into_iter().map($part)
            }
        }
    };
}

macro_rules! impl_list {
    ($($List:ident),+) => {$(impl_topic!(
        $List: HeldEntries<'a, Subscriber, D>, |entry| entry;
        |list| join(new) list.push_front(new), leave(number) {
            let mut cursor = list.lock();
            cursor.find(|it| it.0.value == number);
            cursor.remove_current()
        }, list.clear()
    );)+};
}

impl_list!(List, HList);
impl_topic!(
    Set: HeldEntries<'a, Subscriber, D>, |entry| entry;
    |set| join(new) set.pin().insert(new), leave(number) set.pin().remove(&number),
    set.pin().clear()
);
impl_topic!(
    Map: hash_map::HeldEntries<'a, u64, Subscriber, D>, |(&key, value)| {
        assert_eq!(key, value.0.value);
        value
    };
    |map| join(new) map.pin().insert(new.0.value, new),
    leave(number) map.pin().remove(&number).is_some(), map.pin().clear()
);

/// Declares a test of each generic function on each of the containers, in a domain of its own.
macro_rules! test_on {
    ($containers:tt: $($test:ident),+ $(,)?) => {$(
        mod $test {
            $crate::containers::test_on!(@each $test $containers);
        }
    )+};
    (@each $test:ident [$($name:ident: $Topic:ident),+]) => {$(
        #[test]
        fn $name() {
            rcu_core::domain!(Tested);
            $crate::support::within_timeout(super::$test::<$crate::containers::$Topic<Tested>>);
        }
    )+};
}
pub(crate) use test_on;
