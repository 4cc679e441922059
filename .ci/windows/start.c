/* The parts of MSVC's static C runtime that a Rust program needs. */

typedef void (*Function)(void);
int main(int, char **);
void exit(int);

/* The linker sorts sections by what follows the `$`, so each pair encloses what std puts there. */
#define IN(name) __attribute__((section(name)))
IN(".tls") char _tls_start = 0;
IN(".tls$ZZZ") char _tls_end = 0;
IN(".CRT$XLA") const Function before_tls_callbacks = 0;
IN(".CRT$XLZ") const Function after_tls_callbacks = 0;
IN(".CRT$XCA") const Function before_constructors = 0;
IN(".CRT$XCZ") const Function after_constructors = 0;

/* IMAGE_TLS_DIRECTORY */
unsigned _tls_index;
const struct {
    const void *start, *end, *index, *callbacks;
    unsigned zero_fill, characteristics;
} _tls_used = {&_tls_start, &_tls_end, &_tls_index, &before_tls_callbacks + 1, 0, 0};

void mainCRTStartup(void) {
    for (const Function *volatile each = &before_constructors; each < &after_constructors; each++) {
        if (*each) (*each)();
    }
    exit(main(0, 0));
}

/* Stack probes are MinGW's. The rest only has to exist. */
__asm__(".text\n.globl __chkstk\n__chkstk: jmp ___chkstk_ms");
void *type_info_vtable __asm__("\"??_7type_info@@6B@\"");
int _fltused;
void __mingw_raise_matherr(void) {}
