//! Compiles the liburcu contenders, if that feature is on.

fn main() {
    println!("cargo::rerun-if-changed=c/liburcu.c");
    #[cfg(feature = "liburcu")]
    for (flavour, is_qsbr) in [("memb", "0"), ("qsbr", "1")] {
        let built = cc::Build::new()
            .file("c/liburcu.c")
            .define("BENCH_QSBR", is_qsbr)
            // As in a C program. Shared-library code would reach thread-locals through a call.
            .pic(false)
            .flag("-fPIE")
            // LLVM unrolls the Rust loops unasked.
            .flag("-funroll-loops")
            .try_compile(&format!("bench_{flavour}"));
        if let Err(error) = built {
            panic!(
                "the `liburcu` feature needs a C compiler and liburcu 0.11 or later \
                 (Debian: liburcu-dev): {error}"
            );
        }
        println!("cargo::rustc-link-lib=urcu-{flavour}");
    }
    #[cfg(feature = "liburcu")]
    println!("cargo::rustc-link-lib=urcu-common");
}
