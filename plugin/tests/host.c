/* A program that loads the plugin: host LIBRARY SCENARIO. It exits with 0 if all goes well. */

#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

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

int main(int count, char **arguments) {
    assert(count == 3);
    path = arguments[1];
    alarm(120);
    /* Rust's std passes over key 0, which would then go to a younger key. */
    pthread_key_t first;
    assert(pthread_key_create(&first, NULL) == 0);
#define SCENARIO(name) \
    if (strcmp(arguments[2], #name) == 0) return name(), 0;
    SCENARIO(unload_between_stds_key_and_ours)
    assert(!"no such scenario");
}
