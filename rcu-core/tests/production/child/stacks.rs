//! The size of the stack on which destructors run.

use std::mem::MaybeUninit;
use std::sync::mpsc;

use rcu_core::{call_rcu, configure, shutdown};

use super::in_child;

const MIB: usize = 1 << 20;

/// In MiB, to the nearest: a C library may add its own needs, or take them out.
fn stack_of_a_new_callback_thread() -> usize {
    let (sender, size) = mpsc::channel();
    call_rcu(move || {
        let (mut attributes, mut size) = (MaybeUninit::uninit(), 0);
        // SAFETY: the attributes are initialised before use and destroyed after it.
        unsafe {
            assert_eq!(
                libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()),
                0
            );
            libc::pthread_attr_getstacksize(attributes.as_ptr(), &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
        sender.send(size).unwrap();
    });
    shutdown();
    (size.try_recv().unwrap() + MIB / 2) / MIB
}

/// The sizes differ so much, or rise, so that glibc does not reuse a larger stack that it has kept.
fn check_every_source() {
    // SAFETY: the only other thread of a test's child is waiting for it.
    let set_min_stack = |text: &str| unsafe { std::env::set_var("RUST_MIN_STACK", text) };
    for (min_stack, expected) in [("", 8), ("many", 8), ("65536", 8), ("12582912", 12)] {
        set_min_stack(min_stack);
        assert_eq!(stack_of_a_new_callback_thread(), expected, "{min_stack:?}");
    }
    configure(|config| config.thread_stack_size = Some(20 * MIB)).unwrap();
    assert_eq!(stack_of_a_new_callback_thread(), 20);
    set_min_stack("104857600");
    assert_eq!(stack_of_a_new_callback_thread(), 20);
}

#[test]
fn it_is_the_setting_or_else_the_larger_of_the_default_and_the_variable() {
    in_child(check_every_source);
}

#[test]
#[cfg(not(rcu_portable))]
fn it_is_the_same_in_a_forked_process() {
    in_child(|| super::in_fork(check_every_source));
}
