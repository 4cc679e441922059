//! A domain's live settings.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::Duration;

use arc_swap::ArcSwapOption;

use crate::config::Config;
use crate::hooks::CallbackHook;
use crate::sync::{AtomicPtr, Counter, Mutex, const_fn};
use crate::weight::Weighers;

#[derive(Debug)]
pub(crate) struct Settings {
    /// Empty until configured. The engine cannot protect itself with RCU.
    current: ArcSwapOption<Config>,
    /// The same value, for a forked child: arc-swap may allocate, which a fork handler must not.
    for_fork: AtomicPtr<Config>,
    /// Spares each batch a look at `current`.
    has_callback_hook: Counter,
    /// Apart from `current`, since a look at that may drop user code's values.
    weighers: ArcSwapOption<Weighers>,
    has_weighers: Counter,
    default_batch_delay: Duration,
    /// Held across the user's closure, so that no change is lost.
    pub(crate) editing: Mutex<()>,
    /// Held to start the domain, and to check and apply a change.
    pub(crate) applying: Mutex<()>,
}

impl Settings {
    const_fn! {
        pub(crate) const fn new(default_batch_delay: Duration) -> Self {
            Self {
                current: ArcSwapOption::const_empty(),
                for_fork: AtomicPtr::new(std::ptr::null_mut()),
                has_callback_hook: Counter::new(),
                weighers: ArcSwapOption::const_empty(),
                has_weighers: Counter::new(),
                default_batch_delay,
                editing: Mutex::new(()),
                applying: Mutex::new(()),
            }
        }
    }

    /// Called before either lock is taken. A thread's first look at the settings registers a
    /// thread-local's destructor, and so waits for any library's constructor, which may want the lock.
    pub(crate) fn prepare_this_thread(&self) {
        drop(self.weighers.load());
    }

    /// Outside the two locks this may drop a replaced handler or meter, which is user code.
    pub(crate) fn read<R>(&self, access: impl FnOnce(&Config) -> R) -> R {
        let current = self.current.load();
        #[cfg(all(test, not(rcu_loom)))]
        tests::DURING_READ.take().into_iter().for_each(|it| it());
        self.or_default(current.as_deref(), access)
    }

    #[inline]
    pub(crate) fn callback_hook(&self) -> Option<CallbackHook> {
        let read = || self.read(|config| config.callback_hook.clone());
        (self.has_callback_hook.get() != 0).then(read)?
    }

    #[inline]
    pub(crate) fn has_weighers(&self) -> bool {
        self.has_weighers.get() != 0
    }

    pub(crate) fn weigher<T: ?Sized + 'static>(&self) -> Option<fn(&T) -> usize> {
        self.weighers.load().as_ref()?.get()
    }

    fn or_default<R>(&self, config: Option<&Config>, access: impl FnOnce(&Config) -> R) -> R {
        match config {
            Some(config) => access(config),
            None => access(&Config::with_batch_delay(self.default_batch_delay)),
        }
    }

    /// Called under `applying`. A child forked half-way gets the new tuning and the old rest.
    pub(crate) fn replace(&self, config: Config) {
        self.has_callback_hook
            .set(config.callback_hook.is_some().into());
        self.weighers.store(Some(Arc::new(config.weighers.clone())));
        self.has_weighers.set((!config.weighers.is_empty()).into());
        let config = Arc::new(config);
        // ORDERING: pairs with the load in `reset_after_fork`, and comes before the old value is
        // freed. No model: loom cannot fork.
        self.for_fork.swap(Arc::as_ptr(&config).cast_mut(), AcqRel);
        self.current.store(Some(config));
    }

    /// Unlocks the settings, and shows them to `apply`.
    ///
    /// # Safety
    /// No other thread exists, and this one is not configuring.
    pub(crate) unsafe fn reset_after_fork(&self, apply: impl FnOnce(&Config)) {
        // SAFETY: the caller's contract.
        unsafe {
            self.editing.reset(());
            self.applying.reset(());
        }
        // ORDERING: pairs with the swap in `replace`.
        let config = self.for_fork.load(Acquire);
        // SAFETY: `current` owns the value, or a thread that was lost before it could store it.
        // Either way `current` is not replaced before `for_fork` is.
        self.or_default(unsafe { config.as_ref() }, apply);
    }
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use std::cell::Cell;
    use std::sync::mpsc;
    use std::time::Duration;

    use crate::{CallbackHook, Cost, StallHandler};

    thread_local!(pub(super) static DURING_READ: Cell<Option<Box<dyn FnOnce()>>> = Cell::new(None));

    struct PanicsOnDrop;

    impl Drop for PanicsOnDrop {
        fn drop(&mut self) {
            panic!("a capture of a replaced setting");
        }
    }

    #[test]
    fn a_callback_thread_survives_dropping_the_settings_that_it_was_reading() {
        let engine = crate::engine!("Replaced", Duration::ZERO);
        let captured = PanicsOnDrop;
        let configured = engine.configure(|config| {
            config.max_callback_threads = 1;
            config.callback_hook = Some(CallbackHook::new(|batch| batch()));
            config.stall_handler = Some(StallHandler::new(move |_| _ = &captured));
        });
        configured.unwrap();
        let (sender, ran) = mpsc::channel();
        let run_batch = |work: fn(crate::Handle)| {
            let sender = sender.clone();
            engine.defer(Cost::Callback, move || {
                work(engine);
                sender.send(()).unwrap();
            });
            ran.recv_timeout(Duration::from_secs(120)).unwrap();
        };
        run_batch(|engine| {
            let replace = move || engine.configure(|it| it.stall_handler = None).unwrap();
            DURING_READ.set(Some(Box::new(replace)));
        });
        // The first of these may still be part of the same batch.
        while engine.stats().callbacks_panicked == 0 {
            run_batch(|_| ());
        }
        run_batch(|_| ());
        assert_eq!(engine.stats().callbacks_panicked, 1);
    }
}
