//! This process's threads, as `/proc` shows them.

use std::fs;
use std::thread;
use std::time::Duration;

use crate::support::wait_until;

/// One thread's `status` file, at one moment.
pub struct Task(pub String);

impl Task {
    pub fn this_thread() -> Self {
        Self(fs::read_to_string("/proc/thread-self/status").unwrap())
    }

    pub fn field(&self, name: &str) -> &str {
        let value = |line| str::strip_prefix(line, name)?.strip_prefix(':');
        self.0.lines().find_map(value).unwrap().trim()
    }
}

/// The library's threads are `tasks("rcu_")`.
pub fn tasks(name_prefix: &str) -> Vec<Task> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    entries
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("status")).ok())
        .map(Task)
        .filter(|task| task.field("Name").starts_with(name_prefix))
        .collect()
}

/// Whether these threads sleep through `span` without one wake-up.
pub fn sleep_through(name_prefix: &str, span: Duration) -> bool {
    let switches = || {
        let of_sleeper = |task: &Task| {
            let count = task.field("voluntary_ctxt_switches").to_owned();
            task.field("State").starts_with('S').then_some(count)
        };
        tasks(name_prefix)
            .iter()
            .map(of_sleeper)
            .collect::<Option<Vec<_>>>()
    };
    let before = switches().filter(|threads| !threads.is_empty());
    before.is_some() && {
        thread::sleep(span);
        switches() == before
    }
}

/// Fails if these threads spin, or wake five times a second.
#[track_caller]
pub fn wait_until_asleep(name_prefix: &str) {
    wait_until(&format!("{name_prefix}* sleep"), || {
        sleep_through(name_prefix, Duration::from_millis(200))
    });
}
