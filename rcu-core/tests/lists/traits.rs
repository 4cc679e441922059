//! The standard traits, and serde.

use rcu_core::{Domain, domain, rcu_read_lock};

domain!(Other);

for_both_lists! {
    #[test]
    fn conversions_keep_the_order() {
        let mut list: List<_> = (1..=2).collect();
        list.extend([3, 4]);
        assert_eq!(list, List::from([1, 2, 3, 4]));
        assert_eq!(list, List::from(vec![1, 2, 3, 4]));
        assert_eq!(Vec::from_iter(list), [1, 2, 3, 4]);
    }

    #[test]
    fn a_shared_list_can_be_extended_from_itself() {
        let list = List::from([1, 2]);
        (&list).extend(list.iter(&rcu_read_lock()).map(|n| n * 10));
        assert_eq!(list, List::from([1, 2, 10, 20]));
    }

    #[test]
    fn a_clone_is_equal_and_independent() {
        let list = List::from([1, 2]);
        let copy = list.clone();
        assert_eq!(list, copy);
        copy.retain(|&n| n == 1);
        assert_ne!(list, copy);
        assert_eq!(list, List::from([1, 2]));
    }

    #[test]
    fn debug_shows_the_entries() {
        let list = List::from([1, 2]);
        let guard = rcu_read_lock();
        let mut walk = list.iter(&guard);
        walk.next();
        assert_eq!(
            format!("{:?} {list:?} {walk:?} {:?}", list.lock(), walk.save_position().unwrap()),
            "Cursor(Some(1)) [1, 2] [2] Position(1)",
        );
    }

    #[test]
    fn a_static_list_works_in_another_domain() {
        static LIST: List<u8, Other> = List::new_in(Other);
        assert_eq!(LIST, List::default());
        LIST.push_front(1);
        assert_eq!(LIST.front(&Other::read_lock()), Some(&1));
    }

    #[cfg(feature = "serde")]
    #[test]
    fn serde_uses_a_sequence() {
        let list: List<u8, Other> = serde_json::from_str("[3, 1, 2]").unwrap();
        assert!(list.iter(&Other::read_lock()).eq(&[3, 1, 2]));
        assert_eq!(serde_json::to_string(&list).unwrap(), "[3,1,2]");
        assert!(serde_json::from_str::<List<u8>>("[1, 256]").is_err());
    }
}
