//! The list with a head of one word.

use super::common::impl_list;
use super::head::Head;
use super::tail::Tail;
use crate::sync::const_fn;
use crate::{Domain, Global};

/// An [`RcuList`](crate::RcuList) that takes one word, its lock included, for arrays of buckets.
///
/// It does not know its last entry. So it has no `push_back`, and [`Extend`] and
/// [`move_to_end`](crate::list::Cursor::move_to_end) walk the list. So does each call of
/// [`hold_entries`](Self::hold_entries). All else is the same. Each list has a lock of its own, so
/// writers to different buckets never wait for each other.
///
/// # Examples
/// ```
/// use rcu_core::{RcuHList, rcu_read_lock};
///
/// static USERS: [RcuHList<(usize, &str)>; 16] = [const { RcuHList::new() }; 16];
/// assert_eq!(size_of_val(&USERS), 16 * size_of::<usize>());
///
/// let bucket = |id: usize| &USERS[id % USERS.len()];
/// bucket(1).push_front((1, "daemon"));
/// bucket(33).push_front((33, "www"));
///
/// let guard = rcu_read_lock();
/// let user = bucket(1).iter(&guard).find(|user| user.0 == 1);
/// assert_eq!(user, Some(&(1, "daemon")));
/// ```
#[doc(alias = "hlist_head", alias = "hlist_bl_head")]
pub struct RcuHList<T, D: Domain = Global> {
    head: Head<T, D>,
}

impl<T> RcuHList<T> {
    const_fn! {
        /// Creates an empty list, without allocating.
        #[doc(alias = "INIT_HLIST_HEAD")]
        pub const fn new() -> Self {
            Self::new_in(Global)
        }
    }
}

impl<T, D: Domain> RcuHList<T, D> {
    const_fn! {
        /// Creates an empty list whose readers and grace periods are those of another domain.
        pub const fn new_in(_domain: D) -> Self {
            Self { head: Head::new() }
        }
    }

    fn tail(&self) -> Option<&Tail<T>> {
        None
    }
}

impl_list!(
    RcuHList,
    add = "hlist_add_head_rcu",
    for_each = "hlist_for_each_entry_rcu"
);
