//! The hooks that run on the library's threads, and around its callbacks.

use std::cell::Cell;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use rcu_core::{CallbackHook, Domain, RunCallbacks, ThreadHook, domain};

use crate::fixtures::{queue_tracked, use_every_call};
use crate::support::{Drops, panic_message, wait_until, within_timeout};

#[test]
fn the_thread_hook_has_run_on_each_thread_when_start_threads_returns() {
    domain!(Hooked);
    within_timeout(|| {
        let names = Arc::new(Mutex::new(Vec::new()));
        let seen = Arc::clone(&names);
        let hook = ThreadHook::new(move |name| {
            assert_eq!(thread::current().name(), Some(name));
            seen.lock().unwrap().push(name.to_owned());
        });
        Hooked::configure(|config| {
            config.thread_hook = Some(hook);
            config.max_callback_threads = 2;
        })
        .unwrap();
        for _ in 0..2 {
            Hooked::start_threads();
            let mut started = std::mem::take(&mut *names.lock().unwrap());
            started.sort();
            assert_eq!(started, ["rcu_cb/0", "rcu_cb/1", "rcu_gp"]);
            use_every_call::<Hooked>();
            Hooked::shutdown();
        }
    });
}

#[test]
fn a_thread_outlives_a_panic_in_its_hook() {
    domain!(Hooked);
    within_timeout(|| {
        let hook = ThreadHook::new(|_| Hooked::start_threads());
        Hooked::configure(|config| config.thread_hook = Some(hook)).unwrap();
        Hooked::start_threads();
        assert_eq!(Hooked::stats().callbacks_panicked, 5);
        use_every_call::<Hooked>();
        Hooked::shutdown();
    });
}

#[test]
fn start_threads_panics_inside_a_section() {
    domain!(Reading);
    let _guard = Reading::read_lock();
    let message = panic_message(Reading::start_threads);
    assert!(message.contains("`start_threads`"), "{message}");
}

fn callbacks_run_inside_the_hook<D: Domain>(run_callbacks: RunCallbacks) {
    thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });
    let hook = CallbackHook::new(|run| {
        IS_INSIDE.set(true);
        run();
        IS_INSIDE.set(false);
    });
    D::configure(|config| {
        config.callback_hook = Some(hook);
        config.run_callbacks = run_callbacks;
    })
    .unwrap();
    let (sender, seen) = mpsc::channel();
    let queue = || {
        let sender = sender.clone();
        D::call(move || {
            sender
                .send((IS_INSIDE.get(), thread::current().id()))
                .unwrap()
        });
    };
    let wants_writer = run_callbacks == RunCallbacks::OnWriter;
    wait_until("one has run where it should", || {
        queue();
        seen.try_iter().any(|(is_inside, thread)| {
            assert!(is_inside);
            (thread == thread::current().id()) == wants_writer
        })
    });

    D::barrier();
    D::configure(|config| config.callback_hook = None).unwrap();
    D::shutdown();
    queue();
    D::barrier();
    assert!(!seen.try_iter().last().unwrap().0);
}

#[test]
fn the_callback_hook_surrounds_callbacks_wherever_they_run() {
    domain!(Offloaded);
    domain!(OnWriter);
    within_timeout(|| {
        callbacks_run_inside_the_hook::<Offloaded>(RunCallbacks::Offloaded);
        callbacks_run_inside_the_hook::<OnWriter>(RunCallbacks::OnWriter);
    });
}

#[test]
fn a_faulty_callback_hook_loses_no_callback() {
    domain!(Faulty);
    let hooks = [
        (CallbackHook::new(|_| ()), true),
        (CallbackHook::new(|_| panic!("before")), true),
        (
            CallbackHook::new(|run| {
                run();
                panic!("after")
            }),
            true,
        ),
        (CallbackHook::new(|run| (run(), run()).0), false),
    ];
    within_timeout(|| {
        for (hook, is_reported) in hooks {
            Faulty::configure(|config| config.callback_hook = Some(hook)).unwrap();
            let (drops, before) = (Drops::new(), Faulty::stats().callbacks_panicked);
            queue_tracked::<Faulty>(&drops, 10);
            Faulty::shutdown();
            assert_eq!(drops.dropped(), 10);
            assert_eq!(Faulty::stats().callbacks_panicked > before, is_reported);
        }
    });
}
