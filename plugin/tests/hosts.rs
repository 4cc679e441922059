//! Each test is a scenario of `host.c`. They need glibc: musl never unloads a library.

#![cfg(all(target_os = "linux", target_env = "gnu", not(rcu_portable)))]

use std::env;
use std::process::Command;
use std::sync::LazyLock;

#[track_caller]
fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{}\n{stderr}", output.status);
    assert_eq!(stderr, "");
}

/// Each process builds its own, since a test runner may start several at once.
static HOST: LazyLock<String> = LazyLock::new(|| {
    let host = concat!(env!("CARGO_TARGET_TMPDIR"), "/plugin-host");
    let fresh = format!("{host}.{}", std::process::id());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/host.c");
    succeed(Command::new("cc").args(["-Wall", "-pthread", source, "-ldl", "-o", &fresh]));
    std::fs::rename(fresh, host).unwrap();
    host.to_owned()
});

#[track_caller]
fn run(scenario: &str) {
    let this_test = env::current_exe().unwrap();
    let library = this_test.with_file_name("librcu_plugin.so");
    succeed(Command::new(&*HOST).arg(library).arg(scenario));
}

#[test]
fn our_keys_destructor_does_not_run_after_an_unload() {
    run("unload_between_stds_key_and_ours");
}

#[test]
fn a_read_leaves_no_destructor_of_stds_to_run_after_an_unload() {
    run("unload_before_any_key_of_the_library");
}

#[test]
fn a_reload_leaks_no_pthread_key() {
    run("reload");
}

#[test]
fn no_fork_handler_allocates() {
    run("fork_with_a_locked_allocator");
}

#[test]
fn a_child_keeps_its_guards_and_frees_nothing_after_another_librarys_unload() {
    run("fork_after_another_library_has_gone");
}

#[test]
fn a_constructor_may_wait_though_no_thread_can_begin() {
    run("wait_in_a_constructor");
}

#[test]
fn a_shutdown_after_that_constructor_ends_the_threads_that_were_late() {
    run("unload_just_after_a_constructor_that_waited");
}

#[test]
fn a_constructor_may_race_other_threads_for_the_first_use() {
    run("race_in_a_constructor");
}

#[test]
fn threads_that_a_shutdown_starts_again_keep_the_library_loaded() {
    run("unload_with_work_left");
}
