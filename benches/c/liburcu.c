/*
 * The timed loops of the liburcu contenders, compiled once for each flavour. They mirror the Rust
 * loops in src/subjects, and are in C so that liburcu's read side is inlined into them.
 *
 * A qsbr thread is online only while it is inside one of these functions.
 */
#define _LGPL_SOURCE

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if BENCH_QSBR
#include <urcu/urcu-qsbr.h>
#define URCU(name) urcu_qsbr_##name
#define EXPORT(name) bench_qsbr_##name
#define go_online() urcu_qsbr_thread_online()
#define go_offline() urcu_qsbr_thread_offline()
#define announce() urcu_qsbr_quiescent_state()
#else
#include <urcu/urcu-memb.h>
#define URCU(name) urcu_memb_##name
#define EXPORT(name) bench_memb_##name
#define go_online() ((void)0)
#define go_offline() ((void)0)
#define announce() ((void)0)
#endif

/* As QUIESCENT_INTERVAL in src/subjects/mod.rs. */
#define QUIESCENT_INTERVAL 1024

#define OWNER(type, pointer) ((type *)((char *)(pointer) - offsetof(type, head)))

/* 64 bytes and the head, which stands where an Arc has its counts. */
struct value {
    uint64_t mark;
    uint64_t words[6];
    void *heap;
    struct rcu_head head;
};

struct closure {
    uint64_t amount;
    _Atomic uint64_t *total;
    struct rcu_head head;
};

/* Written only by liburcu's one callback thread, so it needs no read-modify-write. */
static struct {
    _Alignas(128) _Atomic uint64_t count;
} freed;

static void *allocate(size_t bytes)
{
    void *memory = malloc(bytes);
    if (!memory)
        abort();
    return memory;
}

static struct value *make_value(uint64_t serial, size_t heap_bytes)
{
    struct value *value = allocate(sizeof *value);
    value->mark = 1;
    for (int i = 0; i < 6; i++)
        value->words[i] = serial;
    value->heap = heap_bytes ? memset(allocate(heap_bytes), 1, heap_bytes) : NULL;
    return value;
}

void EXPORT(destroy)(struct value *value)
{
    if (value->heap)
        free(value->heap);
    free(value);
}

static void free_value(struct rcu_head *head)
{
    EXPORT(destroy)(OWNER(struct value, head));
    uint64_t count = atomic_load_explicit(&freed.count, memory_order_relaxed);
    atomic_store_explicit(&freed.count, count + 1, memory_order_relaxed);
}

static void run_closure(struct rcu_head *head)
{
    struct closure *closure = OWNER(struct closure, head);
    atomic_fetch_add_explicit(closure->total, closure->amount, memory_order_relaxed);
    free(closure);
}

struct value *EXPORT(create)(size_t heap_bytes)
{
    return make_value(0, heap_bytes);
}

void EXPORT(register)(void)
{
    URCU(register_thread)();
    go_offline();
}

void EXPORT(unregister)(void)
{
    go_online();
    URCU(unregister_thread)();
}

static __attribute__((noinline)) uint64_t sum_marks(struct value **cell, uint64_t count)
{
    uint64_t sum = 0;
    for (uint64_t i = 0; i < count; i++) {
        URCU(read_lock)();
        sum += rcu_dereference(*cell)->mark;
        URCU(read_unlock)();
    }
    return sum;
}

uint64_t EXPORT(read)(struct value **cell, uint64_t count)
{
    uint64_t sum = 0;
    go_online();
    for (; BENCH_QSBR && count > QUIESCENT_INTERVAL; count -= QUIESCENT_INTERVAL) {
        sum += sum_marks(cell, QUIESCENT_INTERVAL);
        announce();
    }
    sum += sum_marks(cell, count);
    go_offline();
    return sum;
}

void EXPORT(while_reading)(void (*work)(void *), void *argument)
{
    go_online();
    URCU(read_lock)();
    work(argument);
    URCU(read_unlock)();
    go_offline();
}

void EXPORT(replace)(struct value **cell, uint64_t count, size_t heap_bytes)
{
    go_online();
    for (uint64_t i = 0; i < count; i++) {
        struct value *new = make_value(i, heap_bytes);
        struct value *old = rcu_xchg_pointer(cell, new);
        URCU(call_rcu)(&old->head, free_value);
        if (i % QUIESCENT_INTERVAL == 0)
            announce();
    }
    go_offline();
}

void EXPORT(defer)(_Atomic uint64_t *total, uint64_t count, uint64_t amount)
{
    go_online();
    for (uint64_t i = 0; i < count; i++) {
        struct closure *closure = allocate(sizeof *closure);
        closure->amount = amount;
        closure->total = total;
        URCU(call_rcu)(&closure->head, run_closure);
        if (i % QUIESCENT_INTERVAL == 0)
            announce();
    }
    go_offline();
}

/* Returns how many retired values have been freed so far. */
uint64_t EXPORT(barrier)(void)
{
    URCU(barrier)();
    return atomic_load_explicit(&freed.count, memory_order_relaxed);
}

void EXPORT(wait)(uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        URCU(synchronize_rcu)();
}
