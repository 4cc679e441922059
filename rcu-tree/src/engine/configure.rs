//! Changing a domain's settings, and its first use, which fixes some of them.

use super::{Handle, local};
use crate::config::{Config, ConfigError};
use crate::context;
use crate::memory_meter::MemoryMeter;
use crate::request::Demand;
use crate::threads::Duty;

impl Handle {
    /// Called by every use of the engine that needs its tree.
    #[inline]
    pub(super) fn start(self) {
        if !self.engine.readers.has_started() {
            self.start_now();
        }
    }

    #[cold]
    fn start_now(self) {
        self.enlist();
        let settings = &self.engine.settings;
        settings.prepare_this_thread();
        let _applying = settings.applying.lock();
        if !self.engine.readers.has_started() {
            self.engine
                .spawner
                .set_main(move |duty| self.run_thread(duty));
            settings.read(|config| {
                self.apply(config);
                self.engine.readers.start(config);
            });
        }
    }

    /// The body of one of the domain's threads.
    fn run_thread(self, duty: Duty) {
        let before_sleep = local::go_dormant_everywhere;
        match duty {
            Duty::GracePeriods => self.with_gp_thread(|it| it.run(before_sleep)),
            Duty::Callbacks(number) => {
                let run = |list, items| self.run_list(list, items);
                self.engine.pool.run_thread(number, run, before_sleep);
            }
        }
    }

    /// Starts every thread of the domain that is not running, placed as this one is. Returns once
    /// each has run its hook.
    ///
    /// # Panics
    /// Panics inside a section or a callback.
    #[track_caller]
    pub fn start_threads(self) {
        self.assert_may_block_on_callbacks("`start_threads`");
        self.start();
        self.engine.spawner.lead(|| {
            self.engine.requests.post(Demand::None);
            self.engine.pool.start_every_thread();
        });
    }

    /// Hands each part of the engine the settings that it keeps under its own lock.
    pub(super) fn apply(self, config: &Config) {
        self.engine.spawner.configure(config);
        self.engine.queues.retune(config);
        self.engine
            .pool
            .configure(self.threads(), &self.engine.requests, config);
        self.engine
            .requests
            .configure(self.threads(), config.batch_delay);
        self.engine.grace.set_stall_timeout(config.stall_timeout);
    }

    /// Changes the settings, all together or not at all.
    ///
    /// # Errors
    /// Names the first field that is out of range, or is changed too late.
    ///
    /// # Panics
    /// Panics if called from `change`.
    #[track_caller]
    pub fn configure(self, change: impl FnOnce(&mut Config)) -> Result<(), ConfigError> {
        assert!(
            !context::with(|context| context.is_configuring.get()),
            "`configure` called from inside the closure of another `configure`",
        );
        self.enlist();
        let settings = &self.engine.settings;
        settings.prepare_this_thread();
        // Declared first, so that a stall handler's destructor runs after the locks are released.
        let (before, mut after);
        let _editing = settings.editing.lock();
        before = settings.read(Config::clone);
        after = before.clone();
        context::with_flag(|context| &context.is_configuring, || change(&mut after));
        after.check_values(&before)?;

        let applying = settings.applying.lock();
        if self.engine.readers.has_started() {
            after.check_fixed(&before)?;
        }
        settings.replace(after.clone());
        self.apply(&after);
        if !MemoryMeter::is_same(before.memory_meter.as_ref(), after.memory_meter.as_ref()) {
            self.engine.pressure.forget_estimate();
        }
        drop(applying);
        // A higher cap may let waiting lists run.
        self.engine.pool.start_threads(false);
        Ok(())
    }
}
