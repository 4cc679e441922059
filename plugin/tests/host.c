/* A program that loads the plugin: host LIBRARY SCENARIO. It exits with 0 if all goes well. */

#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SECONDS = 120 };

static const char *path;
static void *library;

static void load(void) {
    library = dlopen(path, RTLD_NOW);
    if (!library) fprintf(stderr, "%s\n", dlerror());
    assert(library);
}

static void unload(void) {
    assert(dlclose(library) == 0);
    assert(!dlopen(path, RTLD_NOW | RTLD_NOLOAD) && "the library stayed loaded");
}

static void call(const char *name) {
    void (*function)(void) = dlsym(library, name);
    assert(function);
    function();
}

static void *run_body(void *body) {
    ((void (*)(void))body)();
    return NULL;
}

/* The library cannot be unloaded while a thread that has used it lives. */
static void on_a_new_thread(void (*body)(void)) {
    pthread_t thread;
    assert(pthread_create(&thread, NULL, run_body, body) == 0);
    assert(pthread_join(thread, NULL) == 0);
}

/* Unloading from a key's destructor. glibc runs those of older keys first. */

static void unload_as_thread_exits(void *unused) {
    /* Another thread could unload it at any time from now on, so no key may still lead into it. */
    for (pthread_key_t key = 0; key < PTHREAD_KEYS_MAX; key++) {
        Dl_info object;
        assert(!dladdr(pthread_getspecific(key), &object) || strcmp(object.dli_fname, path) != 0);
    }
    unload();
}

static void read_and_unload_at_exit(void) {
    pthread_key_t key;
    assert(pthread_key_create(&key, unload_as_thread_exits) == 0);
    assert(pthread_setspecific(key, path) == 0);
    call("plugin_read");
}

static void use_std_then_read_and_unload_at_exit(void) {
    call("plugin_ask_std_for_this_thread");
    read_and_unload_at_exit();
}

static void unload_between_stds_key_and_ours(void) {
    load();
    on_a_new_thread(use_std_then_read_and_unload_at_exit);
}

static void unload_before_any_key_of_the_library(void) {
    load();
    on_a_new_thread(read_and_unload_at_exit);
}

/* Reloading. */

static int free_keys(void) {
    pthread_key_t keys[PTHREAD_KEYS_MAX];
    int count = 0;
    while (count < PTHREAD_KEYS_MAX && pthread_key_create(&keys[count], NULL) == 0) count++;
    for (int index = 0; index < count; index++) pthread_key_delete(keys[index]);
    return count;
}

static void use_and_shut_down(void) {
    call("plugin_read");
    call("plugin_write");
    call("plugin_grow_a_map");
    call("plugin_shut_down");
}

static void reload(void) {
    int before = free_keys();
    for (int round = 0; round < 3; round++) {
        load();
        on_a_new_thread(use_and_shut_down);
        unload();
        assert(free_keys() == before);
    }
}

/* Forking, with an allocator that is locked meanwhile. A real one would hang; this one says so. */

static __thread bool has_locked_the_allocator;

static void lock_allocator(void) { has_locked_the_allocator = true; }
static void unlock_allocator(void) { has_locked_the_allocator = false; }

void *malloc(size_t size) {
    void *__libc_malloc(size_t);
    if (has_locked_the_allocator) {
        unlock_allocator();
        assert(!"a fork handler called malloc");
    }
    return __libc_malloc(size);
}

void free(void *block) {
    void __libc_free(void *);
    if (block && has_locked_the_allocator) {
        unlock_allocator();
        assert(!"a fork handler called free");
    }
    __libc_free(block);
}

static void write_in(pid_t child) {
    if (child == 0) {
        alarm(SECONDS);
        call("plugin_write");
        _exit(0);
    }
    int status;
    assert(waitpid(child, &status, 0) == child && status == 0);
}

static void fork_and_write(void) { write_in(fork()); }

static void fork_with_a_locked_allocator(void) {
    load();
    assert(pthread_atfork(lock_allocator, unlock_allocator, unlock_allocator) == 0);
    /* Each new thread has yet to reach the library's thread-locals. */
    on_a_new_thread(fork_and_write);
    call("plugin_read");
    on_a_new_thread(fork_and_write);
    call("plugin_grow_a_map");
    on_a_new_thread(fork_and_write);
    fork_and_write();
}

/* glibc frees an unloaded library's thread-locals as the thread next reaches any other's. */
static pid_t unload_a_copy_and_fork(void) {
    int original = open(path, O_RDONLY), file = memfd_create("copy", 0);
    while (sendfile(file, original, NULL, 1 << 30) > 0) {}
    char name[32];
    snprintf(name, sizeof name, "/proc/self/fd/%d", file);
    void *copy = dlopen(name, RTLD_NOW);
    assert(copy && copy != library);
    ((void (*)(void))dlsym(copy, "plugin_reach_a_thread_local"))();
    assert(dlclose(copy) == 0);
    return fork();
}

static void fork_after_another_library_has_gone(void) {
    load();
    assert(pthread_atfork(lock_allocator, unlock_allocator, unlock_allocator) == 0);
    pid_t (*fork_under_a_guard)(pid_t(void)) = dlsym(library, "plugin_fork_under_a_guard");
    write_in(fork_under_a_guard(unload_a_copy_and_fork));
}

/* Waiting under the loader's lock. */

static void wait_in_a_constructor(void) {
    setenv("PLUGIN_WAITS_AS_IT_LOADS", "1", true);
    load();
    use_and_shut_down();
}

static void race_in_a_constructor(void) {
    setenv("PLUGIN_RACES_AS_IT_LOADS", "1", true);
    load();
    call("plugin_write");
}

static atomic_bool threads_are_held, threads_are_slow;

/* Each of the library's threads calls this first. A slow one begins a moment after it is let go. */
int pthread_setname_np(pthread_t thread, const char *name) {
    while (threads_are_held) usleep(1000);
    if (threads_are_slow) usleep(20000);
    return 0;
}

static void load_and_shut_down(void) {
    threads_are_held = threads_are_slow = true;
    load();
    threads_are_held = false;
    call("plugin_shut_down");
}

static void unload_just_after_a_constructor_that_waited(void) {
    setenv("PLUGIN_WAITS_AS_IT_LOADS", "1", true);
    on_a_new_thread(load_and_shut_down);
    unload();
    /* A thread that was left behind would now crash. */
    usleep(100000);
}

static void call_for_ever_and_shut_down(void) {
    call("plugin_call_for_ever");
    call("plugin_shut_down");
}

/* The threads start again for that work, and must keep the library loaded. */
static void unload_with_work_left(void) {
    threads_are_slow = true;
    load();
    on_a_new_thread(call_for_ever_and_shut_down);
    assert(dlclose(library) == 0);
    assert(dlopen(path, RTLD_NOW | RTLD_NOLOAD) && "the library was unloaded under its threads");
}

int main(int count, char **arguments) {
    assert(count == 3);
    path = arguments[1];
    alarm(SECONDS);
    /* Rust's std passes over key 0, which would then go to a younger key. */
    pthread_key_t first;
    assert(pthread_key_create(&first, NULL) == 0);
#define SCENARIO(name) \
    if (strcmp(arguments[2], #name) == 0) return name(), 0;
    SCENARIO(unload_between_stds_key_and_ours)
    SCENARIO(unload_before_any_key_of_the_library)
    SCENARIO(reload)
    SCENARIO(fork_with_a_locked_allocator)
    SCENARIO(fork_after_another_library_has_gone)
    SCENARIO(wait_in_a_constructor)
    SCENARIO(unload_just_after_a_constructor_that_waited)
    SCENARIO(race_in_a_constructor)
    SCENARIO(unload_with_work_left)
    assert(!"no such scenario");
}
